"""Gives each point its state: by its own values, by the point before, and through `comparison.py`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from models.evidence.timing import HOUR
from models.plant.comparison import FAINT, NO_VOLTAGE, Comparison, Expectations
from models.plant.layout import Plant
from models.plant.memory import LatestPoint, PointMemory
from models.plant.points import Flag, Points, PointState
from models.plant.record import WIDTH, Column
from models.plant.robust import filled, log, only
from models.types import Floats, Indices, Mask

# Currents and voltages are shares of the rated.
_IMPOSSIBLE = 20.0  # a wrong layout in the site file accounts for less
_HIGHEST_VOLTAGE = 2000.0  # V; no string is built for more
_REGISTERS = 65535 / 10.0 ** np.arange(3), 32767 / 10.0 ** np.arange(2)  # what a device sends for "no value"
_BACKWARDS, _AT_WORK = -0.05, 0.1  # currents that surely flow into the array, and out of it
_REPEATS, _SAME_FOR = 3, HOUR / 2  # light and heat never leave both values unchanged for so long
_SHORT_GAP, _LONGEST_GAP = HOUR / 4, 1.1 * HOUR  # a point speaks for the time since the one before
_SAME_WEATHER = HOUR / 4  # s for which another input's point says how warm the weather is
_NEAR, _PARTNERS = 4, 7  # the inputs that a point is set against: its neighbours, and others from all over


@dataclass(frozen=True)
class Seen:
    """A batch of points with what is made of each. Deviations are logarithms, and NaN without a reference."""

    points: Points  # with positive values, and behind optimisers at the modules' own voltage
    state: Indices
    gap: Floats  # s since the input's point before
    span: Floats  # s for which it speaks
    same_for: Floats  # s for which its values have not changed
    daylight: Floats  # W/m² that the array has at least, by a sensor or any other input
    sisters_light: Floats  # W/m², by those in its plane that work; 0 if none does
    light: Floats  # W/m², that it should have by the best reference
    warmth: Floats  # likewise, in units of the voltage
    by_sisters: tuple[Mask, Mask]  # whether those two are from other inputs, and not from sensors
    nature: tuple[Floats, Floats]  # how its current and voltage differ from the datasheet's when it is sound
    deviation: tuple[Floats, Floats]  # of current and voltage, from the sound array's
    jump: tuple[Floats, Floats]  # of both, from its own point before
    beside_raised: Mask  # another input has more voltage than it should
    stops: Mask
    counted: Floats  # Wh by which its counter rose over a gap

    def __getitem__(self, rows: Indices) -> "Seen":
        def chosen(each: Any) -> Any:
            return tuple(part[rows] for part in each) if isinstance(each, tuple) else each[rows]

        return Seen(*(chosen(getattr(self, each.name)) for each in fields(self)))

    def terms(self) -> Floats:
        """Return what each point adds to its hour of the record."""
        points, terms = self.points, np.zeros((len(self.state), WIDTH))
        tracking, held, off = (np.where(self.state == each, self.span, 0.0) for each in range(3))
        current, voltage = filled(points.current), filled(points.voltage)
        lit = np.where(np.isnan(points.irradiance), 0.0, tracking + held + off)
        probed = np.where(np.isnan(points.temperature), 0.0, current * tracking)
        bridged = np.isfinite(self.counted)
        for column, values in {
            Column.TRACKING: tracking,
            Column.HELD: held,
            Column.OFF: off,
            Column.CHARGE: current * tracking,
            Column.ENERGY: voltage * current * tracking,
            Column.HELD_CHARGE: current * (held + off),
            Column.HELD_ENERGY: voltage * current * (held + off),
            Column.OFF_VOLTAGE: voltage * off,
            Column.STOPS: self.stops,
            Column.IRRADIATION: np.maximum(filled(points.irradiance), 0.0) * lit,
            Column.IRRADIATION_TIME: lit,
            Column.WARMTH: filled(points.temperature) * probed,
            Column.WARMTH_CHARGE: probed,
        }.items():
            terms[:, column] = values
        own = terms[:, Column.ENERGY] + terms[:, Column.HELD_ENERGY]
        terms[bridged, Column.COUNTED_TIME] = (self.gap - self.span)[bridged]
        terms[bridged, Column.COUNTED_ENERGY] = np.maximum(self.counted * HOUR - own, 0.0)[bridged]
        return terms


class Assessor:
    """Gives points their states. Each input's latest point is kept in the memories, for the next batch."""

    def __init__(self, plant: Plant, memories: Sequence[PointMemory]) -> None:
        self._plant, self._memories = plant, memories
        planes: dict[str | None, int] = {None: -1}
        self._plane = np.array([planes.setdefault(each.plane, len(planes)) for each in plant.inputs])

    @cached_property
    def _partners(self) -> Indices:
        """For each input, some others; -1 where there are too few. A whole inverter may be dead."""
        count, table = len(self._plant), np.full((len(self._plant), _PARTNERS), -1)
        for number in range(count):
            apart = np.abs(np.arange(count) - number) + count * (self._plane != self._plane[number])
            others = np.argsort(apart, kind="stable")[1:]
            if len(others) > _PARTNERS:
                sisters = int((apart < count).sum()) - 1
                rest = others[_NEAR : sisters if sisters >= _PARTNERS else None]
                spread = np.linspace(0, len(rest) - 1, _PARTNERS - _NEAR).astype(np.intp)
                others = np.concatenate([others[:_NEAR], rest[spread]])
            table[number, : len(others)] = others
        return table[:, : max(min(count - 1, _PARTNERS), 1)]

    def assess(self, points: Points, expect: Expectations, intervals: Floats) -> Seen:
        """`intervals` has the seconds for which each input's first point ever speaks."""
        inputs = np.unique(points.which)
        involved = np.unique(np.concatenate([inputs, self._partners[inputs].ravel()])).tolist()
        latest = [
            (number, point) for number in involved if number >= 0 if (point := self._memories[number].latest)
        ]
        start = len(latest)
        table = _as_points(latest) + points
        order = np.argsort(table.which, kind="stable")
        before = np.full(len(table), -1)
        before[order[1:]] = np.where(table.which[order[1:]] == table.which[order[:-1]], order[:-1], -1)

        def previous(values: Floats) -> Floats:
            return only(values[before], before >= 0)

        gap = table.time - previous(table.time)
        gap[:start] = [point.gap for _, point in latest]
        span, unbroken = span_of(gap, previous(gap), intervals[table.which])

        state, table = self._readable(table, order)
        same = (table.voltage == previous(table.voltage)) & (table.current == previous(table.current))
        repeats, same_since = _runs(same, order, table.time, latest)
        current, voltage = (
            table.current / self._plant.imp[table.which],
            table.voltage / self._plant.vmp[table.which],
        )
        stale = (repeats >= _REPEATS) & (table.time - same_since >= _SAME_FOR) & (current > 1.5 * FAINT)
        state[(state == PointState.TRACKING) & stale & (voltage > NO_VOLTAGE) & ~table.has(Flag.SWEPT)] = (
            PointState.STALE
        )
        self._remember(table, order, start, state, gap, repeats, same_since)

        table = self._behind_optimisers(table)
        partners = self._partner_rows(table, order)
        found = Comparison(self._plant, expect, table, state, partners, self._same_plane(table, partners))
        stops = (found.state == PointState.OFF) & (voltage > 0.5) & (previous(current) > _AT_WORK) & unbroken
        stops &= previous(found.state * 1.0) == PointState.TRACKING
        rise = table.counter - previous(table.counter)
        counted = only(
            rise, ~unbroken & (rise >= 0) & (rise < gap / HOUR * self._plant.rated_power[table.which])
        )
        new = slice(start, None)

        def pair(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return one[new], other[new]

        return Seen(
            table[new],
            found.state[new],
            gap[new],
            span[new],
            (table.time - same_since)[new],
            found.daylight[new],
            found.sisters_light[new],
            found.light[new],
            found.warmth[new],
            pair(*found.by_sisters),
            pair(*found.nature),
            pair(*found.deviation),
            pair(
                *(only(log(each) - previous(log(each)), unbroken) for each in (table.current, table.voltage))
            ),
            found.beside_raised[new],
            stops[new],
            counted[new],
        )

    def _readable(self, table: Points, order: Indices) -> tuple[Indices, Points]:
        """Return each point's state as far as its own values show it, and the points without their signs."""
        plant, which = self._plant, table.which
        voltage, signed = np.abs(table.voltage), table.current / plant.imp[which]
        current = np.abs(table.current)
        impossible = (voltage > np.minimum(_IMPOSSIBLE * plant.vmp[which], _HIGHEST_VOLTAGE)) | (
            np.abs(signed) > _IMPOSSIBLE
        )
        registers = np.concatenate(_REGISTERS).round(2)
        impossible |= np.isin(current, registers) | (
            np.isin(voltage, registers) & (voltage > 1.5 * plant.vmp[which])
        )
        # A device that always counts the current as negative has only another convention.
        numbers = np.unique(which)
        forward = np.zeros(len(plant), bool)
        forward[numbers] = [self._memories[number].forward for number in numbers]
        positive = (signed > _AT_WORK) & (table.voltage > 0) & ~impossible
        seen = np.maximum.accumulate(np.where(positive[order], which[order], -1)) == which[order]
        backwards = np.zeros(len(table), bool)
        backwards[order] = seen | forward[which[order]]
        for number in np.unique(which[positive]).tolist():
            self._memories[number].forward = True
        missing = np.isnan(voltage + current) | table.has(Flag.FLAWED)
        state = np.select(
            [impossible, missing, backwards & (signed < _BACKWARDS) & (table.voltage > 0)],
            [PointState.IMPOSSIBLE, PointState.MISSING, PointState.REVERSED],
            PointState.TRACKING,
        )
        void = state != PointState.TRACKING
        current = np.where(backwards, np.maximum(table.current, 0.0), current)
        return state, replace(table, voltage=only(voltage, ~void), current=only(current, ~void))

    def _behind_optimisers(self, table: Points) -> Points:
        behind = table.has(Flag.OPTIMISERS) | self._plant.optimisers[table.which]
        if not behind.any():
            return table
        power = table.voltage * table.current
        current = np.where(behind & (power > 0), self._plant.current_of(table.which, power), table.current)
        voltage = np.where(behind & (power > 0), power / np.maximum(current, 1e-9), table.voltage)
        flags = np.where(behind, table.flags | Flag.OPTIMISERS, table.flags)
        return replace(table, voltage=voltage, current=current, flags=flags)

    def _partner_rows(self, table: Points, order: Indices) -> Indices:
        """Return the row of each partner's latest point, or -1 if it has had none lately."""
        _, ranks = np.unique(table.time, return_inverse=True)
        keys = table.which * (len(table) + 1) + ranks
        by_key = order[np.argsort(keys[order], kind="stable")]
        wanted = self._partners[table.which]
        rows = by_key[np.searchsorted(keys[by_key], wanted * (len(table) + 1) + ranks[:, None], "right") - 1]
        age = table.time[:, None] - table.time[rows]
        return np.where((table.which[rows] == wanted) & (age >= 0) & (age <= _SAME_WEATHER), rows, -1)

    def _same_plane(self, table: Points, partners: Indices) -> Mask:
        """Where the site file names no plane, equal readings show that one sensor serves both."""
        own, theirs = self._plane[table.which, None], self._plane[table.which[partners]]
        return np.asarray(
            (own == theirs) & ((own >= 0) | (table.irradiance[:, None] == table.irradiance[partners]))
        )

    def _remember(
        self,
        table: Points,
        order: Indices,
        start: int,
        state: Indices,
        gap: Floats,
        repeats: Indices,
        since: Floats,
    ) -> None:
        last = order[np.append(table.which[order[1:]] != table.which[order[:-1]], True)]
        for row in last[last >= start].tolist():
            sound = state[row] in (PointState.TRACKING, PointState.STALE)
            irradiance, temperature, counter = (
                None if np.isnan(each[row]) else float(each[row])
                for each in (table.irradiance, table.temperature, table.counter)
            )
            self._memories[table.which[row]].latest = LatestPoint(
                float(table.time[row]),
                float(table.voltage[row]) if sound else 0.0,
                float(table.current[row]) if sound else 0.0,
                float(filled(gap[row])),
                irradiance,
                int(table.flags[row]) | (0 if sound else Flag.FLAWED),
                int(repeats[row]),
                float(since[row]),
                counter,
                temperature,
            )


def span_of(gap: Floats, gap_before: Floats, interval: Floats) -> tuple[Floats, Mask]:
    """Return the seconds for which a point speaks, and whether those reach back to the point before."""
    usual = np.minimum(np.where(gap_before > 0, gap_before, interval), HOUR)
    unbroken = (gap > 0) & (gap <= np.minimum(np.maximum(3 * usual, _SHORT_GAP), _LONGEST_GAP))
    return np.where(unbroken, gap, usual), unbroken


def _as_points(latest: list[tuple[int, LatestPoint]]) -> Points:
    return Points.of_rows(
        [
            (number, at.time, at.voltage, at.current, at.irradiance, at.temperature, at.flags, at.counter)
            for number, at in latest
        ]
    )


def _runs(
    same: Mask, order: Indices, time: Floats, latest: list[tuple[int, LatestPoint]]
) -> tuple[Indices, Floats]:
    """Return how often each point's values have repeated, and since when."""
    places = np.arange(len(order))
    first = np.maximum.accumulate(np.where(same[order], 0, places))
    earlier, began = np.zeros(len(order), np.intp), time.copy()
    earlier[: len(latest)] = [point.repeats for _, point in latest]
    began[: len(latest)] = [point.same_since for _, point in latest]
    repeats, since = np.empty(len(order), np.intp), np.empty(len(order))
    repeats[order], since[order] = places - first + earlier[order[first]], began[order[first]]
    return repeats, since
