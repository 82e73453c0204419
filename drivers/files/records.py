"""What a data file holds: sweeps as records, operating points as columns, and their strings."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError

Floats = NDArray[np.float64]
Item = TypeVar("Item", bound=Hashable)

# What is missing is NaN. `seconds` are since 1970, `counter` is the whole meter's Wh, and `tag` is an index.
ROW = np.dtype(
    [(name, np.float64) for name in ("seconds", "voltage", "current", "irradiance", "temperature", "counter")]
    + [("line", np.int64), ("tag", np.intp)]
)


class DataFileError(InputError):
    """A file cannot be read, or could be read in two ways. The message names file, place and cause."""


@dataclass(slots=True)  # not frozen, which would make building one six times as slow
class Record:
    """One sweep, or one operating point if it has a single row. Empty cells are NaN."""

    voltage: Floats  # V
    current: Floats  # A
    place: str  # file and first line, for messages
    time: datetime | None = None  # always with a zone
    irradiance: float | None = None  # W/m²; the median where it is logged per point
    temperature: float | None = None  # °C
    irradiance_range: tuple[float, float] | None = None  # lowest and highest, where it varies in a sweep
    array: str | None = None
    curve: str | None = None  # what the file calls the sweep, or its string or input
    label: str | None = None
    flaw: str | None = None  # why this sweep is unusable, where the reader can tell
    file: str | None = None  # its path, as it was given or found in a folder
    string: tuple[str, ...] = ()  # all that the file says of its inverter and input: ("INV-2", "PV1")


class Coded(NamedTuple, Generic[Item]):
    """A column with few different values: each of them once, and for each row which it has."""

    values: list[Item]
    codes: NDArray[np.intp]


def coded(items: Sequence[Item]) -> Coded[Item]:
    index = {item: code for code, item in enumerate(dict.fromkeys(items))}
    return Coded(list(index), np.fromiter(map(index.__getitem__, items), np.intp, len(items)))


class EnergyMeter:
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
    meter: EnergyMeter | None
    array: str | None
    curve: str | None
    label: str | None
    flaw: str | None
    file: str | None
    string: tuple[str, ...]


class LogPoints(NamedTuple):
    """A year's log has a million points, so a row becomes an object only when asked for."""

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
        return next(LogPoints(self.rows[row : row + 1], self.tags).records())


def as_records(parts: Iterable[Record | LogPoints]) -> Iterator[Record]:
    for part in parts:
        if isinstance(part, Record):
            yield part
        else:
            yield from part.records()


class String(NamedTuple):
    """One of the things that a table measures: an input of an inverter, or a string that was swept."""

    parts: tuple[str, ...]  # of its name, the inverter first: ("INV-2", "PV1"); none if the table names none
    array: str  # the array whose `columns` in the site file it is read from, if any
    name: str  # the parts in which the table's strings differ
    in_use: bool  # it carries current at some time
    is_dead: bool = False  # it never does, but stands at open circuit while the others work
    is_sum: bool = False  # a tracker whose strings are in the table too, so that it would count twice

    @property
    def full_name(self) -> str:
        return " ".join(self.parts)


@dataclass(frozen=True)
class Contents:
    place: str
    strings: Sequence[String]
    is_log: bool  # its rows are operating points
    has_array_column: bool
    reading: str  # which columns were taken for what, in words; empty for the plain form


# Given a table's contents, returns the array of each string that is to be read, or None to leave that open.
Assign = Callable[[Contents], Mapping[String, str | None]]


def all_in_use(contents: Contents) -> dict[String, str | None]:
    """Read every string but a log's sums and its inputs with nothing on them, unless that is all of them."""
    strings = contents.strings
    live = [
        e for e in strings if ((e.in_use or e.is_dead) and not e.is_sum) or e.array or not contents.is_log
    ]
    return {each: each.array or None for each in live or strings}
