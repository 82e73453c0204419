"""Operating points as columns. A year's log has a million, so a row becomes an object only when asked for."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from itertools import groupby, islice
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.files.records import Record

Item = TypeVar("Item", bound=Hashable)

# What is missing is NaN. `seconds` are since 1970, `counter` is the whole meter's Wh, and `tag` is an index.
ROW = np.dtype(
    [(name, np.float64) for name in ("seconds", "voltage", "current", "irradiance", "temperature", "counter")]
    + [("line", np.int64), ("tag", np.intp)]
)
_GATHERED = 10_000  # lone records that are turned into columns at once


class Coded(NamedTuple, Generic[Item]):
    """A column with few different values: each of them once, and for each row which it has."""

    values: list[Item]
    codes: NDArray[np.intp]

    def at(self, row: int) -> Item:
        return self.values[int(self.codes[row])]


def coded(items: Sequence[Item]) -> Coded[Item]:
    index = {item: code for code, item in enumerate(dict.fromkeys(items))}
    return Coded(list(index), np.fromiter(map(index.__getitem__, items), np.intp, len(items)))


class Naming(NamedTuple):
    """What the records of one string are called."""

    array: str | None
    name: str | None  # within its table
    string: tuple[str, ...]

    def curve(self, own: str) -> str | None:
        """Return the name of a sweep, which may have one of its own as well."""
        return f"{self.name} {own}" if self.name and own else own or self.name


class Meter:
    """An energy counter, which several inputs may have together. It is shared out by what each has logged."""

    def __init__(self) -> None:
        self.logged: dict[tuple[str, ...], float] = defaultdict(float)  # the sum of each string's powers

    def share(self, string: tuple[str, ...]) -> float:
        """It is final once all files are read."""
        total = sum(self.logged.values())
        return self.logged[string] / total if total else math.nan


class Tag(NamedTuple):
    """All of a point's record that is no number. Many rows share one."""

    before_line: str  # its place, up to the number of its line
    zone: tzinfo | None
    meter: Meter | None
    array: str | None
    curve: str | None
    label: str | None
    flaw: str | None
    file: str | None
    string: tuple[str, ...]


class Points(NamedTuple):
    rows: NDArray[np.void]  # of the type ROW
    tags: Sequence[Tag]

    def records(self) -> Iterator[Record]:
        for seconds, voltage, current, irradiance, temperature, _, line, tag in self.rows.tolist():
            before_line, zone, _, *names = self.tags[tag]
            yield Record(
                np.array((voltage,)),
                np.array((current,)),
                f"{before_line}{line}",
                None if math.isnan(seconds) else datetime.fromtimestamp(seconds, zone),
                None if math.isnan(irradiance) else irradiance,
                None if math.isnan(temperature) else temperature,
                None,
                *names,
            )

    def record(self, row: int) -> Record:
        return next(Points(self.rows[row : row + 1], self.tags).records())


def as_records(parts: Iterable[Record | Points]) -> Iterator[Record]:
    for part in parts:
        if isinstance(part, Record):
            yield part
        else:
            yield from part.records()


def as_columns(parts: Iterable[Record | Points]) -> Iterator[Record | Points]:
    """Leave only the sweeps as records: a table that mixes them with points gives both one by one."""
    for lone, run in groupby(parts, lambda part: isinstance(part, Record) and len(part.voltage) == 1):
        if not lone:
            yield from run
        while lone and (records := list(as_records(islice(run, _GATHERED)))):
            yield _gathered(records)


def _gathered(records: list[Record]) -> Points:
    rows, tags = [], []
    for each in records:
        place, _, line = each.place.rpartition(" ")
        seconds, zone = (each.time.timestamp(), each.time.tzinfo) if each.time else (None, None)
        numbers = (seconds, each.voltage[0], each.current[0], each.irradiance, each.temperature, None)
        rows.append((*numbers, int(line), 0))
        tags.append(
            Tag(
                f"{place} ", zone, None, each.array, each.curve, each.label, each.flaw, each.file, each.string
            )
        )
    table, (distinct, table_tags) = np.array(rows, ROW), coded(tags)
    table["tag"] = table_tags
    return Points(table, distinct)
