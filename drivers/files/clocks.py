"""Finds the columns that hold a table's time: by their names, and failing that by what they hold."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from drivers.files.datafile import DataFile
from drivers.files.header import Header, TableColumn, best_named, shown_all
from drivers.files.names import Rank, same_name
from drivers.files.numbers import is_number
from drivers.files.text import Cells, column_of
from drivers.files.times import Calendar, order_in, time_kind, zone_in

_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_DIGIT_CLOCK = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d")
_SEARCHED = 200  # columns, for a time under an unknown name


class TimeColumns(NamedTuple):
    columns: Sequence[TableColumn] = ()
    join: Callable[..., str] | None = None  # makes one text of a row's cells, unless they are that already
    undated: bool = False  # they hold only a time of day

    def texts(self, rows: Sequence[Cells]) -> list[str]:
        cells = [column_of(rows, each.position) for each in self.columns] or [[""] * len(rows)]
        return list(map(str.strip, map(self.join, *cells) if self.join else cells[0]))

    def calendar(self, file: DataFile) -> Calendar:
        """Return one with the zone and the order of day and month that the headers state."""
        names = [each.name.text for each in self.columns]
        zones, orders = filter(None, map(zone_in, names)), filter(None, map(order_in, names))
        return Calendar(file, next(zones, None), next(orders, None))


def find_clock(header: Header, flag: str | None, sweeps: bool) -> TimeColumns:
    """With `sweeps` in the first rows, an unknown column that differs in each row is no time of theirs."""
    named = header.named("time")
    if flag is not None:
        parts = [flag] if any(same_name(name.text, flag) for name in header.names) else flag.split("+")
        found = [each for part in parts for each in header.flagged("time", part)]
    else:
        found = (
            _fields(header)
            or _named(header, [each for each in named if not _may_be_count(each)])
            or _unnamed(header, sweeps)
            or list(filter(_is_time_word, named))[:1]
            or _named(header, list(filter(_is_in_order, named)))
        )
        if _kinds(found) == ["date"]:
            found += _digit_clocks(header, found[0])
        if _kinds(found) in ([], [None], ["date"]):
            _refuse_hidden_clock(header, dated=_kinds(found) == ["date"])
    if len(found) < 2:
        return TimeColumns(found, undated=_kinds(found) == ["clock"])
    digits = len(found) == 2 and _is_digit_clock(found[1])
    return TimeColumns(found, _join_fields if len(found) > 3 else _join_digits if digits else _join_texts)


def _join_texts(*cells: str) -> str:
    return " ".join(cells)


def _join_digits(day: str, clock: str) -> str:
    digits = clock.strip().zfill(6)
    return f"{day} {digits[:2]}:{digits[2:4]}:{digits[4:]}" if clock.strip().isdecimal() else f"{day} {clock}"


def _join_fields(*cells: str) -> str:
    fields = [text.strip().zfill(2) for text in [*cells, "0"][:6]]
    whole = f"{'-'.join(fields[:3])} {':'.join(fields[3:])}"
    return whole if cells[-1].strip().isdecimal() else " ".join(cells)


def elapsed_clock(column: TableColumn) -> TimeColumns:
    """Return the clock of a column that counts from some start, if --start says when its first row was."""
    if (start := column.header.options.start) is None:
        return TimeColumns()
    column.header.file.memory.used.add("start")

    def since_start(text: str) -> str:
        with suppress(ValueError, OverflowError):
            ticks = float(text.replace(",", ".")) - float(column.cells[0].replace(",", "."))
            return (start + timedelta(seconds=ticks * column.unit.scale)).isoformat()
        return text

    return TimeColumns([column], since_start)


def counts_up(column: TableColumn) -> bool:
    """Whether a column holds seconds or a count since some start, which are no dates."""
    numbers = list(filter(is_number, column.cells[:50]))
    if 2 * len(numbers) <= len(column.cells[:50]):
        return False
    if column.has_unit and all(len(text.split(".")[0]) < 9 for text in numbers):
        return True
    return 2 * sum(time_kind(text) is None for text in numbers) > len(numbers)


def _kind(column: TableColumn) -> str | None:
    kinds = Counter(map(time_kind, column.cells[:50]))
    if 2 * kinds[None] >= kinds.total() or counts_up(column):
        return None
    return next(kind for kind in ("moment", "date", "clock") if kinds[kind])


def _kinds(columns: list[TableColumn]) -> list[str | None]:
    return list(map(_kind, columns))


def _fields(header: Header) -> list[TableColumn]:
    """Return the columns of year, month, day, hour and so on, unless a whole time stands beside them."""
    places = {each.name.words: each for each in header.columns}
    found = [places[word,] for word in _FIELDS if (word,) in places]
    complete = all((word,) in places for word in _FIELDS[: max(4, len(found))])
    return found if complete and "moment" not in _kinds(header.named("time")) else []


def _may_be_count(column: TableColumn) -> bool:
    """Hours of operation and a converter's raw counts may happen to be as large as a spreadsheet's days."""
    loose = column.name.rank("time") > Rank.PLAIN or ("t" in column.name.words and column.name.is_dc)
    return loose and all(map(is_number, column.cells[:1]))


def _is_in_order(column: TableColumn) -> bool:
    steps = np.sign(np.diff(column.first))
    return bool(abs(np.nansum(steps)) >= 0.9 * np.nansum(np.abs(steps)))


def _is_time_word(column: TableColumn) -> bool:
    """Whether the name is so plain that unreadable times in its column are an error."""
    name = column.name
    plain = set(name.words) <= {"time", "stamp", "timestamp", "datetime", "date"}
    return plain or (name.rank("time") is Rank.PLAIN and len(name.text) > 1 and counts_up(column))


def _named(header: Header, columns: list[TableColumn]) -> list[TableColumn]:
    moments, dates, clocks = (
        best_named("time", [each for each in columns if _kind(each) == kind])
        for kind in ("moment", "date", "clock")
    )
    if moments or not (dates or clocks):
        return _liveliest(moments)
    dates, clocks = dates or _holding(header, "date")[:1], clocks or _holding(header, "clock")[:1]
    return _liveliest(dates) + _liveliest(clocks)


def _liveliest(columns: list[TableColumn]) -> list[TableColumn]:
    """Of several clocks take the first that moves most: when the inverter started is no time of a row."""
    counts = {each: len(set(each.cells)) for each in columns}
    moving = [each for each in columns if 2 * counts[each] > max(counts.values())]
    if len({tuple(each.cells) for each in moving}) > 1:
        moving[0].header.warn(
            f"{shown_all(moving)} are all times; the first is used unless --time-column names another"
        )
    return moving[:1]


def _unnamed(header: Header, sweeps: bool) -> list[TableColumn]:
    found = _liveliest(_holding(header, "moment"))
    if not found and (dates := _holding(header, "date")[:1]):
        clocks = _holding(header, "clock")[:1] or _digit_clocks(header, dates[0])
        # Eight digits alone may as well be a serial number.
        found = dates + clocks if clocks or not is_number(dates[0].cells[0]) else []
    # The first column has always been a time, whatever its name: the index of a data frame has none.
    each_row = bool(found) and 2 * len(set(found[-1].cells)) > len(header.sample)
    return [] if sweeps and each_row and found != header.columns[:1] else found


def _holding(header: Header, kind: str) -> list[TableColumn]:
    """Return the columns that spell out times. Of numbers only 20260514 counts: others could be anything."""
    return [
        each
        for each in header.columns[:_SEARCHED]
        for first in each.cells[:1]
        if not is_number(first) or (not each.has_unit and re.fullmatch(r"20\d{6}(\d{6})?", first))
        if not each.name.says("other time") and _kind(each) == kind
    ]


def _digit_clocks(header: Header, day: TableColumn) -> list[TableColumn]:
    """Return the column that has clocks such as 110500, if it is named as a time or follows the date."""
    near = [*header.named("time"), header.column(day.position + 1)]
    return [each for each in near if each != day and not each.has_unit and _is_digit_clock(each)][:1]


def _is_digit_clock(column: TableColumn) -> bool:
    # Four digits may be hours and minutes, or minutes and seconds.
    long = any(len(text) > 4 for text in column.cells)
    return long and all(_DIGIT_CLOCK.fullmatch(text.zfill(6)) for text in column.cells)


def _refuse_hidden_clock(header: Header, *, dated: bool) -> None:
    """Without its clock, a day's sweeps would run together into one."""
    for each in header.columns:
        beside_date = dated and each.name.words == ("time",) and not each.has_unit
        if (beside_date and each.cells and _kind(each) is None) or each.name.words == ("hour",):
            raise header.error(
                f"{each.shown} holds no clock like 11:05:00; write it so, or say what tells "
                "sweeps apart with --curve-column and give --time-column none"
            )
