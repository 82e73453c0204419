"""Operating points as columns. A poll is a short batch of them, and a file a long one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np

from models.types import Floats, Indices, Mask


class Flag(IntEnum):
    """What a point's own device or file says of it; several are added up."""

    WAITING = 1  # the inverter is not tracking
    LIMITED = 2  # it holds its power down on purpose, or reports a fault
    OPTIMISERS = 4  # the voltage is that of a fixed bus, and only the power is the modules'
    FLAWED = 8  # the values are distrusted
    SWEPT = 16  # it is the maximum of a sweep


class PointState(IntEnum):
    """What a point is. Only one that is tracking says anything of the array's health."""

    TRACKING = 0
    HELD = 1  # above its maximum, where the inverter has put it
    OFF = 2  # without current: at open circuit, dead, or in the dark
    STALE = 3  # the logger repeats itself
    MISSING = 4
    IMPOSSIBLE = 5
    REVERSED = 6  # current flows into the array


@dataclass(frozen=True)
class Points:
    """Oldest first. NaN is "not measured"."""

    which: Indices  # the input's number in the plant
    time: Floats  # s since 1970
    voltage: Floats
    current: Floats
    irradiance: Floats  # NaN too where the sensor is not trusted
    temperature: Floats
    flags: Indices
    counter: Floats  # Wh, by the log's own count

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[float | None]]) -> Self:
        """Each row has the fields in their order. None or infinity is "not measured"."""
        table = np.array(rows, float).reshape(-1, len(fields(cls)))
        which, time, voltage, current, light, heat, flags, counter = np.where(
            np.isinf(table), np.nan, table
        ).T
        return cls(which.astype(np.intp), time, voltage, current, light, heat, flags.astype(np.intp), counter)

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, rows: slice | Indices | Mask) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, other: Self) -> Self:
        names = (each.name for each in fields(self))
        return type(self)(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    def has(self, flag: Flag) -> Mask:
        return np.asarray(self.flags & flag > 0)
