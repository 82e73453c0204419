"""Turns rows of data into pieces of sweeps, or into the rows of a log."""

import math
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from drivers.files import limits
from drivers.files.columns import Column, Columns, Input, cell
from drivers.files.dialect import Batch, Grid, Row
from drivers.files.facts import Facts
from drivers.files.numbers import Values, list_items
from drivers.files.origin import Origin
from drivers.files.points import Coded, coded
from drivers.files.readings import Readings
from drivers.files.shapes import FEWEST_POINTS
from drivers.files.spool import LogRows, Piece, Run
from drivers.files.strings import Numbers, Strings
from drivers.files.times import Calendar, all_times, time_kind

_NOTHING: Values = np.empty(0)


@dataclass(frozen=True)
class Section:
    """A table with the lines above it. A file may hold several."""

    number: int
    columns: Columns
    facts: Facts
    day: date | None  # of rows that have only a clock


class _Measured(NamedTuple):
    """One input's numbers in a batch. The weather has a column for each sensor."""

    voltage: Values
    current: Values
    irradiance: Values
    temperature: Values
    counter: Values
    strange: Values  # how many of a row's voltage and current are text


class _Stretch(NamedTuple):
    rows: slice
    time: str
    seconds: float


class Cutter:
    """Cuts the batches of one file into pieces, remembering what blank cells carry on from."""

    def __init__(self, readings: Readings, strings: Strings, calendar: Calendar, origin: Origin) -> None:
        self._readings = readings
        self._strings = strings
        self._calendar = calendar
        self._origin = origin
        self._above = ("", "", "")  # array, curve and time of the last row
        self._curve_written_once = False

    def cut(
        self, batch: Batch, section: Section, *, only_clean: bool = False
    ) -> Sequence[Piece | LogRows] | None:
        """Return the pieces; with `only_clean`, None if some row may not be data."""
        columns = section.columns
        if columns.lists or columns.pairs is not None:
            return None if only_clean else list(self._whole_sweeps(batch, section))
        times = _dated(columns.clock.texts(batch), section.day)
        different = set(times)
        timed = bool(columns.time) and all_times(different)
        if only_clean and columns.time and not timed:
            return None
        # A time makes a row of full width data, even at night when its numbers are missing.
        measured = self._measure(batch, columns, only_clean and not (timed and isinstance(batch, Grid)))
        if measured is None:
            return None
        numbered = self._strings.numbers(batch, columns)
        arrays = _coded_texts(batch, columns.array)
        moments = len(different) * len(arrays.values) * (1 + int(np.ptp(numbered[0])))  # at most
        swept = timed and not columns.only_points and FEWEST_POINTS * moments <= len(times)
        if swept and time_kind(times[0]) == "moment":
            for strings, found in zip(numbered, measured, strict=True):
                self._strings.note_sweep(strings, found.current)
        else:
            voltage, current, *_ = zip(*measured, strict=True)
            self._strings.note(numbered, arrays, np.array(voltage), np.array(current))
            logged = timed or columns.only_points
            if logged and (log := self._log_rows(batch, times, section, numbered, arrays, measured)):
                return [log]
        numbers = numbered.tolist()
        labels, flaws = (_coded_texts(batch, at) for at in (columns.label, columns.flaw))
        pieces = []
        for key, stretches in self._groups(batch, times, numbers[0], section).items():
            runs = [
                Run(
                    r.stop - r.start, batch.lines[r.start], time, seconds, _first(labels, r), _first(flaws, r)
                )
                for r, time, seconds in stretches
            ]
            rows = stretches[0].rows
            taken = rows if len(runs) == 1 else np.r_[tuple(stretch.rows for stretch in stretches)]
            array, curve, *_ = key
            for strings, found in zip(numbers, measured, strict=True):
                pieces.append(
                    Piece(
                        Piece.key_of(strings[rows.start], array, curve, *key[3:]),
                        runs[0].line,
                        strings[rows.start],
                        array,
                        curve or section.facts.curve,
                        section.facts.time,
                        int(found.strange[taken].sum()),
                        runs,
                        found.voltage[taken],
                        found.current[taken],
                        _or_fact(found.irradiance[taken].ravel(), section.facts.irradiance),
                        _or_fact(found.temperature[taken].ravel(), section.facts.temperature),
                    )
                )
        return pieces

    def _measure(self, batch: Batch, columns: Columns, complete: bool) -> list[_Measured] | None:
        """Read each input's numbers; if they must be `complete`, None where a voltage or current is not."""
        cells = {column: batch.column(column.position) for each in columns.inputs for column in each.columns}
        self._readings.numbers.learn(cells.values())
        read = {column: self._readings.read(texts, column, batch.lines) for column, texts in cells.items()}
        if complete and any(np.isnan(read[column][0]).any() for column in (columns.voltage, columns.current)):
            return None
        for column, (values, strange) in read.items():
            self._readings.note(column, values, cells[column], strange, batch.lines)
        size, measured = len(batch.lines), []
        for each in columns.inputs:
            texts = np.zeros(size)
            for column in (each.voltage, each.current):
                texts[read[column][1]] += 1
            irradiance, temperature = (
                np.column_stack([read[column][0] for column in chosen]) if chosen else np.empty((size, 0))
                for chosen in (each.irradiance, each.temperature)
            )
            voltage = read[each.voltage][0]
            current = _as_current(read[each.current][0], each.current, voltage)
            counter = read[each.counter][0] if each.counter else np.full(size, np.nan)
            measured.append(_Measured(voltage, current, irradiance, temperature, counter, texts))
        return measured

    def _log_rows(
        self,
        batch: Batch,
        times: list[str],
        section: Section,
        numbers: Numbers,
        arrays: Coded[str],
        measured: list[_Measured],
    ) -> LogRows | None:
        """Return the batch as the rows of a log, unless some may belong to a sweep."""
        columns, facts = section.columns, section.facts
        if columns.curve is not None or time_kind(times[0]) == "clock":
            return None
        if any(found.irradiance.shape[1] > 1 for found in measured):
            return None
        written, lines = coded(times), np.array(batch.lines)
        labels, flaws = (_coded_texts(batch, at) for at in (columns.label, columns.flaw))
        first_lines = lines[np.unique(written.codes, return_index=True)[1]].tolist()
        seconds = np.array(self._calendar.note_all(written.values, first_lines))[written.codes]
        if columns.only_points:
            seconds = lines.astype(np.float64)  # they only serve to find the rows of one sweep
        values = [
            [
                *each[:2],
                _median(each.irradiance, facts.irradiance),
                _median(each.temperature, facts.temperature),
                each.counter,
            ]
            for each in measured
        ]
        log = LogRows(
            lines, arrays, labels, flaws, written, seconds, columns.inputs, numbers, np.array(values)
        )
        if np.unique(log.keys(), return_counts=True)[1].max() > 2:
            return None
        self._above = (arrays.at(-1), "", times[-1].strip())
        return log

    def _groups(
        self, batch: Batch, times: list[str], strings: list[int], section: Section
    ) -> dict[tuple[str, str, int, float | None, str | int], list[_Stretch]]:
        """Return each sweep's stretches of rows, by array, curve, string, time and part of the file."""
        columns = section.columns
        blank = [""] * len(times)
        arrays, curves = (blank if at is None else batch.column(at) for at in (columns.array, columns.curve))
        groups: dict[tuple[str, str, int, float | None, str | int], list[_Stretch]] = {}
        start = single_until = 0
        for written, rows in groupby(zip(arrays, curves, times, strings, strict=True)):
            run = slice(start, start + len(list(rows)))
            start = run.stop
            array, curve, time = map(_tidy, written[:3])
            # Among operating points a row without a time stands alone, and continues nothing.
            alone = columns.curve is None and 0 < run.start == run.stop - 1 == single_until < len(times) - 1
            single_until = run.stop if run.stop - run.start == 1 else 0
            if alone and not time and columns.time and self._above[2] and array in ("", self._above[0]):
                groups[array, "", written[3], None, f"line {batch.lines[run.start]}"] = [
                    _Stretch(run, "", math.inf)
                ]
                continue
            array, curve, time = self._carried(array, curve, time, run.stop - run.start)
            seconds = self._calendar.note(time, batch.lines[run.start]) if time else math.inf
            # A repeated header parts sweeps only where nothing else tells them apart.
            part = section.facts.time if curve or time else section.number
            key = (
                array,
                curve,
                written[3],
                None if curve else seconds,
                part if _needs_part(curve, time) else "",
            )
            groups.setdefault(key, []).append(_Stretch(run, time, seconds))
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
        times = _dated(columns.clock.texts(batch), section.day)
        numbers = self._strings.numbers(batch, columns).tolist()
        for at, (line, time) in enumerate(zip(batch.lines, times, strict=True)):
            if time.strip():
                self._calendar.note(time, line)
            for each, strings in zip(columns.inputs, numbers, strict=True):
                yield self._whole_sweep(batch.row(at), line, time.strip(), strings[at], each, section)

    def _whole_sweep(
        self, row: Row, line: int, time: str, string: int, source: Input, section: Section
    ) -> Piece:
        columns, facts = section.columns, section.facts
        points = _points(row, source, columns.pairs)
        if max(map(len, points)) > limits.POINTS:
            raise self._origin.error(f"a sweep has more than the limit of {limits.POINTS:,} points", line)
        self._readings.numbers.learn([*points, *([cell(row, c.position)] for c in source.temperature or ())])
        (voltage, text_v), (current, text_i) = (
            self._readings.read(cells, column, [line])
            for cells, column in zip(points, (source.voltage, source.current), strict=True)
        )
        flaw = cell(row, columns.flaw) or _list_flaw(*points) or self._pairs_flaw(row, columns, voltage, line)
        size = min(len(voltage), len(current))
        current = _as_current(current[:size], source.current, voltage[:size])
        self._strings.note_sweep(string, current)
        return Piece(
            f"line {line} {string}",
            line,
            string,
            _tidy(cell(row, columns.array)),
            cell(row, columns.curve),
            facts.time,
            len(text_v) + len(text_i),
            [Run(size, line, time, 0.0, cell(row, columns.label), flaw)],
            voltage[:size],
            current,
            _or_fact(self._weather(row, source.irradiance or (), line), facts.irradiance),
            _or_fact(self._weather(row, source.temperature or (), line), facts.temperature),
        )

    def _pairs_flaw(self, row: Row, columns: Columns, voltage: Values, line: int) -> str:
        """No header says that currents come first, so the row's own Vmp must bear it out."""
        if columns.pairs is None:
            return ""
        vmp, _ = self._readings.read([cell(row, columns.voltage.position)], columns.voltage, [line])
        return "" if (voltage >= vmp).any() else "its points do not reach the Vmp that it states"

    def _weather(self, row: Row, columns: Sequence[Column], line: int) -> Values:
        found = [_NOTHING]
        for column in columns:
            text = cell(row, column.position)
            cells = list_items(text) if text.startswith("[") or ";" in text else [text]
            values, strange = self._readings.read(cells, column, [line])
            self._readings.note(column, values, cells, strange, [line])
            found.append(values)
        return np.concatenate(found)


def _as_current(values: Values, column: Column, voltage: Values) -> Values:
    """Divide a power by its voltage. No power is no current, whatever the voltage."""
    if column.unit.quantity != "power":
        return values
    with np.errstate(all="ignore"):
        current = np.where(values == 0, 0.0, values / voltage)
    return np.where(np.isinf(current), np.nan, current)


def _median(sensors: Values, fact: float | None) -> Values:
    """Return one reading for each row: that of its sensors, or else the one above the table."""
    if sensors.shape[1] > 1:
        with warnings.catch_warnings(action="ignore"):  # of rows in which all are missing
            values = np.nanmedian(sensors, axis=1)
    else:
        values = sensors[:, 0] if sensors.size else np.full(len(sensors), np.nan)
    return values if fact is None else np.where(np.isnan(values), fact, values)


def _coded_texts(batch: Batch, position: int | None) -> Coded[str]:
    if position is None:
        return Coded([""], np.zeros(len(batch.lines), np.intp))
    found = coded(batch.column(position))
    return Coded(list(map(_tidy, found.values)), found.codes)


def _dated(times: list[str], day: date | None) -> list[str]:
    if day is None:
        return times
    whole = {text: f"{day} {text.strip()}" if time_kind(text) == "clock" else text for text in set(times)}
    return [whole[text] for text in times]


def _first(texts: Coded[str], rows: slice) -> str:
    return (
        next(filter(None, map(texts.values.__getitem__, texts.codes[rows])), "") if any(texts.values) else ""
    )


def _tidy(name: str) -> str:
    """An accent may be typed as part of its letter or after it, and a name is the same either way."""
    return unicodedata.normalize("NFC", name.strip())


def _needs_part(curve: str, time: str) -> bool:
    return bool(curve) or not time or time_kind(time) == "clock"


def _points(row: Row, source: Input, pairs: int | None) -> tuple[list[str], list[str]]:
    if pairs is None:
        return list_items(cell(row, source.voltage.position)), list_items(cell(row, source.current.position))
    count, values = cell(row, pairs), row[pairs + 1 :]
    size = int(count) if count.isdecimal() and len(count) < 9 else 0
    return values[size : 2 * size], values[:size]


def _list_flaw(voltages: list[str], currents: list[str]) -> str:
    if len(voltages) != len(currents):
        return f"it lists {len(voltages)} voltages and {len(currents)} currents"
    if len(voltages) < 2:
        return "it lists no curve"
    return "its lists were shortened with '...'" if "..." in map(str.strip, voltages) else ""


def _or_fact(values: Values, fact: float | None) -> Values:
    return np.array([fact]) if fact is not None and np.isnan(values).all() else values
