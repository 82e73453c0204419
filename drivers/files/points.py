"""Operating points in bulk. A year's log has a million, so they stay plain tuples until one is asked for."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from drivers.files.records import Record

# Line, array, label, flaw, voltage, current, irradiance, temperature. What is missing is None, or NaN for
# voltage and current.
Point = tuple[int, str | None, str | None, str | None, float, float, float | None, float | None]


class Source(NamedTuple):
    """The table that points are from."""

    before_line: str  # a place, up to the number of its line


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
        (before_line,), time, points = part
        for line, array, label, flaw, voltage, current, irradiance, temperature in points:
            yield Record(
                np.array((voltage,)),
                np.array((current,)),
                f"{before_line}{line}",
                time,
                irradiance,
                temperature,
                None,
                array,
                None,
                label,
                flaw,
            )
