"""Turns rows of data into pieces of sweeps."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from drivers.files import limits
from drivers.files.columns import Column, Columns, cell
from drivers.files.dialect import Batch, Grid, Row
from drivers.files.facts import Facts
from drivers.files.numbers import AmbiguousNumberError, Numbers, Values, list_items
from drivers.files.origin import Origin, shown
from drivers.files.spool import LogRows, Piece
from drivers.files.times import Calendar, all_times, time_kind

_NOTHING: Values = np.empty(0)


@dataclass(frozen=True)
class Section:
    """A table with the lines above it. A file may hold several."""

    number: int
    columns: Columns
    facts: Facts


@dataclass
class _Group:
    """The rows of one sweep within a batch."""

    array: str
    curve: str
    time: str
    seconds: float
    runs: list[slice]

    def first(self, cells: list[str]) -> str:
        return next(filter(None, (text.strip() for run in self.runs for text in cells[run])), "")

    def take(self, values: Values) -> Values:
        return values[self.runs[0]] if len(self.runs) == 1 else np.concatenate([values[r] for r in self.runs])


def time_cells(batch: Batch, columns: Columns) -> list[str]:
    cells = [batch.column(at) for at in columns.time]
    if len(cells) == 1:
        return cells[0]
    return list(map(" ".join, zip(*cells, strict=True))) if cells else [""] * len(batch.lines)


class Cutter:
    """Cuts the batches of one file into pieces, remembering what blank cells carry on from."""

    def __init__(self, numbers: Numbers, calendar: Calendar, origin: Origin) -> None:
        self._numbers = numbers
        self._calendar = calendar
        self._origin = origin
        self._above = ("", "", "")  # array, curve and time of the last row
        self._curve_written_once = False
        self._numeric: set[str] = set()
        self._first_text: dict[str, tuple[str, int]] = {}

    def cut(
        self, batch: Batch, section: Section, *, only_clean: bool = False
    ) -> Sequence[Piece | LogRows] | None:
        """Return the pieces; with `only_clean`, None if some row may not be data."""
        columns = section.columns
        if columns.lists or columns.pairs is not None:
            return None if only_clean else list(self._whole_sweeps(batch, section))
        measured = (columns.voltage, columns.current, *columns.irradiance, *columns.temperature)
        cells = {column: batch.column(column.position) for column in measured}
        self._numbers.learn(cells.values())
        values, strange = {}, np.zeros(len(batch.lines))
        for column, texts in cells.items():
            values[column], found = self._read(texts, column, batch.lines)
            if column in measured[:2]:
                strange[found] += 1
                # A time makes a row of full width data, even at night when its numbers are missing.
                whole = columns.time and isinstance(batch, Grid)
                if only_clean and not whole and np.isnan(values[column]).any():
                    return None
            self._note_text(column, values[column], texts, found, batch.lines)
        times = time_cells(batch, columns)
        timed = bool(columns.time) and all_times(set(times))
        if only_clean and columns.time and not timed:
            return None
        if timed and not strange.any() and (rows := self._log_rows(batch, times, section, values)):
            return [rows]
        labels, flaws = ([] if at is None else batch.column(at) for at in (columns.label, columns.flaw))
        irradiance, temperature = (
            np.column_stack([values[column] for column in chosen]) if chosen else None
            for chosen in (columns.irradiance, columns.temperature)
        )
        any_strange = strange.any()
        return [
            Piece(
                key,
                batch.lines[group.runs[0].start],
                group.array,
                group.curve,
                group.first(labels),
                _dated(group.time, section.facts),
                group.seconds,
                group.first(flaws),
                int(group.take(strange).sum()) if any_strange else 0,
                group.take(values[columns.voltage]),
                group.take(values[columns.current]),
                _or_fact(
                    _NOTHING if irradiance is None else group.take(irradiance), section.facts.irradiance
                ),
                _or_fact(
                    _NOTHING if temperature is None else group.take(temperature), section.facts.temperature
                ),
            )
            for key, group in self._groups(batch, times, section).items()
        ]

    def _log_rows(
        self, batch: Batch, times: list[str], section: Section, values: dict[Column, Values]
    ) -> LogRows | None:
        """Return the batch as the rows of a log, unless some may belong to a sweep."""
        columns, size = section.columns, len(times)
        if columns.curve is not None or len(columns.irradiance) > 1 or time_kind(times[0]) == "clock":
            return None
        arrays, labels, flaws = (_texts(batch, at) for at in (columns.array, columns.label, columns.flaw))
        if max(Counter(zip(arrays, times, strict=True)).values()) > 2:
            return None
        self._above = (arrays[-1], "", times[-1].strip())
        irradiance, temperature = (
            np.where(np.isnan(found), np.nan if fact is None else fact, found)
            for chosen, fact in (
                (columns.irradiance, section.facts.irradiance),
                (columns.temperature, section.facts.temperature),
            )
            for found in [values[chosen[0]] if chosen else np.full(size, np.nan)]
        )
        measured = np.array([values[columns.voltage], values[columns.current], irradiance, temperature])
        seconds = self._calendar.note_all(times, batch.lines)
        return LogRows(batch.lines, arrays, times, seconds, labels, flaws, measured)

    def finish(self) -> None:
        """Refuse a file in which a column of measurements held text and never a number."""
        for quantity, (text, line) in self._first_text.items():
            if quantity not in self._numeric:
                raise self._origin.error(
                    f"the {quantity} column holds no numbers but text such as {shown(text)}; "
                    f"name another with --{quantity}-column",
                    line,
                )

    def _read(self, cells: list[str], column: Column, lines: Sequence[int]) -> tuple[Values, list[int]]:
        try:
            return self._numbers.column(cells, column.unit)
        except AmbiguousNumberError as error:
            line = lines[min(cells.index(error.cell), len(lines) - 1)]
            raise self._origin.error(str(error), line) from error

    def _note_text(
        self, column: Column, values: Values, cells: list[str], strange: list[int], lines: Sequence[int]
    ) -> None:
        quantity = column.unit.quantity
        if quantity in self._numeric:
            return
        if not np.isnan(values).all():
            self._numeric.add(quantity)
        elif strange:
            self._first_text.setdefault(quantity, (cells[strange[0]], lines[min(strange[0], len(lines) - 1)]))

    def _groups(self, batch: Batch, times: list[str], section: Section) -> dict[str, _Group]:
        columns = section.columns
        blank = [""] * len(times)
        arrays, curves = (blank if at is None else batch.column(at) for at in (columns.array, columns.curve))
        groups: dict[str, _Group] = {}
        start = single_until = 0
        for written, rows in groupby(zip(arrays, curves, times, strict=True)):
            run = slice(start, start + len(list(rows)))
            start = run.stop
            array, curve, time = map(_tidy, written)
            # Among operating points a row without a time stands alone, and continues nothing.
            alone = columns.curve is None and 0 < run.start == run.stop - 1 == single_until < len(times) - 1
            single_until = run.stop if run.stop - run.start == 1 else 0
            if alone and not time and columns.time and self._above[2] and array in ("", self._above[0]):
                groups[f"line {batch.lines[run.start]}"] = _Group(array, "", "", math.inf, [run])
                continue
            array, curve, time = self._carried(array, curve, time, run.stop - run.start)
            seconds = self._calendar.note(time, batch.lines[run.start]) if time else math.inf
            # A repeated header parts sweeps only where nothing else tells them apart.
            part = section.facts.time if curve or time else section.number
            key = repr((array, curve or seconds, part if _needs_part(curve, time) else ""))
            group = groups.setdefault(key, _Group(array, curve, time, seconds, []))
            group.runs.append(run)
            if seconds < group.seconds:
                group.time, group.seconds = time, seconds
        return groups

    def _carried(self, array: str, curve: str, time: str, rows: int) -> tuple[str, str, str]:
        """Fill in what is written only on a sweep's first row, as merged cells leave it."""
        array_above, curve_above, time_above = self._above
        if curve:
            self._curve_written_once = rows == 1
        elif not time or (self._curve_written_once and time == time_above and array in ("", array_above)):
            array, curve, time = array or array_above, curve_above, time_above
        self._above = (array, curve, time)
        return self._above

    def _whole_sweeps(self, batch: Batch, section: Section) -> Iterator[Piece]:
        columns = section.columns
        for at, (line, time) in enumerate(zip(batch.lines, time_cells(batch, columns), strict=True)):
            row = batch.row(at)
            points = _points(row, columns)
            if max(map(len, points)) > limits.POINTS:
                raise self._origin.error(f"a sweep has more than the limit of {limits.POINTS:,} points", line)
            self._numbers.learn([*points, *([cell(row, c.position)] for c in columns.temperature)])
            (voltage, text_v), (current, text_i) = (
                self._read(cells, column, [line])
                for cells, column in zip(points, (columns.voltage, columns.current), strict=True)
            )
            flaw = (
                cell(row, columns.flaw)
                or _list_flaw(*points)
                or self._pairs_flaw(row, columns, voltage, line)
            )
            size = min(len(voltage), len(current))
            if time.strip():
                self._calendar.note(time, line)
            yield Piece(
                f"line {line}",
                line,
                _tidy(cell(row, columns.array)),
                cell(row, columns.curve),
                cell(row, columns.label),
                _dated(time.strip(), section.facts),
                0.0,
                flaw,
                len(text_v) + len(text_i),
                voltage[:size],
                current[:size],
                _or_fact(self._weather(row, columns.irradiance, line), section.facts.irradiance),
                _or_fact(self._weather(row, columns.temperature, line), section.facts.temperature),
            )

    def _pairs_flaw(self, row: Row, columns: Columns, voltage: Values, line: int) -> str:
        """No header says that currents come first, so the row's own Vmp must bear it out."""
        if columns.pairs is None:
            return ""
        vmp, _ = self._read([cell(row, columns.voltage.position)], columns.voltage, [line])
        return "" if (voltage >= vmp).any() else "its points do not reach the Vmp that it states"

    def _weather(self, row: Row, columns: Sequence[Column], line: int) -> Values:
        found = [_NOTHING]
        for column in columns:
            text = cell(row, column.position)
            cells = list_items(text) if text.startswith("[") or ";" in text else [text]
            values, strange = self._read(cells, column, [line])
            self._note_text(column, values, cells, strange, [line])
            found.append(values)
        return np.concatenate(found)


def _texts(batch: Batch, position: int | None) -> list[str]:
    if position is None:
        return [""] * len(batch.lines)
    cells = batch.column(position)
    tidy = {text: _tidy(text) for text in set(cells)}
    return [tidy[text] for text in cells]


def _tidy(name: str) -> str:
    """An accent may be typed as part of its letter or after it, and a name is the same either way."""
    return unicodedata.normalize("NFC", name.strip())


def _needs_part(curve: str, time: str) -> bool:
    return bool(curve) or not time or time_kind(time) == "clock"


def _points(row: Row, columns: Columns) -> tuple[list[str], list[str]]:
    if columns.pairs is None:
        return list_items(cell(row, columns.voltage.position)), list_items(
            cell(row, columns.current.position)
        )
    count, values = cell(row, columns.pairs), row[columns.pairs + 1 :]
    size = int(count) if count.isdecimal() and len(count) < 9 else 0
    return values[size : 2 * size], values[:size]


def _list_flaw(voltages: list[str], currents: list[str]) -> str:
    if len(voltages) != len(currents):
        return f"it lists {len(voltages)} voltages and {len(currents)} currents"
    if len(voltages) < 2:
        return "it lists no curve"
    return "its lists were shortened with '...'" if "..." in map(str.strip, voltages) else ""


def _dated(time: str, facts: Facts) -> str:
    """Complete a row's time from the lines above the table."""
    if time and facts.time and time_kind(time) == "clock":
        return f"{facts.time[:10]} {time}"
    return time or facts.time


def _or_fact(values: Values, fact: float | None) -> Values:
    return np.array([fact]) if fact is not None and np.isnan(values).all() else values
