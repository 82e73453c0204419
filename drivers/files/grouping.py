"""Makes records of the rows that a table groups together, after checking that they are one sweep."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files import shapes
from drivers.files.numbers import Values
from drivers.files.origin import Origin
from drivers.files.points import Naming
from drivers.files.records import Record
from drivers.files.spool import Piece, Run
from drivers.files.times import time_kind

Rows = NDArray[np.intp]

REPEATED_TIMES = (
    "rows repeat a time but are no sweep, so each is taken as an operating point; if they are of different "
    "inverters or strings, name the column that says which with --array-column"
)

_MOST_TEXT = 0.2  # of a sweep's points; below it they count as missing
_LOG_SPAN = 600.0  # s; the shortest log


class _Group(NamedTuple):
    voltage: Values
    current: Values
    irradiance: Values  # one or more for each row, or else for all
    temperature: Values
    runs: list[Run]


class Assembler:
    """Makes the records of one table."""

    def __init__(
        self, time: Callable[[str, str], datetime | None], doubted: set[str], whole: bool, origin: Origin
    ) -> None:
        """`time` reads a row's time below the date above its table. A `whole` sweep is one row's lists."""
        self._time = time
        self._doubted = doubted
        self._whole = whole
        self._origin = origin
        self._told: set[str] = set()

    def records(self, pieces: list[Piece], naming: Naming) -> Iterator[Record]:
        first = pieces[0]
        numbers = (np.concatenate(column) for column in zip(*(piece[-4:] for piece in pieces), strict=True))
        voltage, current, irradiance, temperature = numbers
        group = _Group(
            voltage,
            current,
            irradiance[:0] if "irradiance" in self._doubted else irradiance,
            temperature[:0] if "temperature" in self._doubted else temperature,
            [run for piece in pieces for run in piece.runs],
        )
        strange = sum(piece.strange for piece in pieces)
        flaw = ""
        if strange > _MOST_TEXT * len(voltage):
            flaw = f"{strange} of its voltages and currents are text, not numbers"
        parts = None if self._whole or len(voltage) == 1 else self._parts(group, first)
        for part in _split(group, parts) if parts else [group]:
            yield self._record(part, first, naming, flaw)

    def _parts(self, group: _Group, first: Piece) -> list[Rows] | None:
        """Return the rows of each measurement, if the group is more than one."""
        size, runs = len(group.voltage), group.runs
        times = {run.seconds for run in runs}
        one_moment = len(times) == 1 and time_kind(runs[0].time) in ("moment", "clock")
        if one_moment:
            few = size < shapes.FEWEST_POINTS and shapes.is_one_place(group.voltage, group.current)
            points = not first.curve and (size == 2 or few)
            if points and size > 2:
                self._tell(REPEATED_TIMES, first.line)
        else:
            long = len(times) == 1 or max(times) - min(times) >= _LOG_SPAN
            points = long and shapes.is_log(group.voltage, group.current)
            if points and len(times) == 1:
                self._tell(shapes.NO_TIME_OF_DAY, first.line)
        if points:
            return list(np.arange(size).reshape(-1, 1))
        parts = []
        for rows in _sittings(group) if len(times) > 1 else [np.arange(size)]:
            starts = shapes.sweep_starts(group.voltage[rows])
            parts += np.split(rows, starts[1:]) if len(starts) > 1 else [rows]
            if len(starts) > 1 and len(times) == 1:
                self._tell(
                    f"these rows go through the voltages {len(starts)} times, and are read as so many "
                    "sweeps; if a column names them, give --curve-column",
                    first.line,
                )
        return parts if len(parts) > 1 else None

    def _tell(self, cause: str, line: int) -> None:
        if cause[:20] not in self._told:
            self._told.add(cause[:20])
            self._origin.warn(cause, line)

    def _record(self, group: _Group, first: Piece, naming: Naming, flaw: str) -> Record:
        runs, rows = group.runs, len(group.voltage)
        kept = _without_padding(group.voltage, group.current)
        irradiance, spread = _condition(group.irradiance, rows, kept)
        temperature, _ = _condition(group.temperature, rows, kept)
        return Record(
            voltage=group.voltage[:kept],
            current=group.current[:kept],
            place=self._origin.place(runs[0].line),
            time=self._time(min(runs, key=lambda run: run.seconds).time, first.stamp),
            irradiance=irradiance,
            temperature=temperature,
            irradiance_range=spread,
            array=first.array or naming.array,
            curve=naming.curve(first.curve),
            label=next((run.label for run in runs if run.label), None),
            flaw=next((run.flaw for run in runs if run.flaw), flaw) or None,
            file=self._origin.file,
            string=naming.string,
        )


def _sittings(group: _Group) -> list[Rows]:
    """Part the rows of a curve whose name is used again: at each pause, if the same voltages come again."""
    seconds = np.repeat([run.seconds for run in group.runs], [run.rows for run in group.runs])
    everything = [np.arange(len(seconds))]
    if not np.isfinite(seconds).all() or not np.isfinite(group.voltage).any():
        return everything
    order = np.argsort(seconds, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(seconds[order]) > shapes.PAUSE) + 1)
    if len(parts) == 1 or 2 * sum(len(rows) < shapes.FEWEST_POINTS for rows in parts) >= len(parts):
        return everything
    # One sweep that was made by hand, with pauses, covers each voltage once.
    volts = np.clip(np.nan_to_num(group.voltage), -1e12, 1e12)
    spans = [float(np.ptp(volts[rows])) for rows in parts]
    if sum(spans) < np.ptp(volts):
        return everything
    return sorted((np.sort(rows) for rows in parts), key=lambda rows: int(rows[0]))


def _split(group: _Group, parts: list[Rows]) -> Iterator[_Group]:
    size, counts = len(group.voltage), [run.rows for run in group.runs]
    run_of, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts])
    for rows in parts:
        runs = [group.runs[number] for number in np.unique(run_of[rows])]
        runs[0] = runs[0]._replace(line=runs[0].line + int(rows[0] - starts[run_of[rows[0]]]))
        irradiance, temperature = (
            values.reshape(size, -1)[rows].ravel() if len(values) and len(values) % size == 0 else values
            for values in (group.irradiance, group.temperature)
        )
        yield _Group(group.voltage[rows], group.current[rows], irradiance, temperature, runs)


def _without_padding(voltage: Values, current: Values) -> int:
    """Count the points before the rows of zeros with which tracers fill a table of fixed length."""
    if len(voltage) < 3 or abs(voltage[-1]) > 0 or abs(current[-1]) > 0:
        return len(voltage)
    live = np.flatnonzero((np.abs(voltage) > 0) | (np.abs(current) > 0))
    # A dead array gives zeros alone, and they are its sweep.
    return int(live[-1]) + 1 if len(live) > 1 else len(voltage)


def _condition(values: Values, rows: int, kept: int) -> tuple[float | None, tuple[float, float] | None]:
    """Return the median of a sweep's readings, and their range if they differ."""
    if kept < rows and len(values) % rows == 0:
        values = values[: len(values) // rows * kept]
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return None, None
    low, high = float(values[0]), float(values[-1])
    if low == high:
        return low, None
    return float(values[len(values) // 2] / 2 + values[(len(values) - 1) // 2] / 2), (low, high)
