"""Finds the columns that hold a table's time: by their names, and failing that by what they hold."""

import re
from collections import Counter
from contextlib import suppress
from datetime import timedelta

import numpy as np

from drivers.files.columns import Clock, Column, same_name
from drivers.files.header import Header
from drivers.files.names import Rank
from drivers.files.numbers import is_number
from drivers.files.times import order_in, time_kind, zone_in
from drivers.files.units import Unit

_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_DIGIT_CLOCK = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d")
_SEARCHED = 200  # columns, for a time under an unknown name


def find_clock(header: Header, flag: str | None, sweeps: bool) -> Clock:
    """With `sweeps` in the first rows, an unknown column that differs in each row is no time of theirs."""
    if flag is not None:
        whole = any(same_name(name.text, flag) for name in header.names)
        parts = [flag] if whole else flag.split("+")
        positions = [at for part in parts for at in header.flagged("time", part)]
    else:
        sure = [at for at in header.candidates("time") if not _may_be_count(header, at)]
        positions = _fields(header) or _named(header, sure) or _unnamed(header, sweeps)
        positions = positions or [at for at in header.candidates("time") if _is_time_word(header, at)][:1]
        positions = positions or _named(
            header, [at for at in header.candidates("time") if _is_in_order(header, at)]
        )
        if len(positions) == 1 and _kind(header, positions[0]) == "date":
            positions += _digit_clocks(header, positions[0])
        if not positions or (len(positions) == 1 and _kind(header, positions[0]) not in ("moment", "clock")):
            _refuse_hidden_clock(header, dated=bool(positions) and _kind(header, positions[0]) == "date")
    zone = next(filter(None, (zone_in(header.name(at).text) for at in positions)), None)
    order = next(filter(None, (order_in(header.name(at).text) for at in positions)), None)
    if len(positions) > 3:
        return Clock(tuple(positions), zone, order, "fields")
    undated = len(positions) == 1 and _kind(header, positions[0]) == "clock"
    digits = len(positions) == 2 and _is_digit_clock(header, positions[1])
    return Clock(tuple(positions), zone, order, "digits" if digits else "text", undated=undated)


def elapsed_clock(header: Header, position: int) -> Clock:
    """Return the clock of a column that counts from some start, if --start says when its first row was."""
    start, unit = header.options.start, header.name(position).unit
    tick = unit.scale if unit else 1.0
    with suppress(OverflowError, ValueError):
        if start:
            zero = start - timedelta(seconds=tick * float(header.cells(position)[0].replace(",", ".")))
            header.origin.memory.used.add("start")
            return Clock((position,), form="elapsed", zero=zero, tick=tick)
    return Clock()


def counts_up(header: Header, position: int) -> bool:
    """Whether a column holds seconds or a count since some start, which are no dates."""
    cells = header.cells(position)[:50]
    numbers = [text for text in cells if is_number(text)]
    if 2 * len(numbers) <= len(cells):
        return False
    if header.name(position).unit is not None and all(len(text.split(".")[0]) < 9 for text in numbers):
        return True
    return 2 * sum(time_kind(text) is None for text in numbers) > len(numbers)


def _fields(header: Header) -> list[int]:
    """Return the columns of year, month, day, hour and so on, unless a whole time stands beside them."""
    places = {name.words: at for at, name in enumerate(header.names)}
    found = [places[word,] for word in _FIELDS if (word,) in places]
    complete = all((word,) in places for word in _FIELDS[: max(4, len(found))])
    if not complete or any(_kind(header, at) == "moment" for at in header.candidates("time")):
        return []
    return found


def _may_be_count(header: Header, position: int) -> bool:
    """Hours of operation and a converter's raw counts may happen to be as large as a spreadsheet's days."""
    name = header.names[position]
    loose = (name.rank("time") or Rank.EXACT) > Rank.PLAIN or ("t" in name.words and name.is_dc)
    return loose and all(map(is_number, header.cells(position)[:1]))


def _is_in_order(header: Header, position: int) -> bool:
    steps = np.sign(np.diff(header.values(Column(position, Unit("")))))
    return bool(abs(np.nansum(steps)) >= 0.9 * np.nansum(np.abs(steps)))


def _named(header: Header, positions: list[int]) -> list[int]:
    kinds = {at: _kind(header, at) for at in positions}
    moments, dates, clocks = (
        header.best("time", [at for at in kinds if kinds[at] == kind]) for kind in ("moment", "date", "clock")
    )
    if moments:
        return _liveliest(header, moments)
    if clocks and not dates:
        dates = _holding(header, "date")[:1]
    if dates and not clocks:
        clocks = _holding(header, "clock")[:1]
    return [*_liveliest(header, dates), *_liveliest(header, clocks)]


def _liveliest(header: Header, positions: list[int]) -> list[int]:
    """Of several clocks take the first that moves most: when the inverter started is no time of a row."""
    counts = {at: len(set(header.cells(at))) for at in positions}
    moving = [at for at in positions if 2 * counts[at] > max(counts.values())]
    if len({tuple(header.cells(at)) for at in moving}) > 1:
        names = " and ".join(map(header.shown, moving[:6]))
        header.warn(f"{names} are all times; the first is used unless --time-column names another")
    return moving[:1]


def _unnamed(header: Header, sweeps: bool) -> list[int]:
    found = _liveliest(header, _holding(header, "moment"))
    if not found and (dates := _holding(header, "date")[:1]):
        clocks = _holding(header, "clock")[:1] or _digit_clocks(header, dates[0])
        # Eight digits alone may as well be a serial number.
        found = dates + clocks if clocks or not is_number(header.cells(dates[0])[0]) else []
    # The first column has always been a time, whatever its name: the index of a data frame has none.
    if sweeps and found and found != [0] and 2 * len(set(header.cells(found[-1]))) > len(header.sample):
        return []
    return found


def _holding(header: Header, kind: str) -> list[int]:
    """Return the columns that spell out times. Of numbers only 20260514 counts: others could be anything."""
    return [
        at
        for at, name in enumerate(header.names[:_SEARCHED])
        if (first := header.cells(at)[:1])
        and (not is_number(first[0]) or (name.unit is None and re.fullmatch(r"20\d{6}(\d{6})?", first[0])))
        and not name.is_other_time
        and _kind(header, at) == kind
    ]


def _digit_clocks(header: Header, date: int) -> list[int]:
    """Return the column that has clocks such as 110500, if it is named as a time or follows the date."""
    near = [*header.candidates("time"), date + 1]
    return [at for at in near if at != date and header.name(at).unit is None and _is_digit_clock(header, at)][
        :1
    ]


def _is_digit_clock(header: Header, position: int) -> bool:
    # Four digits may be hours and minutes, or minutes and seconds.
    cells = header.cells(position)
    return any(len(text) > 4 for text in cells) and all(
        _DIGIT_CLOCK.fullmatch(text.zfill(6)) for text in cells
    )


def _refuse_hidden_clock(header: Header, *, dated: bool) -> None:
    """Without its clock, a day's sweeps would run together into one."""
    for at, name in enumerate(header.names):
        beside_date = dated and name.words == ("time",) and name.unit is None
        if (beside_date and header.cells(at) and _kind(header, at) is None) or name.words == ("hour",):
            raise header.error(
                f"{header.shown(at)} holds no clock like 11:05:00; write it so, or say what tells "
                "sweeps apart with --curve-column and give --time-column none"
            )


def _is_time_word(header: Header, position: int) -> bool:
    """Whether the name is so plain that unreadable times in its column are an error."""
    name = header.names[position]
    plain = set(name.words) <= {"time", "stamp", "timestamp", "datetime", "date"}
    return plain or (name.rank("time") is Rank.PLAIN and len(name.text) > 1 and counts_up(header, position))


def _kind(header: Header, position: int) -> str | None:
    kinds = Counter(map(time_kind, header.cells(position)[:50]))
    if 2 * kinds[None] >= kinds.total() or counts_up(header, position):
        return None
    return next(kind for kind in ("moment", "date", "clock") if kinds[kind])
