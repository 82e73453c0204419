"""Reads one table, from its text to its sweeps and operating points.

No sweep is known to be whole before the file ends, so the numbers wait in a temporary database. If no group
has more than two rows, the table is a log and its batches come back as they are. Otherwise the rows of each
group are gathered, wherever they lie, and checked to be one sweep.
"""

import math
import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files.chronology import in_time_order
from drivers.files.datafile import DataFile, shown, temporary_database
from drivers.files.layout import find_table
from drivers.files.plausibility import (
    FEWEST_POINTS,
    NO_TIME_OF_DAY,
    is_log,
    is_no_reading,
    is_one_place,
    sweep_starts,
)
from drivers.files.preamble import Pair, settle_dates
from drivers.files.records import ROW, Assign, Contents, Floats, LogPoints, Record, Tag, coded
from drivers.files.rows import MeasuredRows, NumberBatch, RowReader, check_points, joined
from drivers.files.sections import Sections
from drivers.files.text import READING, Block
from drivers.files.times import Calendar, dated, time_kind

_REPEATED_TIMES = (
    "rows repeat a time but are no sweep, so each is taken as an operating point; if they are of different "
    "inverters or strings, name the column that says which with --array-column"
)
_REPEATED = 0.2  # of a log's rows. Fewer that repeat a time come from the end of summer time, or a resend
_MOST_TEXT = 0.2  # of a sweep's points; below it they count as missing
_LOG_SPAN = 600.0  # s; the shortest log
_PAUSE = 90.0  # s; longer than any wait between two points of a tracer, even with times cut to the minute
_WATCHED_SWEEPS = 1000
_KEYS_AT_ONCE = 500_000
_GATHERED = 10_000  # lone points that are joined into columns at once
# Sorting at the end reads and writes in sequence; an index on the keys would seek for every piece.
_GATHER = "SELECT * FROM pieces ORDER BY min(rowid) OVER (PARTITION BY key), rowid"


class _Group(NamedTuple):
    rows: MeasuredRows
    curve: str
    has_clock: bool  # its first row has a time of day


def read_table(
    blocks: Iterator[Block], beside: Sequence[Pair], file: DataFile, assign: Assign
) -> Iterator[Record | LogPoints]:
    """Yield the sweeps and points of a table. Whatever refuses it does so before the first."""
    found, dates = find_table(blocks, beside, file), Calendar(file)
    roles, sections = found.roles, Sections(found, dates, file)
    reader = RowReader(roles.clock.calendar(file), dates, file)
    with temporary_database(f"read {file.name}") as database:
        spool = _Spool(database, (reader.read(*each) for each in sections), file)
        doubted = reader.columns.check(reader.strings.peaks.max(initial=0.0))
        if doubt := reader.calendar.settle():
            raise file.error(*doubt)
        if not spool.rows:
            raise file.no_table("has no rows of numbers below its header")
        settle_dates(dates, file)
        timed = bool(roles.clock.columns or roles.only_points) and not roles.row_is_sweep
        logged = timed and spool.largest < FEWEST_POINTS and spool.rows <= 2 * spool.groups
        if logged and 1 - spool.groups / spool.rows > _REPEATED:
            file.warn(_REPEATED_TIMES)
        if logged and roles.clock.undated and not (sections.first.day or sections.first.preamble.time):
            file.warn('its times have no date, which alarms need: give it as in --start "2026-06-01"')
        strings, reading = reader.strings.found(), roles.in_words(sections.first.preamble.keys, doubted)
        contents = Contents(file.name, strings, logged, roles.array is not None, reading)
        table = _WholeTable(spool, reader, contents, assign, doubted, file)
        only_points = logged and spool.largest <= 2 and not roles.curve
        parts = table.log() if only_points else table.sweeps(listed=roles.row_is_sweep)
        # Portals list one inverter after another, and sisters must follow each other.
        stacked = logged and len(strings) > len(roles.inputs) and not roles.array
        if stacked or (roles.curve and timed and table.reuses_names()):
            parts = in_time_order(parts, lambda _: None)
        yield from parts


class _Spool:
    def __init__(self, database: sqlite3.Connection, batches: Iterable[NumberBatch], file: DataFile) -> None:
        """Take in a whole table, and count its groups."""
        self._database = database
        self.rows = self.groups = self.largest = 0  # the size of a group is only counted up to a sweep's
        runs = last = 0  # of rows of one group that follow each other
        # Counting the latest sweeps as they come refuses an endless one long before the file ends.
        points: Counter[int] = Counter()
        database.execute("CREATE TABLE batches (keys, batch)")
        for batch in batches:
            keys, firsts, sizes = np.unique(batch.groups, return_index=True, return_counts=True)
            points = Counter() if len(points) > _WATCHED_SWEEPS else points
            for at in np.flatnonzero(sizes >= FEWEST_POINTS).tolist():
                points[keys[at]] += sizes[at]
                check_points(points[keys[at]], batch.values["line"][firsts[at], 0], file)
            self.rows += len(batch.groups)
            runs, last = runs + int(np.count_nonzero(np.diff(batch.groups, prepend=last))), batch.groups[-1]
            counted = np.repeat(keys, np.minimum(sizes, FEWEST_POINTS)).tobytes()
            database.execute("INSERT INTO batches VALUES (?, ?)", [counted, pickle.dumps(batch)])
        for share in range(shares := math.ceil(runs / _KEYS_AT_ONCE)):
            stored = (
                np.frombuffer(blob, np.int64) for (blob,) in database.execute("SELECT keys FROM batches")
            )
            taken = np.concatenate([keys[keys % 1_000_003 % shares == share] for keys in stored])
            sizes = np.unique(taken, return_counts=True)[1]
            self.groups, self.largest = self.groups + len(sizes), int(sizes.max(initial=self.largest))
        self.scattered = runs > self.groups

    def __iter__(self) -> Iterator[NumberBatch]:
        for (batch,) in self._database.execute("SELECT batch FROM batches ORDER BY rowid"):
            yield pickle.loads(batch)


class _WholeTable:
    """A table that has been read to its end, and checked."""

    def __init__(
        self,
        spool: _Spool,
        reader: RowReader,
        contents: Contents,
        assign: Assign,
        doubted: set[str],
        file: DataFile,
    ) -> None:
        self._spool, self._reader, self._doubted, self._file = spool, reader, doubted, file
        kinds = reader.strings.kinds
        strings = [contents.strings[kind.string] for kind in kinds]
        names = [*(each.name for each in strings), *chain(*(kind[1:3] for kind in kinds)), reader.accented]
        if file.guessed and (name := next((name for name in names if not name.isascii()), None)):
            file.warn(
                f"is not UTF-8, and was read as Windows-1252; if {shown(name)} is wrong, give --encoding"
            )
        chosen = assign(contents)
        # Each of these has an item for each kind of row.
        self._signs, self._strings = reader.strings.signs(), np.array([kind.string for kind in kinds])
        self._wanted = np.array([each in chosen for each in strings])
        self._tags = [
            Tag(
                before_line=f"{file.name}, {file.line_word} ",
                zone=kind.zone,
                meter=kind.meter,
                array=kind.array or chosen.get(string),
                curve=string.name or None,
                label=kind.label or None,
                flaw=kind.flaw or None,
                file=str(file.path),
                string=string.parts,
            )
            for kind, string in zip(kinds, strings, strict=True)
        ]
        self._told: set[str] = set()
        self._done = 0

    def log(self) -> Iterator[Record | LogPoints]:
        for batch in self._spool:
            points = self._points(self._completed(batch).ravel())
            if (wanted := self._wanted[points["tag"]]).any():
                yield LogPoints(points if wanted.all() else points[wanted], self._tags)
            self._advance(len(batch.groups))

    def sweeps(self, *, listed: bool) -> Iterator[Record | LogPoints]:
        """Yield the sweeps in the order of their first rows, and the points among them."""
        lone: list[_Group] = []
        for part in (part for group in self._groups() for part in self._measurements(group, listed)):
            if lone and (isinstance(part, Record) or len(lone) == _GATHERED):
                yield self._gathered(lone)
                lone = []
            if isinstance(part, Record):
                yield part
            else:
                lone.append(part)
        if lone:
            yield self._gathered(lone)

    def reuses_names(self) -> bool:
        """Whether the rows of some curve lie too far apart in time to be surely one sweep."""
        return any(_span(group.rows) > _PAUSE for group in self._groups())

    def _advance(self, rows: int) -> None:
        self._done += rows
        self._file.progress(READING + (1 - READING) * min(self._done / self._spool.rows, 1))

    def _completed(self, batch: NumberBatch) -> MeasuredRows:
        """Return a batch's values with their final times, and without the weather that is not believed."""
        if batch.times:
            above = self._reader.dates.time(batch.above)
            texts = dated(batch.times.values, above and above.date())
            times = (self._reader.calendar.time(text) if text else above for text in texts)
            seconds = np.array([time.timestamp() if time else np.nan for time in times])
            batch.values["seconds"] = seconds[batch.times.codes, None]
        for role in self._doubted:
            batch.values[role] = np.nan
        return batch.values

    def _points(self, rows: MeasuredRows) -> NDArray[np.void]:
        points = rows[list(ROW.names or ())].astype(ROW)
        for role, signs in zip(("voltage", "current"), self._signs, strict=True):
            points[role] = points[role] * signs[points["tag"]] + 0.0  # which leaves no -0.0
        points["counter"][~(points["counter"] > 0) | is_no_reading(points["counter"])] = np.nan
        return points

    def _gathered(self, groups: list[_Group]) -> LogPoints:
        points = self._points(joined(group.rows.tobytes() for group in groups))
        curves = (group.curve for group in groups for _ in range(len(group.rows)))
        tags, points["tag"] = coded(list(zip(points["tag"].tolist(), curves, strict=True)))
        return LogPoints(points, [self._tag(*each) for each in tags])

    def _tag(self, kind: int, curve: str) -> Tag:
        """A sweep is called after its string, and may have a name of its own as well."""
        tag = self._tags[kind]
        return tag._replace(curve=f"{tag.curve or ''} {curve}".strip()) if curve else tag

    def _pieces(self) -> Iterator[tuple[int, str, bool, bytes]]:
        """Yield each run of rows, with its group's key and curve, and whether it has a time of day."""
        for batch in self._spool:
            _, keys, curves, times, _ = batch
            values, ends = self._completed(batch), np.flatnonzero(np.diff(keys)) + 1
            for start, stop in pairwise([0, *ends.tolist(), len(keys)]):
                clock = not times or time_kind(times.values[times.codes[start]]) in ("moment", "clock")
                yield (
                    int(keys[start]),
                    curves.values[curves.codes[start]],
                    clock,
                    values[start:stop].tobytes(),
                )

    def _groups(self) -> Iterator[_Group]:
        with temporary_database(f"read {self._file.name}") as database:
            pieces = self._pieces()
            if self._spool.scattered:
                database.execute("CREATE TABLE pieces (key, curve, has_clock, rows)")
                database.executemany("INSERT INTO pieces VALUES (?, ?, ?, ?)", pieces)
                pieces = database.execute(_GATHER)
            for _, run in groupby(pieces, itemgetter(0)):
                _, curves, clocks, rows = zip(*run, strict=True)
                yield _Group(joined(rows), curves[0], clocks[0])

    def _measurements(self, group: _Group, listed: bool) -> Iterator[Record | _Group]:
        """Yield each string's sweeps, or its rows if they are points. A row's lists are surely one sweep."""
        strings = self._strings[group.rows["tag"]]
        for string in dict.fromkeys(strings[self._wanted[group.rows["tag"]]].tolist()):
            own = group._replace(rows=group.rows[strings == string]) if np.ptp(strings) else group
            if len(own.rows) == 1 or (not listed and self._are_points(own)):
                yield own
                continue
            check_points(len(own.rows), own.rows["line"][0], self._file)
            for rows in [own.rows] if listed else self._split(own.rows):
                yield self._record(rows, own.curve) if len(rows) > 1 else own._replace(rows=rows)
        self._advance(int(np.count_nonzero(strings == strings[0])))

    def _are_points(self, group: _Group) -> bool:
        rows, span = group.rows, _span(group.rows)
        if group.has_clock and not span:
            few = len(rows) < FEWEST_POINTS and is_one_place(rows["voltage"], rows["current"])
            points = not group.curve and (len(rows) == 2 or few)
            if points and len(rows) > 2:
                self._tell(_REPEATED_TIMES, rows)
        else:
            points = (not span or span >= _LOG_SPAN) and is_log(rows["voltage"], rows["current"])
            if points and not span:
                self._tell(NO_TIME_OF_DAY, rows)
        return points

    def _split(self, rows: MeasuredRows) -> Iterator[MeasuredRows]:
        """Yield the rows of each sweep, where a group has several."""
        for sitting in _sittings(rows):
            starts = sweep_starts(sitting["voltage"])
            if len(starts) > 1 and not _span(rows):
                self._tell(
                    f"these rows go through the voltages {len(starts)} times, and are read as so many "
                    "sweeps; if a column names them, give --curve-column",
                    rows,
                )
            yield from (sitting[start:stop] for start, stop in pairwise([*starts, None]))

    def _tell(self, cause: str, rows: MeasuredRows) -> None:
        if cause[:20] not in self._told:
            self._told.add(cause[:20])
            self._file.warn(cause, rows["line"][0])

    def _record(self, rows: MeasuredRows, curve: str) -> Record:
        tags = [self._tags[kind] for kind in dict.fromkeys(rows["tag"].tolist())]
        earliest, texts, flaw = rows[rows["moment"].argmin()], int(rows["texts"].sum()), None
        if texts > _MOST_TEXT * len(rows):
            flaw = f"{texts} of its voltages and currents are text, not numbers"
        tag, seconds = self._tag(earliest["tag"], curve), earliest["seconds"]
        rows = rows[: _without_padding(rows["voltage"], rows["current"])]
        irradiance = _median(rows["irradiance"])
        low, high = float(np.fmin.reduce(rows["dimmest"])), float(np.fmax.reduce(rows["brightest"]))
        return Record(
            voltage=rows["voltage"].copy(),
            current=rows["current"].copy(),
            place=f"{tag.before_line}{rows['line'][0]}",
            time=None if math.isnan(seconds) else datetime.fromtimestamp(seconds, tag.zone),
            irradiance=irradiance,
            temperature=_median(rows["temperature"]),
            irradiance_range=(low, high) if irradiance is not None and low < high else None,
            array=tag.array,
            curve=tag.curve,
            label=next((each.label for each in tags if each.label), None),
            flaw=next((each.flaw for each in tags if each.flaw), flaw),
            file=tag.file,
            string=tag.string,
        )


def _span(rows: MeasuredRows) -> float:
    """Return the seconds from the first row to the last; inf if only some have a time."""
    first, last = float(rows["moment"].min()), float(rows["moment"].max())
    return 0.0 if first == last else last - first


def _sittings(rows: MeasuredRows) -> list[MeasuredRows]:
    """Part the rows of a curve whose name is used again: at each pause, if the same voltages come again."""
    if not _PAUSE < _span(rows) < math.inf or np.isnan(rows["voltage"]).all():
        return [rows]
    order = np.argsort(rows["moment"], kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(rows["moment"][order]) > _PAUSE) + 1)
    # One sweep that was made by hand, with pauses, covers each voltage once.
    volts = np.clip(np.nan_to_num(rows["voltage"]), -1e12, 1e12)
    once = sum(np.ptp(volts[part]) for part in parts) < np.ptp(volts)
    if once or 2 * sum(len(part) < FEWEST_POINTS for part in parts) >= len(parts):
        return [rows]
    return [rows[np.sort(part)] for part in sorted(parts, key=min)]


def _without_padding(voltage: Floats, current: Floats) -> int:
    """Count the points before the rows of zeros with which tracers fill a table of fixed length."""
    if len(voltage) < 3 or abs(voltage[-1]) > 0 or abs(current[-1]) > 0:
        return len(voltage)
    live = np.flatnonzero((np.abs(voltage) > 0) | (np.abs(current) > 0))
    # A dead array gives zeros alone, and they are its sweep.
    return int(live[-1]) + 1 if len(live) > 1 else len(voltage)


def _median(values: Floats) -> float | None:
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2] / 2 + known[(len(known) - 1) // 2] / 2) if len(known) else None
