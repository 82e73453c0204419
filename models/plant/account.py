"""The energy account: what each input should have given in each hour, and where the difference went.

    expected = produced + outage + fault + shade + limited + soiling + snow + degradation + unexplained

Expected is what the plant model gives for the array when it is sound, unshaded and as new. An hour without
data is neither produced nor lost. The alarms take their energies from these same functions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from models.evidence.timing import HOUR
from models.plant.memory import Cause, Change, InputMemory
from models.plant.model import DIMMEST, PlantFit, along_light, by_input, lasting, size_by_hour
from models.plant.record import Column, Hours
from models.plant.robust import any_of, filled, mean, median, only, ratio
from models.types import Floats, Mask

CAUSES: tuple[Cause, ...] = get_args(Cause)
_INVERTERS_RUN = 80.0  # W/m²; in less light, no current is no outage
_FULL_DAY = 220.0  # W/m²
_LONGEST_BRIDGE = 7  # hours without a reference, over which the light is drawn from either side
_NO_VOLTAGE = 0.5  # of the rated; the light of day gives more
_SUN_UP, _LATE_POINT = 5.0, HOUR / 6  # degrees; and s that an hour may lack, as its points fall
# A counter stood still if it rose by less than this share of the expected, over so many lit hours.
_STOOD_STILL, _COUNTED_HOURS = 0.1, 3
_CLIPS = 0.015  # of the power: an inverter whose top hours lack less does not clip
_SWEPT: dict[Cause, Column] = {
    "fault": Column.SWEPT_FAULT,
    "shade": Column.SWEPT_SHADE,
    "soiling": Column.SWEPT_SOILING,
}


@dataclass(frozen=True)
class Books:
    """Energies in Wh, with the axes input, day and hour."""

    hours: Hours
    produced: Floats
    expected: Floats  # but for slow losses, which `ageing.py` adds
    lost: dict[Cause, Floats]
    assumed: Mask  # nothing showed the light, so that of an ordinary day stands in for it
    blind: Mask  # by input and day: it gave nothing, and nothing says what that cost
    unknown: Floats  # s of each hour without data
    compared: Mask  # a sister or a sensor showed the light
    by_change: dict[int, Floats]  # by the `id` of a change; these have the axes day and hour

    @property
    def unexplained(self) -> Floats:
        return np.asarray(self.expected - self.produced - sum(self.lost.values()))


def book(fit: PlantFit, memories: Sequence[InputMemory]) -> Books:
    hours = fit.hours
    produced = hours.produced - hours[Column.COUNTED_ENERGY] / HOUR
    lost: dict[Cause, Floats] = {cause: np.zeros(produced.shape) for cause in CAUSES}
    by_change = {}
    idle = hours[Column.HELD] + hours[Column.OFF]
    counted = _counted_gaps(hours)
    light, compared, assumed = _light(fit, (hours.covered > 0) | (counted > 0))
    # An hour of dawn is dark in part, and with no reference nothing says when its light came.
    sure = compared | _has_voltage(fit) | (produced.sum(axis=2, keepdims=True) <= 0)
    stopped = (idle > 0) & (light > np.where(sure, _INVERTERS_RUN, _FULL_DAY))
    # Where the light is too dim to tell, or is known only from the array itself, nothing is missing.
    power = _sound_power(fit, memories, light)
    sound = power * hours.covered / HOUR
    steady = np.array([_steady_faults(hours, number, each) for number, each in enumerate(memories)])
    whole = produced * np.exp(-steady)
    expected = np.where(((light > DIMMEST) & (idle == 0) | stopped) & np.isfinite(sound), sound, whole)
    expected = np.where(stopped, np.maximum(expected, whole), expected)
    rest = expected - whole

    def charge(cause: Cause, where: Mask | bool, share: Floats | float = 1.0) -> Floats:
        nonlocal rest
        amount = np.where(where, rest * share, 0.0)
        lost[cause] += amount
        rest = rest - amount
        return amount

    for number, memory in enumerate(memories):
        own = np.arange(len(memories))[:, None, None] == number
        for change in _losses(memory, hours):
            assert change.cause
            if change.steady:
                size = size_by_hour(change, hours, hours.current[number]) * _counts(change, hours)
                amount = filled(ratio(-size, -steady[number])) * (whole - produced)[number]
                lost[change.cause][number] += amount
            else:
                covered = own & lasting(change, hours) & _counts(change, hours)
                amount = charge(change.cause, covered & (rest > 0))[number]
            by_change[id(change)] = amount
    # An hour that was partly idle has lost no more to that than the idle part should have given.
    share = np.minimum(filled(ratio(2 * expected * filled(ratio(idle, hours.covered)), rest)), 1.0)
    charge("outage", stopped, share * filled(ratio(hours[Column.OFF], idle)))
    charge("limited", stopped & (hours[Column.HELD] > 0))
    clips = mean(only(ratio(rest, expected), fit.capped).reshape(len(rest), -1)) > _CLIPS
    clips |= (fit.capped & (hours[Column.HELD] > 0)).sum(axis=(1, 2)) >= 3
    charge("limited", fit.capped & compared & clips[:, None, None] & ~fit.shaded)
    charge("shade", fit.shaded & (rest > 0))

    # Sweeps show more than points do, so where there are any, their verdicts say what was lost.
    swept = hours[Column.SWEPT] > 0
    found = {cause: hours[column] / HOUR for cause, column in _SWEPT.items()}
    named = swept & (sum(found.values()) > 0)
    for cause in CAUSES:
        lost[cause] = np.where(named, found.get(cause, 0.0), lost[cause])
    expected = np.where(named, produced + sum(found.values()), expected)
    made, stood_still = _by_counter(hours, counted, np.where(light > _INVERTERS_RUN, filled(power), 0.0))
    lost["outage"] += stood_still
    blind = (idle.sum(axis=2) > HOUR) & (produced.sum(axis=2) <= 0) & np.isnan(light).all(axis=2)
    assumed &= stopped | (stood_still > 0)
    return Books(
        hours,
        produced + made,
        expected + made + stood_still,
        lost,
        assumed,
        blind,
        np.maximum(HOUR - hours.covered - counted, 0.0),
        compared,
        by_change,
    )


def _counted_gaps(hours: Hours) -> Floats:
    """Return each hour's seconds that have no data, but lie between two readings of an energy counter."""
    seconds = hours[Column.COUNTED_TIME].reshape(len(hours.covered), -1)
    gaps = np.zeros(seconds.shape)
    for number, hour in np.argwhere(seconds).tolist():
        gaps[number, max(hour - int(seconds[number, hour] // HOUR) - 1, 0) : hour + 1] = HOUR
    return np.maximum(gaps.reshape(hours.covered.shape) - hours.covered, 0.0)


def _by_counter(hours: Hours, gaps: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Return what a counter says was produced in the gaps, and what was lost where it stood still."""
    count = len(gaps)
    should, rose = (
        (power * gaps / HOUR).reshape(count, -1),
        hours[Column.COUNTED_ENERGY].reshape(count, -1) / HOUR,
    )
    seconds, made, lost = hours[Column.COUNTED_TIME].reshape(count, -1), rose.copy(), np.zeros(should.shape)
    for number, hour in np.argwhere(seconds).tolist():
        first = hour - int(seconds[number, hour] // HOUR) - 1
        gap = slice(max(first, 0), hour + 1)
        if first < 0 or np.count_nonzero(should[number, gap]) < _COUNTED_HOURS:
            continue
        share = rose[number, hour] / should[number, gap].sum()
        made[number, hour] -= rose[number, hour]
        made[number, gap] += share * should[number, gap]
        lost[number, gap] += (1 - share) * should[number, gap] * (share < _STOOD_STILL)
    return made.reshape(gaps.shape), lost.reshape(gaps.shape)


def missing_daylight(fit: PlantFit, books: Books) -> Floats:
    """Return the seconds of daylight for which there is no data."""
    return np.where(_daylight(fit) & (books.unknown > _LATE_POINT), books.unknown, 0.0)


def _daylight(fit: PlantFit) -> Mask:
    """Return the hours in which the sun is up or, with no place known, the plant is usually at work."""
    hours, location = fit.hours, fit.plant.location
    if location:
        heights = [location.elevation(HOUR * (each + 0.5)) for each in hours.numbers.ravel().tolist()]
        return np.array(heights).reshape(hours.numbers.shape) > _SUN_UP
    light = fit.plant.light_of(np.arange(len(fit.plant))[:, None, None], hours.current)
    usual = mean(only(filled(light).max(axis=0), any_of(hours.covered > 0, (0, 2))[:, None]), axis=0)
    return np.broadcast_to(usual > DIMMEST, hours.numbers.shape)


def _losses(memory: InputMemory, hours: Hours) -> list[Change]:
    return [each for each in memory.changes if each.cause and lasting(each, hours).any()]


def _counts(change: Change, hours: Hours) -> Mask:
    """Return the hours in which a change was a loss, and not yet the array's nature."""
    return hours.numbers < (np.inf if change.accepted is None else change.accepted)


def _steady_faults(hours: Hours, number: int, memory: InputMemory) -> Floats:
    """Return the logarithm of what is left of the input's power under its faults of a known size."""
    total = np.zeros(hours.numbers.shape)
    for change in _losses(memory, hours):
        if change.steady:
            total += size_by_hour(change, hours, hours.current[number]) * _counts(change, hours)
    return total


def _light(fit: PlantFit, has_data: Mask) -> tuple[Floats, Mask, Mask]:
    """Return the light on each input, whether another member showed it, and whether it is only assumed."""
    hours, lights, compared, assumed = fit.hours, [], [], []
    own = hours[Column.TRACKING] > 0
    part = only(fit.site.light[: len(own)], own)  # in the part of the hour that it tracked
    for plane in fit.planes:
        arrays = plane.inputs[~plane.sensor]
        offset = along_light(plane.by_light[~plane.sensor], part[arrays])
        common = filled(np.exp(plane.common), median(part[arrays] * np.exp(-offset), axis=0))
        common, guessed = _bridged(common, any_of(_has_voltage(fit)[arrays], 0), any_of(has_data[arrays], 0))
        light = np.broadcast_to(common, plane.values.shape)
        signature = along_light(plane.by_light, light) + plane.by_hour[:, None]
        lights.append(light * np.exp(signature))
        speaks = np.isfinite(plane.values) & plane.usable
        compared.append(speaks.sum(axis=0) - speaks > 0)
        assumed.append(np.broadcast_to(guessed, light.shape))
    return by_input(fit.planes, lights), by_input(fit.planes, compared), by_input(fit.planes, assumed)


def _has_voltage(fit: PlantFit) -> Mask:
    hours = fit.hours
    volts = ratio(hours[Column.OFF_VOLTAGE], hours[Column.OFF])
    return np.asarray((hours[Column.HELD] > 0) | (volts > _NO_VOLTAGE * fit.plant.vmp[:, None, None]))


def _bridged(light: Floats, has_voltage: Mask, has_data: Mask) -> tuple[Floats, Mask]:
    """Fill in the light where every member of a plane stood still, and say where that is a mere guess.

    A few hours are drawn from the hours on either side. Longer, it is that of the same hour on other days.
    """
    ordinary = mean(only(light, (light > DIMMEST).any(axis=1, keepdims=True)), axis=0)
    unknown = np.isnan(light) & has_data & (ordinary > _INVERTERS_RUN)
    if not unknown.any():
        return light, unknown
    light, guessed = light.copy(), np.zeros(light.shape, bool)
    for day in np.flatnonzero(unknown.any(axis=1)).tolist():
        known, wanted = np.flatnonzero((light[day] > 0) & (ordinary > DIMMEST)), np.flatnonzero(unknown[day])
        if not len(known):
            light[day, wanted], guessed[day, wanted] = ordinary[wanted], True
            continue
        clearness = np.interp(wanted, known, light[day, known] / ordinary[known])
        near = np.abs(wanted[:, None] - known).min(axis=1) <= _LONGEST_BRIDGE / 2
        # Without voltage at the edge of a dull day, it was dark.
        lit = has_voltage[day, wanted] | (clearness * ordinary[wanted] > _FULL_DAY)
        light[day, wanted], guessed[day, wanted] = only(clearness * ordinary[wanted], lit), ~near
    return light, guessed


def _sound_power(fit: PlantFit, memories: Sequence[InputMemory], light: Floats) -> Floats:
    """Return the power [W] of each input in this light, with its signature and without its faults."""
    plant, site, hours, count = fit.plant, fit.site, fit.hours, len(memories)
    which = np.arange(count)[:, None, None]
    days = filled(site.common_days, filled(median(site.common_days)))
    warmth = filled(site.common, days[:, None])
    lit = np.concatenate([light, site.light[count:]])
    deviation = np.where(plant.optimisers[which], 0.0, site.expected(lit, warmth)[:count])
    # Gains, and what the owner has accepted, are the array's nature.
    for number, memory in enumerate(memories):
        for change in memory.changes:
            if change.steady and change.quantity in ("current", "voltage") and lasting(change, hours).any():
                size = size_by_hour(change, hours, light[number] * plant.imp[number] / 1000)
                deviation[number] += size * (~_counts(change, hours) if change.cause else 1.0)
    return np.asarray(plant.usual_voltage(which, light) * np.exp(deviation) * light * plant.imp[which] / 1000)
