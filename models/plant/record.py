"""The hourly record: what each input did in each hour, in its own raw units.

Nothing in it is relative to the datasheet, so an edit of the site file only changes what is made of it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TypeAlias

import numpy as np

from models.evidence.timing import HOUR
from models.plant.robust import ratio
from models.types import Floats, Indices


class Column(IntEnum):
    """The sums that are kept for an hour. This is a stored format: new ones go at the end."""

    TRACKING = 0  # s at the maximum power point
    HELD = 1  # s above it, where the inverter has put the array
    OFF = 2  # s without current, by day or by night
    CHARGE = 3  # A·s while tracking
    ENERGY = 4  # J while tracking
    HELD_CHARGE = 5
    HELD_ENERGY = 6
    OFF_VOLTAGE = 7  # V·s without current
    STOPS = 8  # the times that it went from work to open circuit
    IRRADIATION = 9  # J/m²
    IRRADIATION_TIME = 10  # s with a reading
    WARMTH = 11  # °C·A·s: the probe's readings, weighted as the voltage is
    WARMTH_CHARGE = 12  # A·s with a reading
    COUNTED_TIME = 13  # s without data that an energy counter has bridged
    COUNTED_ENERGY = 14  # J by which it rose meanwhile
    SWEPT = 15  # s for which sweeps speak, and the J that they found lost to each of these:
    SWEPT_FAULT = 16
    SWEPT_SHADE = 17
    SWEPT_SOILING = 18


WIDTH = len(Column)
# Every term is a multiple of this, so that sums are exact and do not depend on how points were batched.
_GRAIN = 2.0**-10
_CACHED = 1000  # days of one input; a small plant's latest weeks

Key: TypeAlias = tuple[str, int]  # an input, and a day since 1970 in UTC
DayLoader: TypeAlias = Callable[
    [str, int, int], dict[int, Floats]
]  # an input's days from one to before another


@dataclass(frozen=True)
class Hours:
    """Whole days of the record. Every array has the axes input, day and hour; NaN is "not measured"."""

    first: int  # hours since 1970
    sums: Floats  # with the columns as a first axis

    def __getitem__(self, column: Column) -> Floats:
        return np.asarray(self.sums[column])

    @cached_property
    def numbers(self) -> Indices:
        """Each hour's number since 1970, by day and hour."""
        days = self.sums.shape[2]
        return self.first + np.arange(24 * days).reshape(days, 24)

    @cached_property
    def covered(self) -> Floats:
        """The seconds with a reading that can be true."""
        return self[Column.TRACKING] + self[Column.HELD] + self[Column.OFF]

    @cached_property
    def produced(self) -> Floats:
        """In Wh."""
        return (self[Column.ENERGY] + self[Column.HELD_ENERGY] + self[Column.COUNTED_ENERGY]) / HOUR

    @cached_property
    def current(self) -> Floats:
        return ratio(self[Column.CHARGE], self[Column.TRACKING])

    @cached_property
    def voltage(self) -> Floats:
        """Weighted by the current, so that the minutes of dawn hardly count."""
        return ratio(self[Column.ENERGY], self[Column.CHARGE])

    @cached_property
    def irradiance(self) -> Floats:
        return ratio(self[Column.IRRADIATION], self[Column.IRRADIATION_TIME])

    @cached_property
    def temperature(self) -> Floats:
        return ratio(self[Column.WARMTH], self[Column.WARMTH_CHARGE])


class HourlyRecord:
    """Reads stored days when they are needed, and holds changed ones until they are taken for storing."""

    def __init__(
        self, load: DayLoader = lambda *_: {}, extents: Mapping[str, tuple[int, int]] | None = None
    ) -> None:
        """`extents` has each input's first stored day and its last."""
        self._load, self._extents = load, dict(extents or {})
        self._changed: dict[Key, Floats] = {}
        self._cache: dict[Key, Floats | None] = {}

    @property
    def span(self) -> tuple[int, int] | None:
        """The first day that any input has, and the last."""
        days = [day for extent in self._extents.values() for day in extent]
        return (min(days), max(days)) if days else None

    def span_of(self, name: str) -> tuple[int, int] | None:
        """Return an input's first hour and its last."""
        if name not in self._extents:
            return None
        first, last = (
            24 * day + np.append(np.flatnonzero(self._day((name, day)).any(axis=1)), [])
            for day in self._extents[name]
        )
        return int(first.min(initial=24 * self._extents[name][0] + 23)), int(
            last.max(initial=24 * self._extents[name][1])
        )

    def hours(self, names: Sequence[str], first: int, days: int) -> Hours:
        """Return so many days from the hour `first` on."""
        start, skipped = divmod(first, 24)
        sums = np.zeros((len(names), days + 1, 24, WIDTH))
        for row, name in zip(sums, names, strict=True):
            for place, day in enumerate(self._days(name, start, start + days + 1)):
                if day is not None:
                    row[place] = day
        chosen = sums.reshape(len(names), -1, WIDTH)[:, skipped : skipped + 24 * days]
        return Hours(first, np.ascontiguousarray(chosen.transpose(2, 0, 1)).reshape(WIDTH, -1, days, 24))

    def add(self, names: Sequence[str], which: Indices, seconds: Floats, terms: Floats) -> None:
        """Add rows of terms to the hours in which their times lie."""
        for key, sums in _by_day(names, which, seconds, terms):
            self._put(key, self._day(key) + sums)

    def add_one(self, name: str, seconds: float, terms: Floats) -> None:
        """As `add`, for a single row."""
        day, hour = divmod(int(seconds // HOUR), 24)
        sums = self._day((name, day)).copy()
        sums[hour] += np.rint(terms / _GRAIN) * _GRAIN
        self._put((name, day), sums)

    def fill(self, other: "HourlyRecord") -> None:
        """Take over each hour that the other record covers better. Its changed days are all that it has."""
        states = [Column.TRACKING, Column.HELD, Column.OFF]
        for key, theirs in other._changed.items():
            own = self._day(key)
            # An hour's first point may stand for another time when it is read again, which is no news.
            better = theirs[:, states].sum(axis=1) > 1.5 * own[:, states].sum(axis=1)
            better &= own[:, states].sum(axis=1) < 0.6 * HOUR
            if better.any():
                self._put(key, np.where(better[:, None], theirs, own))

    def drop_before(self, day: int) -> None:
        self._changed = {key: sums for key, sums in self._changed.items() if key[1] >= day}

    def take_changes(self) -> dict[Key, Floats]:
        """Return the days that have changed. From then on, `load` must give them."""
        changed, self._changed = self._changed, {}
        for key, day in changed.items():
            self._remember(key, day)
        return changed

    def _put(self, key: Key, day: Floats) -> None:
        self._changed[key] = day
        first, last = self._extents.get(key[0], (key[1], key[1]))
        self._extents[key[0]] = min(first, key[1]), max(last, key[1])

    def _day(self, key: Key) -> Floats:
        [day] = self._days(key[0], key[1], key[1] + 1)
        return np.zeros((24, WIDTH)) if day is None else day

    def _days(self, name: str, start: int, stop: int) -> list[Floats | None]:
        first, last = self._extents.get(name, (stop, stop))
        if stop <= first or start > last:
            return [None] * (stop - start)
        found = {day: self._cache[name, day] for day in range(start, stop) if (name, day) in self._cache}
        if absent := [day for day in range(start, stop) if day not in found]:
            loaded = self._load(name, absent[0], absent[-1] + 1)
            for day in absent:
                found[day] = loaded.get(day)
                self._remember((name, day), found[day])
        return [self._changed.get((name, day), found[day]) for day in range(start, stop)]

    def _remember(self, key: Key, day: Floats | None) -> None:
        self._cache[key] = day
        if len(self._cache) > _CACHED:
            del self._cache[next(iter(self._cache))]


def _by_day(
    names: Sequence[str], which: Indices, seconds: Floats, terms: Floats
) -> Iterator[tuple[Key, Floats]]:
    days, hours = np.divmod((seconds // HOUR).astype(np.intp), 24)
    keys, places = np.unique(days * len(names) + which, return_inverse=True)
    cells = (places * 24 + hours)[:, None] * WIDTH + np.arange(WIDTH)
    grains = np.bincount(cells.ravel(), np.rint(terms / _GRAIN).ravel(), len(keys) * 24 * WIDTH)
    sums: Floats = np.asarray(grains * _GRAIN)
    for key, day in zip(keys.tolist(), sums.reshape(-1, 24, WIDTH), strict=True):
        yield (names[key % len(names)], key // len(names)), day
