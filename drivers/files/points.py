"""Operating points in bulk. A year's log has a million, so they stay plain tuples until one is asked for."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from drivers.files.records import Record

# Line, number of the string, array, label, flaw, voltage, current, irradiance, temperature. What is missing
# is None, or NaN for voltage and current.
Point = tuple[int, int, str | None, str | None, str | None, float, float, float | None, float | None]


class Naming(NamedTuple):
    """What the records of one string are called."""

    array: str | None
    name: str | None  # within its table
    string: tuple[str, ...]

    def curve(self, own: str) -> str | None:
        """Return the name of a sweep, which may have one of its own as well."""
        return f"{self.name} {own}" if self.name and own else own or self.name


class Source:
    """The table that points are from."""

    def __init__(self, file: str, before_line: str, namings: dict[int, Naming]) -> None:
        self.file = file
        self.before_line = before_line  # a place, up to the number of its line
        self.namings = namings


class Moment(NamedTuple):
    """The points that follow each other in a table with one time."""

    source: Source
    time: datetime | None
    points: list[Point]


def as_records(parts: Iterable[Record | Moment]) -> Iterator[Record]:
    for part in parts:
        if isinstance(part, Record):
            yield part
            continue
        source, time, points = part
        for line, number, array, label, flaw, voltage, current, irradiance, temperature in points:
            assigned, name, string = source.namings[number]
            yield Record(
                np.array((voltage,)),
                np.array((current,)),
                f"{source.before_line}{line}",
                time,
                irradiance,
                temperature,
                None,
                array or assigned,
                name,
                label,
                flaw,
                source.file,
                string,
            )
