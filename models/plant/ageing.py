"""Slow losses: the rate of ageing year on year, and a decline over months.

Both rest on one figure a day for each input: its current and voltage in bright hours, against the irradiance
sensor or else its sisters. Probes are left out, since they drift by more than the weather does over years.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.plant.layout import Plant
from models.plant.memory import Change, Decline, InputMemory
from models.plant.model import planes_of, read
from models.plant.record import Column, HourlyRecord, Hours
from models.plant.robust import filled, log, mean, median, only, quantile, ratio, running, scatter
from models.types import Floats, Mask

YEAR = 365  # days
DAYS_NEEDED = 2 * YEAR - 14  # every season must have been seen twice
FASTEST_USUAL = -0.01  # a year; warranties allow up to about 0.7 %
_BLOCK = 32  # days that are read at once
_BRIGHT = 300.0  # W/m²
_SEASONS = 12  # parts of the year, whose errors are taken to be independent
# Student's t for 95 %, by the number of those that have data; with fewer there is no rate
_STUDENT = {8: 2.36, 9: 2.31, 10: 2.26, 11: 2.23, 12: 2.2}
_SMOOTH = 10  # days on either side, over which a level is taken
# The least decline of power: against the same season or a twin, and else in another season. An array's
# current can then move by 8 % against another of like modules, and unlike ones differ in voltage as well.
_SAME_SEASON, _BESIDE_ITS_LIKE, _ANY_SEASON = 0.05, 0.095, 0.13
_SHORTEST = 45  # days that a decline takes
# The latest weeks and days, and the share of the days' decline that counts before the weeks bear it out
_WEEKS, _DAYS, _OF_DAYS = slice(-_SHORTEST, -_SMOOTH), slice(-_SMOOTH - 5, None), 0.7
_DIRT_RATE = 0.12  # of the current a year; a faster decline of it alone is dirt


@dataclass(frozen=True)
class Rate:
    """A yearly change of power, as a fraction."""

    rate: float
    uncertainty: float  # half the 95 % interval
    by_sensor: bool  # or else by the clear sky, which may itself grow hazier


@dataclass(frozen=True)
class Levels:
    """Logarithms by input and day, less the known faults."""

    first: int  # days since 1970
    planes: list[list[int]]
    faulty: Mask  # the input has a fault now, whose size is known too roughly for it to be others' measure
    current: Floats  # against the irradiance sensor; NaN without one
    beside: Floats  # against the middle of its sisters; NaN without any
    noon: Floats  # against nothing, in the middle of the day
    voltage: Floats  # against a mild day
    produced: Floats  # Wh, and no logarithm

    def since(self, day: int) -> "Levels":
        start = max(day - self.first, 0)
        parts = (
            each[:, start:] for each in (self.current, self.beside, self.noon, self.voltage, self.produced)
        )
        return Levels(self.first + start, self.planes, self.faulty, *parts)

    def days(self, number: int) -> int:
        """Return how many days lie between an input's first bright one and its last."""
        seen = np.flatnonzero(np.isfinite(self.noon[number]))
        return int(np.ptp(seen)) if len(seen) else 0

    def rate(self, number: int) -> Rate | None:
        """Return an input's rate of ageing; None if its record is too short or too patchy for one."""
        if self.days(number) < DAYS_NEEDED:
            return None
        if found := _year_on_year(self.current[number] + self.voltage[number]):
            return Rate(*found, by_sensor=True)
        # The clear sky gives the rate of the whole plane, and the sisters, far better, each one's share.
        plane = next(each for each in self.planes if number in each)
        voltage = median(self.voltage[plane], axis=0)
        clearest = median(running(self.noon[plane], 7, 0.9) - self.beside_or_zero[plane], axis=0)
        common = _year_on_year(clearest + running(voltage, 7))
        own = _year_on_year(self.beside_or_zero[number] + self.voltage[number] - voltage)
        if not (common and own):
            return None
        return Rate(common[0] + own[0], float(np.hypot(common[1], own[1])), by_sensor=False)

    @cached_property
    def beside_or_zero(self) -> Floats:
        alone = np.isnan(self.beside).all(axis=1, keepdims=True)
        return np.where(alone, 0.0, running(self.beside, 3))

    @cached_property
    def smoothed(self) -> tuple[Floats, Floats]:
        """The current against the best reference that there is, and the voltage against the other inputs."""
        sensed = np.isfinite(self.current).any(axis=1, keepdims=True)
        voltage = only(self.voltage - median(self.voltage, axis=0), np.isfinite(self.voltage).sum(axis=0) > 1)
        return _smoothed(np.where(sensed, self.current, self.beside)), _smoothed(voltage)

    def decline(self, number: int, since: int) -> tuple[Floats, Floats]:
        """Return, for each day, how far an input's current and voltage lie below the weeks from `since` on.

        Those that fell the least are taken to have stayed, since no array improves by itself.
        """
        place = min(max(since - self.first, 0) + _SMOOTH, self.noon.shape[1] - 1)
        current, voltage = (each - each[:, place, None] for each in self.smoothed)
        plane = next(each for each in self.planes if number in each)
        measures = (~self.faulty | (np.arange(len(current)) == number))[:, None]
        own, current, voltage = current[number], only(current, measures), only(voltage, measures)
        if not np.isfinite(self.current[number]).any():
            own = own - quantile(current[plane], 1.0 if len(plane) < 4 else 0.75, axis=0)
        return -own, quantile(voltage, 1.0 if len(voltage) < 4 else 0.6, axis=0) - voltage[number]

    def slow_losses(self, number: int, memory: InputMemory) -> dict[str, Floats]:
        """Return the logarithm of what dirt and ageing have slowly taken from an input, for each day."""
        days = self.first + np.arange(self.noon.shape[1])
        found = {"soiling": np.zeros(len(days)), "degradation": np.zeros(len(days))}
        for each in memory.declines:
            current, voltage = (_carried(part) for part in self.decline(number, each.began))
            lost = np.maximum(current if each.cause == "soiling" else current + voltage, 0.0)
            within = (days >= each.began) & (days < (each.ended or np.inf))
            found[each.cause] = np.where(within, lost, found[each.cause])
        if rate := self.rate(number):
            start = days[np.isfinite(self.noon[number])][0]
            by_rate = np.maximum(-rate.rate * (days - start) / YEAR, 0.0)
            found["degradation"] = np.maximum(found["degradation"], by_rate)
        return found


class History:
    """Reads the record into levels. It keeps the blocks of days that can no longer change."""

    def __init__(self, plant: Plant, record: HourlyRecord) -> None:
        self._plant, self._record = plant, record
        self._blocks: dict[int, tuple[object, list[list[int]], Floats]] = {}

    def levels(self, memories: Sequence[InputMemory], midnight: int, until: int) -> Levels:
        """Return the levels of all days before `until`. Days begin at the hour `midnight`."""
        first = (self._record.span[0] if self._record.span else until) // _BLOCK * _BLOCK
        # A washing or a sensor's slip is left in, so that dirt which comes and goes is no ageing.
        changes = [
            [each for each in memory.changes if each.kind or each.quantity == "voltage"]
            for memory in memories
        ]
        parts, planes = [np.zeros((5, len(self._plant), 0))], [[each] for each in range(len(self._plant))]
        for start in range(first, until, _BLOCK):
            hour, days = 24 * start + midnight, min(_BLOCK, until - start)
            bearing = [
                (number, each.began, each.size, min(each.ended or np.inf, hour + 24 * days))
                for number, own in enumerate(changes)
                for each in own
                if each.began < hour + 24 * days and (each.ended or np.inf) > hour
            ]
            key = hour, days, bearing
            if start not in self._blocks or self._blocks[start][0] != key:
                hours = self._record.hours(self._plant.names, hour, days)
                groups = planes_of(self._plant, hours)
                self._blocks[start] = key, groups, self._read(hours, groups, changes)
            planes = min(planes, self._blocks[start][1], key=len)
            parts.append(self._blocks[start][2])
        faulty = np.array([_has_fault(memory) for memory in memories])
        return Levels(first, planes, faulty, *np.concatenate(parts, axis=2))

    def forget(self) -> None:
        self._blocks.clear()

    def _read(self, hours: Hours, planes: list[list[int]], changes: list[list[Change]]) -> Floats:
        seen = read(self._plant, hours, changes)
        whole = hours[Column.TRACKING] >= 0.99 * hours.covered
        for number, own in enumerate(changes):
            for change in (each for each in own if _is_vague(each)):
                whole[number] &= (hours.numbers < change.began) | (hours.numbers >= (change.ended or np.inf))
        current = only(seen.current, whole)
        sensor, middle = np.full(current.shape, np.nan), np.full(current.shape, np.nan)
        for plane in planes:
            sensor[plane] = log(median(hours.irradiance[plane], axis=0))
            # Each is first put level with the others, so that one that is absent for a time moves nothing.
            rough = median(current[plane], axis=0)
            offsets = filled(median((current[plane] - rough).reshape(len(plane), -1)))[:, None, None]
            company = np.isfinite(current[plane]).sum(axis=0) > 1
            middle[plane] = only(median(current[plane] - offsets, axis=0) + np.median(offsets), company)
        light = np.exp(filled(sensor, filled(middle, current)))
        bright = whole & (light >= _BRIGHT)
        sunniest = np.argsort(filled(mean(light.reshape(-1, 24), axis=0)))[-3:]
        voltage = np.where(self._plant.optimisers[:, None, None], 0.0 * current, seen.voltage)
        # Current that is lost does not cool the cells, so the voltage is judged by the true light.
        which = np.arange(len(current))[:, None, None]
        voltage += np.log(
            self._plant.usual_voltage(which, seen.light) / self._plant.usual_voltage(which, light)
        )
        parts = (current - sensor, current - middle, voltage)
        by_sensor, beside, volts = (
            only(median(only(each, bright)), bright.sum(axis=2) >= 2) for each in parts
        )
        noon = log(ratio(np.exp(current[:, :, sunniest]).sum(axis=2), np.array(3.0)))
        return np.array([by_sensor, beside, noon, volts, hours.produced.sum(axis=2)])


def follow_declines(plant: Plant, levels: Levels, number: int, memory: InputMemory) -> float | None:
    """Open or end an input's decline, and return the share of its power that an open one takes."""
    today = levels.first + levels.noon.shape[1]
    seen = np.flatnonzero(np.isfinite(levels.noon[number]))
    if levels.days(number) < _SHORTEST:
        return None
    floor = max([levels.first + int(seen[0]), (memory.accepted_at or 0) // 24])
    floor = max([floor, *(each.ended for each in memory.declines if each.ended)])
    standing = next((each for each in memory.declines if each.ended is None), None)
    since = standing.began if standing else max(floor, today - YEAR - (_SHORTEST + 3 * _SMOOTH) // 2)
    current, voltage = map(_lasting, levels.decline(number, since))
    rate = levels.rate(number)
    years = (today - floor) / YEAR
    by_rate = -rate.rate * years if rate and rate.rate + rate.uncertainty < FASTEST_USUAL else 0.0
    lost = max(current + voltage, by_rate)
    if standing:
        # The season can hide a decline for months, so it takes a washing or a whole year to end one.
        washed = [
            each.began // 24
            for each in memory.changes
            if each.quantity == "current" and each.size > 0 and each.began // 24 > standing.began
        ]
        year = filled(np.add(*levels.decline(number, since)))[-YEAR // 2 :]
        if washed and current < _SAME_SEASON and (standing.cause == "soiling" or voltage < lost / 4):
            standing.ended, standing.cause = washed[-1], "soiling"
        elif lost < _SAME_SEASON / 3 and year.max() < _SAME_SEASON:
            standing.ended = today
        return None if standing.ended else float(-np.expm1(-max(lost, _SAME_SEASON / 3)))
    least = _SAME_SEASON
    like = plant.has_like(number)
    if today - since < YEAR and not (plant.twins(number) or (like and voltage > _SAME_SEASON)):
        least = _BESIDE_ITS_LIKE if like else _ANY_SEASON
    if levels.faulty[number]:
        least *= 2  # the size of that change is known only so well
    if lost < least or today - since < _SHORTEST:
        return None
    dirt = current > 3 * voltage and current * YEAR / (today - since - _SHORTEST + 1) > _DIRT_RATE
    memory.declines.append(Decline(floor if by_rate else since, "soiling" if dirt else "degradation"))
    return float(-np.expm1(-lost))


def _lasting(decline: Floats) -> float:
    """Return what has been there for weeks, or most of what has been for days: snow or a dull spell pass."""
    weeks, days = (float(filled(quantile(decline[part], 0.0))) for part in (_WEEKS, _DAYS))
    return max(weeks, min(_OF_DAYS * days, 3 * weeks)) if weeks > 0 else weeks


def note_washing(levels: Levels, number: int, memory: InputMemory, day: int) -> None:
    """A gain of current on this day shows that dirt had gathered, from the day when the array was best."""
    start = max([levels.first, day - YEAR, *((each.ended or day) for each in memory.declines)])
    before = levels.smoothed[0][number, start - levels.first : max(day - levels.first - _SMOOTH, 0)]
    if np.isfinite(before).any():
        # The last day near the top, since any of a level stretch would do.
        best = int(np.flatnonzero(before > np.nanmax(before) - 0.01)[-1])
        memory.declines.append(Decline(max(start + best - 2 * _SMOOTH, start), "soiling", day))


def _has_fault(memory: InputMemory) -> bool:
    return any(each.kind and each.reference != "datasheet" for each in memory.open_changes())


def _is_vague(change: Change) -> bool:
    """Say whether a change's size is too unsure to be taken out, so that its days must be left out."""
    return change.quantity != "temperature" and (not change.steady or change.reference == "sky")


def _smoothed(levels: Floats) -> Floats:
    enough = running(np.isfinite(levels) * 1.0, _SMOOTH, 0.8) > 0
    return only(running(levels, _SMOOTH), enough)


def _carried(values: Floats) -> Floats:
    """Fill the gaps in a row from either side."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))


def _year_on_year(levels: Floats) -> tuple[float, float] | None:
    """Return the yearly change of a daily level, and half its 95 % interval.

    Each part of the year is set against itself in other years, which takes out the season. The scatter
    between the parts gives the interval, so weather that lasts for weeks is allowed for.
    """
    years = -(-len(levels) // YEAR)
    table = np.pad(levels, (0, years * YEAR - len(levels)), constant_values=np.nan).reshape(years, YEAR)
    # The same day in every pair of years, so that the season's course within a part cancels too
    pairs = [(early, late) for late in range(years) for early in range(late)]
    slopes = []
    for days in np.array_split(np.arange(YEAR), _SEASONS):
        apart = np.array([table[late, days] - table[early, days] for early, late in pairs]).reshape(
            -1, len(days)
        )
        lags = np.array([late - early for early, late in pairs], float)
        counts = np.isfinite(apart).sum(axis=1)
        middle = median(apart)[:, None]
        reach = 2 * scatter(apart - middle)[:, None]
        apart = np.clip(apart, middle - reach, middle + reach)
        slopes.append(mean(only(mean(apart), counts >= 4) / lags, lags**2 * counts))
    known = np.array(slopes)[np.isfinite(slopes)]
    if len(known) not in _STUDENT:
        return None
    # One part that was under snow or scaffolding must not decide.
    known = np.clip(known, *np.sort(known)[[1, -2]])
    error = known.std(ddof=1) * (len(known) - 1) / (len(known) - 3) / np.sqrt(len(known))
    # Steady data have no scatter, but no instrument resolves 0.01 % a year.
    return float(np.expm1(known.mean())), float(max(_STUDENT[len(known)] * error, 1e-4))
