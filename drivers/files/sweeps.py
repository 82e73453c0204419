"""Reads one table, from its text to its records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain

import numpy as np

from drivers.files.chronology import in_time_order
from drivers.files.columns import Columns, Input
from drivers.files.contents import Assign, Contents, String
from drivers.files.facts import KeyDates, Pair, read_facts
from drivers.files.grouping import REPEATED_TIMES, Assembler
from drivers.files.layout import Layout, find_layout
from drivers.files.numbers import Numbers
from drivers.files.options import ReadOptions
from drivers.files.origin import Origin, shown
from drivers.files.pieces import Cutter
from drivers.files.plausibility import is_no_reading, is_reading
from drivers.files.points import ROW, Coded, Meter, Naming, Points, Tag, coded
from drivers.files.readings import Readings
from drivers.files.records import Record
from drivers.files.spool import LogRows, Spool, temporary_database
from drivers.files.strings import Strings
from drivers.files.table import Table
from drivers.files.text import Block
from drivers.files.times import Calendar, time_kind

# The share of a file's progress that is reading it; the rest is whatever the caller does with its records.
_READING = 0.2
_REPEATED = 0.2  # of a log's rows. Fewer that repeat a time come from the end of summer time, or a resend


def read_table(
    blocks: Iterator[Block],
    beside: Sequence[Pair],
    options: ReadOptions,
    assign: Assign,
    origin: Origin,
    share_read: Callable[[], float],
    progress: Callable[[float], None],
) -> Iterator[Record | Points]:
    """Yield the records of a table. Whatever refuses it does so before the first."""
    code_page = _CodePage(origin)

    def watched() -> Iterator[Block]:
        for block in blocks:
            code_page.guessed |= block.guessed
            progress(_READING * share_read())
            yield block

    layout, rest = find_layout(watched(), beside, options, origin)
    with temporary_database(f"read {origin.name}") as database:
        table = _WholeTable(layout, rest, Spool(database, layout.origin), options, code_page)
        yield from table.parts(assign, lambda share: progress(_READING + (1 - _READING) * share))


class _CodePage:
    """Points out a guessed encoding once, and only if it touches a name."""

    def __init__(self, origin: Origin) -> None:
        self.guessed = False
        self._origin = origin

    def check(self, names: Iterable[str | None]) -> None:
        if self.guessed and (name := next((name for name in names if name and not name.isascii()), None)):
            self.guessed = False
            self._origin.warn(
                f"is not UTF-8, and was read as Windows-1252; if {shown(name)} is wrong, give --encoding"
            )


class _WholeTable:
    """A table that has been read to its end, and checked."""

    def __init__(
        self, layout: Layout, rest: Iterator[Block], spool: Spool, options: ReadOptions, code_page: _CodePage
    ) -> None:
        columns, origin = layout.columns, layout.origin
        self._columns, self._origin, self._spool, self._code_page = columns, origin, spool, code_page
        self._calendar = Calendar(options, origin, columns.clock.zone, columns.clock.order)
        self._dates = KeyDates(options, origin)
        readings, strings = Readings(Numbers(options.decimal), origin), Strings(origin)
        facts = read_facts(layout.pairs, self._dates, options, origin)
        cutter = Cutter(readings, strings, self._calendar, origin)
        table = Table(layout, facts, cutter, self._dates, options, origin)
        self._total = spool.fill(table.pieces(layout.dialect.batches(rest, origin)))
        self._doubted = readings.check(columns, strings.highest_current)
        if doubt := self._calendar.doubt():
            raise origin.error(*doubt)
        if not self._total:
            raise origin.no_table("has no rows of numbers below its header")
        self._dates.settle()
        self._signs = strings.signs()
        is_log = bool(columns.time or columns.only_points) and not columns.lists and spool.repeats is not None
        if is_log and (spool.repeats or 0) > _REPEATED:
            origin.warn(REPEATED_TIMES)
        if is_log and columns.clock.undated and not (spool.is_log or facts.time):
            origin.warn('its times have no date, which alarms need: give it as in --start "2026-06-01"')
        reading = _reading(columns, facts.keys, self._doubted)
        self._contents = Contents(origin.name, strings.found(), is_log, columns.array is not None, reading)

    def parts(self, assign: Assign, progress: Callable[[float], None]) -> Iterator[Record | Points]:
        contents = self._contents
        self._code_page.check(each.name for each in contents.strings)
        chosen = assign(contents)
        namings = {
            number: Naming(chosen[each], each.name or None, each.parts)
            for number, each in enumerate(contents.strings)
            if each in chosen
        }
        parts = self._log(namings, progress) if self._spool.is_log else self._sweeps(namings, progress)
        # Portals list one inverter after another, and sisters must follow each other.
        stacked = contents.is_log and len(contents.strings) > len(self._columns.inputs)
        if (stacked and not contents.has_array_column) or self._spool.reuses_names():
            return in_time_order(parts, lambda _: None)
        return parts

    def _log(self, namings: dict[int, Naming], progress: Callable[[float], None]) -> Iterator[Points]:
        for done, rows in enumerate(self._spool.log(), 1):
            self._code_page.check(chain(rows.arrays.values, rows.labels.values))
            if len((points := self._points(rows, namings)).rows):
                yield points
            progress(done / self._total)

    def _points(self, log: LogRows, namings: dict[int, Naming]) -> Points:
        """Return the points of the strings that have a naming, row by row."""
        times = list(self._calendar.times(log.times.values).values())
        seconds = np.array([time.timestamp() if time else np.nan for time in times])
        zones = coded([time.tzinfo if time else None for time in times])
        zones = Coded(zones.values, zones.codes[log.times.codes])
        at, source = np.indices(log.strings.T.shape).reshape(2, -1)  # each point's row and input
        rows = np.empty(len(at), ROW)
        rows["line"], rows["seconds"] = log.lines[at], seconds[log.times.codes[at]]
        for number, role in enumerate(("voltage", "current", "irradiance", "temperature", "counter")):
            rows[role] = np.nan if role in self._doubted else log.values[source, number, at]
        rows["counter"][~(rows["counter"] > 0) | is_no_reading(rows["counter"])] = np.nan
        kinds = log.strings[source, at]
        for column in (log.arrays, log.labels, log.flaws, zones):
            if len(column.values) > 1:
                kinds = np.unique(kinds * len(column.values) + column.codes[at], return_inverse=True)[1]
        _, firsts, rows["tag"] = np.unique(kinds, return_index=True, return_inverse=True)
        tags, signs, wanted = [], [], []
        for row, index in zip(at[firsts].tolist(), source[firsts].tolist(), strict=True):
            number, array = int(log.strings[index, row]), log.arrays.at(row)
            string, naming = self._contents.strings[number], namings.get(number)
            tag = Tag(
                before_line=f"{self._origin.name}, {self._origin.line_word} ",
                zone=zones.at(row),
                meter=self._meter(log.inputs[index], string, array),
                array=array or (naming.array if naming else None),
                curve=string.name or None,
                label=log.labels.at(row) or None,
                flaw=log.flaws.at(row) or None,
                file=self._origin.file,
                string=string.parts,
            )
            tags.append(tag)
            signs.append(self._signs[number, array])
            wanted.append(naming is not None)
        for role, sign in zip(("voltage", "current"), np.transpose(signs), strict=True):
            rows[role] = rows[role] * sign[rows["tag"]] + 0.0  # which leaves no -0.0
        _credit_meters(Points(rows, tags))
        return Points(rows if all(wanted) else rows[np.array(wanted)[rows["tag"]]], tags)

    def _meter(self, source: Input, string: String, array: str) -> Meter | None:
        """Return the same meter for all inputs of one device that have the same counter, in any file."""
        if source.counter is None:
            return None
        device = string.parts[: len(string.parts) - len(source.name)]
        return self._origin.memory.meters[array, device, source.counter.position]

    def _sweeps(self, namings: dict[int, Naming], progress: Callable[[float], None]) -> Iterator[Record]:
        whole = self._columns.lists or self._columns.pairs is not None
        assembler = Assembler(self._time, self._doubted, whole, self._origin)
        for done, pieces in enumerate(self._spool.sweeps(), 1):
            if naming := namings.get(pieces[0].string):
                for record in assembler.records(pieces, naming):
                    self._code_page.check((record.array, record.curve, record.label))
                    if len(record.voltage) == 1:
                        volts, amperes = self._signs.get((pieces[0].string, pieces[0].array), (1, 1))
                        record.voltage, record.current = volts * record.voltage, amperes * record.current
                    yield record
            progress(done / self._total)

    def _time(self, text: str, stamp: str) -> datetime | None:
        """Read a row's time, completed by the one above its table."""
        above = self._dates.time(stamp)
        if above and text and time_kind(text) == "clock":
            return self._calendar.time(f"{above.date()} {text}")
        return self._calendar.time(text) if text else above


def _credit_meters(points: Points) -> None:
    """Add what each string has logged to its meter, also if no array takes that string."""
    if any(tag.meter for tag in points.tags):
        rows = points.rows[is_reading(points.rows["voltage"], points.rows["current"])]
        sums = np.bincount(rows["tag"], np.abs(rows["voltage"] * rows["current"]), len(points.tags))
        for tag, watts in zip(points.tags, sums.tolist(), strict=True):
            if tag.meter:
                tag.meter.logged[tag.string] += watts


def _reading(columns: Columns, keys: Sequence[tuple[str, str]], doubted: set[str]) -> str:
    """Say which columns and keys were taken for what, unless all have the plain form's names."""
    first, inputs = columns.inputs[0], [each for each in columns.inputs if not each.is_sum]
    roles = {
        "time": columns.time,
        "voltage": [each.voltage.position for each in inputs],
        **{
            role: [each.current.position for each in inputs if each.current.unit.quantity == role]
            for role in ("current", "power")
        },
        "irradiance": [column.position for each in inputs for column in each.irradiance or ()],
        "temperature": [column.position for each in inputs for column in each.temperature or ()],
        "energy": [each.counter.position for each in inputs if each.counter],
        "array": [columns.array],
        "string" if not (first.name or first.array) else "inverter": columns.strings,
        "curve": [columns.curve],
    }
    taken = {
        role: list(dict.fromkeys(columns.shown(at) for at in positions if at is not None))
        for role, positions in roles.items()
        if role not in doubted
    }
    for role, key in keys:
        taken[role] = taken.get(role) or [f"{shown(key)} above the table"]
    if all(names in ([], [repr(role)]) for role, names in taken.items()):
        return ""
    return "; ".join(
        f"{role} from {', '.join(names) if len(names) < 4 else f'{names[0]} to {names[-1]}'}"
        for role, names in taken.items()
        if names
    )
