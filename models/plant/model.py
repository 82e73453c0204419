"""The plant model. In logarithms, for each input and hour:

    current = datasheet + light of its plane + signature(light, hour) + changes + residual
    voltage = datasheet + warmth of the site + signature(light, hour) + changes + residual

The light and the warmth are the common weather. Nobody is trusted to know it: it is the middle of what all
*members* say, and a sensor is a member like any array, with a signature and changes of its own. An hour in
which an array lies in its usual shade does not count. `fitting.py` finds all of this afresh from some weeks
of the record, given the changes that are known. A new change then shows as a step in a member's residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.plant.layout import Plant
from models.plant.memory import Change, Quantity
from models.plant.record import Column, Hours
from models.plant.robust import (
    any_of,
    filled,
    log,
    mean,
    median,
    only,
    quantile,
    ratio,
    scatter,
)
from models.types import Floats, Indices, Mask

LIGHT_KNOTS = np.array([50.0, 110.0, 250.0, 550.0, 900.0])  # W/m², at which the signature is given
_KNOT_LEVELS = np.log(LIGHT_KNOTS)
GOOD_KNOTS = slice(2, 4)  # those that make a member's level
DIMMEST = 35.0  # W/m²; in less light, trackers wander and meters read their offsets
_FULL_WEIGHT = 400.0  # W/m², from which an hour counts in full
MOSTLY = 0.8  # of an hour, that an input must have tracked for it to count
_LOWEST_VOLTAGE = 0.2  # of the rated; below it the inverter has not started
_RESTING = -0.3  # of the voltage: so far below the usual, in dim light, the inverter is at rest
_SHORT_DAY = 11  # hours
_LEAST_SCATTER: dict[Quantity, float] = {"current": 0.006, "voltage": 0.003}
SAME_SENSOR: dict[Quantity, float] = {"irradiance": 2.0, "temperature": 0.15}  # W/m² and K


@dataclass(frozen=True)
class Panel:
    """The members that share one weather, in one quantity. Arrays have the axes member, day and hour."""

    quantity: Quantity
    inputs: Indices  # the input that each member is, or whose sensor it is
    sensor: Mask
    sensitivity: Floats  # to the common weather
    values: Floats  # against the datasheet, less the known changes
    light: Floats  # W/m²
    common: Floats  # by day and hour
    by_light: Floats  # the signature, by member and knot
    by_hour: Floats  # and by member and hour of the day
    usable: Mask  # the hours that speak for the member's level
    drift: Floats  # how far each member's level lies from the remembered one

    @cached_property
    def residual(self) -> Floats:
        return self.values - self.expected(self.light, self.common)

    def expected(self, light: Floats, common: Floats) -> Floats:
        signature = along_light(self.by_light, light) + self.by_hour[:, None]
        return np.asarray(signature + self.sensitivity[:, None, None] * common)

    def quantity_of(self, member: int) -> Quantity:
        if not self.sensor[member]:
            return self.quantity
        return "irradiance" if self.quantity == "current" else "temperature"

    @cached_property
    def weights(self) -> Floats:
        """What each hour counts for. A dim one scatters more, and costs less."""
        chosen = self.usable & ~np.isnan(self.residual)
        # Where a member alone gave the weather, its residual is zero. That stands only for want of better.
        company = chosen & (chosen.sum(axis=0) > 1)
        chosen = np.where(company.sum(axis=2, keepdims=True) > 1, company, chosen)
        return np.where(chosen, np.minimum(self.light / _FULL_WEIGHT, 1.0) ** 1.5, 0.0)

    @cached_property
    def hour_scatter(self) -> Floats:
        """Of each member, in an hour of full weight."""
        spread = only(self.residual * np.sqrt(self.weights), self.weights > 0)
        found = scatter(spread.reshape(len(spread), -1))
        return np.fmax(found, _LEAST_SCATTER[self.quantity])

    @cached_property
    def days(self) -> Floats:
        """Each member's residual in each day."""
        return day_levels(self.residual, self.weights, self.hour_scatter[:, None, None])

    @cached_property
    def common_days(self) -> Floats:
        return day_levels(self.common, self.weights.max(axis=0), np.array(0.02))


@dataclass(frozen=True)
class PlantFit:
    """The model of some weeks. Arrays have the axes input, day and hour."""

    plant: Plant
    hours: Hours
    planes: list[Panel]  # of the current
    site: Panel  # of the voltage; its first members are the inputs
    known: tuple[Floats, Floats]  # what the changes do to current and voltage
    shortfall: Floats  # of the power, against the best member and the input's own best hours of the day
    light: Floats  # W/m², that the input should have had
    shaded: Mask
    capped: Mask  # it gave all that its inverter has ever taken

    def panels(self) -> list[Panel]:
        return [*self.planes, self.site]

    def plane_of(self, number: int) -> tuple[Panel, int]:
        """Return an input's plane, and its place among the members."""
        return next(
            (plane, int(found[0]))
            for plane in self.planes
            if len(found := np.flatnonzero(plane.inputs == number))
        )

    @cached_property
    def short_days(self) -> bool:
        """Whether it is winter, by the hours with any current on the longest day of the last week."""
        return bool(any_of(self.hours[Column.CHARGE] > 0, 0)[-7:].sum(axis=1).max() <= _SHORT_DAY)


@dataclass(frozen=True)
class HourlyValues:
    """The record as the model takes it."""

    light: Floats  # W/m², that each input's current implies once its known changes are taken out
    current: Floats  # the logarithm of that, in the hours that it has tracked
    voltage: Floats  # against the datasheet's in that light on a mild day, less the known changes
    known: tuple[Floats, Floats]


def read(plant: Plant, hours: Hours, changes: Sequence[Sequence[Change]]) -> HourlyValues:
    which = np.arange(len(plant))[:, None, None]
    tracked = hours[Column.TRACKING] >= MOSTLY * np.where(hours.covered > 0, hours.covered, np.inf)
    # An array that seems held from dawn to dusk has more voltage than it had, and that must be learnt.
    always_held = (hours[Column.HELD_CHARGE].sum(axis=2) > 20 * hours[Column.CHARGE].sum(axis=2))[..., None]
    held = always_held & (hours[Column.HELD] > 0)
    current = np.where(held, ratio(hours[Column.HELD_CHARGE], hours[Column.HELD]), hours.current)
    voltage = np.where(held, ratio(hours[Column.HELD_ENERGY], hours[Column.HELD_CHARGE]), hours.voltage)
    known = effect(changes, "current", hours, current), effect(changes, "voltage", hours, current)
    light = plant.light_of(which, current) * np.exp(-known[0])
    working = (plant.light_of(which, current) > DIMMEST / 5) & (voltage > _LOWEST_VOLTAGE * plant.vmp[which])
    deviation = log(voltage / plant.usual_voltage(which, light)) - known[1]
    has_voltage = working & (tracked | held) & (light >= DIMMEST) & ~plant.optimisers[which]
    # In next to no light, a meter's offset passes for current while the inverter rests at a low voltage.
    has_voltage &= (light > LIGHT_KNOTS[1]) | (deviation > _RESTING)
    return HourlyValues(light, only(log(light), working & tracked), only(deviation, has_voltage), known)


def effect(changes: Sequence[Sequence[Change]], quantity: Quantity, hours: Hours, current: Floats) -> Floats:
    """Return what each input's changes of one quantity add up to in each hour. Unsteady ones have no size."""
    total = np.zeros(current.shape)
    for number, own in enumerate(changes):
        for change in own:
            if (
                change.steady
                and change.quantity == quantity
                and (change.ended is None or change.ended > hours.first)
            ):
                total[number] += size_by_hour(change, hours, current[number])
    return total


def size_by_hour(change: Change, hours: Hours, current: Floats) -> Floats:
    """Return its size where it lasted, and 0 elsewhere."""
    size = change.size * filled(current) / change.amps if change.amps else change.size
    return np.where(lasting(change, hours), size, 0.0)


def lasting(change: Change, hours: Hours) -> Mask:
    return (hours.numbers >= change.began) & (hours.numbers < (change.ended or np.inf))


def planes_of(plant: Plant, hours: Hours) -> list[list[int]]:
    """Group the inputs that get the same light: by their `plane`, or else by equal readings of a sensor."""
    named: dict[str, list[int]] = {}
    for number, each in enumerate(plant.inputs):
        if each.plane is not None:
            named.setdefault(each.plane, []).append(number)
    others = [number for number, each in enumerate(plant.inputs) if each.plane is None]
    return [*named.values(), *sharing_a_sensor(hours.irradiance, others, SAME_SENSOR["irradiance"])]


def along_light(knots: Floats, light: Floats) -> Floats:
    """Return values that are given at LIGHT_KNOTS for each row, at that row's light."""
    # The rows are laid end to end, so that one interpolation serves all.
    apart = 10.0 * np.arange(len(knots))
    level = np.log(np.fmin(np.fmax(light, LIGHT_KNOTS[0]), LIGHT_KNOTS[-1]))
    level += apart.reshape(-1, *[1] * (level.ndim - 1))
    return np.asarray(np.interp(level, (apart[:, None] + _KNOT_LEVELS).ravel(), knots.ravel()))


def day_levels(values: Floats, weights: Floats, spread: Floats) -> Floats:
    """Return each day's weighted mean, in which no stray hour counts for more than two `spread`s."""
    middle = median(only(values, weights > 0))[..., None]
    level = mean(np.clip(values, middle - 2 * spread, middle + 2 * spread), weights)
    return only(level, (weights > 0).sum(axis=-1) >= 2)


def by_input(planes: Sequence[Panel], values: Sequence[np.ndarray]) -> np.ndarray:
    """Put the planes' values for their arrays back in the order of the inputs."""
    order = np.concatenate([plane.inputs[~plane.sensor] for plane in planes])
    rows = np.concatenate([each[~plane.sensor] for plane, each in zip(planes, values, strict=True)])
    return np.asarray(rows[np.argsort(order)])


def sharing_a_sensor(readings: Floats, numbers: list[int], within: float) -> list[list[int]]:
    """Group the inputs whose readings are those of one sensor."""
    groups = []
    while numbers:
        apart = quantile(np.abs(readings[numbers] - readings[numbers[0]]).reshape(len(numbers), -1), 0.75)
        groups.append([each for each, gap in zip(numbers, apart, strict=True) if gap < within] or numbers[:1])
        numbers = [each for each in numbers if each not in groups[-1]]
    return groups
