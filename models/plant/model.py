"""The plant model. In logarithms, for each input and hour:

    current = datasheet + light of its plane + signature(light, hour) + changes + residual
    voltage = datasheet + warmth of the site + signature(light, hour) + changes + residual

The light and the warmth are the common weather. Nobody is trusted to know it: it is the middle of what all
*members* say, and a sensor is a member like any array, with a signature and changes of its own. An hour in
which an array lies in its usual shade does not count. `fit` finds all of this afresh from some weeks of the
record, given the changes that are known. A new change then shows as a step in a member's daily residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.physics.peaks import usual_temperature
from models.plant.layout import HEAT, Plant
from models.plant.memory import Change, InputMemory, Quantity
from models.plant.record import Column, Hours
from models.plant.robust import (
    any_of,
    filled,
    log,
    mean,
    median,
    only,
    quantile,
    quantile_by_bin,
    ratio,
    scatter,
)
from models.plant.shade import shaded_hours
from models.types import Floats, Indices, Mask

LIGHT_KNOTS = np.array([50.0, 110.0, 250.0, 550.0, 900.0])  # W/m², at which the signature is given
_KNOT_LEVELS = np.log(LIGHT_KNOTS)
_KNOT_EDGES = np.sqrt(LIGHT_KNOTS[:-1] * LIGHT_KNOTS[1:])
GOOD_KNOTS = slice(2, 4)  # those that make a member's level
DIMMEST = 35.0  # W/m²; in less light, trackers wander and meters read their offsets
_FULL_WEIGHT = 400.0  # W/m², from which an hour counts in full
_MOSTLY = 0.8  # of an hour, that an input must have tracked for it to count
_LOWEST_VOLTAGE = 0.2  # of the rated; below it the inverter has not started
_RESTING = -0.3
_FEW = 3  # hours; a part of the signature that rests on so many counts by half
_WARMER_HOURS = 0.04  # by so much the weather alone can lower the voltage within a day
_NEAR_CAP, _CLIPPED = 0.04, 0.02  # an hour so near an input's top that lacks so much was clipped
_OVERCAST = 100.0  # W/m²; in less light, no shadow takes voltage
_COVERED = 0.3
_SHORT_DAY = 11  # hours
_UNSHADED = 0.65  # the quantile that is usual while the shade is not known, since that only takes
_LEAST_SCATTER: dict[Quantity, float] = {"current": 0.006, "voltage": 0.003}
_SAME_SENSOR: dict[Quantity, float] = {"irradiance": 2.0, "temperature": 0.15}  # W/m² and K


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
    tracked = hours[Column.TRACKING] >= _MOSTLY * np.where(hours.covered > 0, hours.covered, np.inf)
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


def fit(
    plant: Plant, hours: Hours, memories: Sequence[InputMemory], learn_days: int | None = None
) -> PlantFit:
    """Fit the model. The signature is learnt from the first `learn_days`, where those have enough to say."""
    changes = [memory.changes for memory in memories]
    seen = read(plant, hours, changes)
    drafts = [_plane(hours, seen, changes, group) for group in planes_of(plant, hours)]
    drafts.append(_site(plant, hours, seen, changes))

    # Once with every hour, to find the shade; then without the hours that it spoils.
    # Where any input may have been clipped, the first fit learns no signature.
    at_cap = _at_cap(hours)
    *planes, site = (
        _fitted(replace(draft, unsure=any_of(at_cap[draft.inputs], 0)), hours, memories, learn_days, None)
        for draft in drafts
    )
    shortfall, light = _shortfall(planes, site, len(plant))
    capped = at_cap & ~(site.residual[: len(plant)] < -_WARMER_HOURS)
    shaded = shaded_hours(only(shortfall, ~capped), light)
    spoilt = shaded | capped & (shortfall > _CLIPPED)
    planes = [
        _fitted(draft, hours, memories, learn_days, (spoilt, first))
        for draft, first in zip(drafts, planes, strict=False)
    ]
    # Snow or shade that takes much of the current moves the voltage anywhere.
    covered = by_input(planes, [_behind(plane) for plane in planes]) > _COVERED
    spoilt = spoilt & (light >= _OVERCAST) | covered
    site = _fitted(drafts[-1], hours, memories, learn_days, (spoilt, site))
    return PlantFit(plant, hours, planes, site, seen.known, shortfall, light, shaded, capped)


def planes_of(plant: Plant, hours: Hours) -> list[list[int]]:
    """Group the inputs that get the same light: by their `plane`, or else by equal readings of a sensor."""
    named: dict[str, list[int]] = {}
    for number, each in enumerate(plant.inputs):
        if each.plane is not None:
            named.setdefault(each.plane, []).append(number)
    others = [number for number, each in enumerate(plant.inputs) if each.plane is None]
    return [*named.values(), *_sharing(hours.irradiance, others, _SAME_SENSOR["irradiance"])]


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


@dataclass(frozen=True)
class _Draft:
    """A panel before it is fitted."""

    quantity: Quantity
    inputs: Indices
    sensor: Mask
    sensitivity: Floats
    values: Floats
    light: Floats | None  # None where it is the common weather itself
    unsure: Mask | np.bool_ = np.False_  # by day and hour: those from which no signature is learnt


def _plane(hours: Hours, seen: HourlyValues, changes: Sequence[Sequence[Change]], group: list[int]) -> _Draft:
    # The mean of a part of an hour is of other light than that of the whole.
    covered = hours.covered[group]
    whole = covered >= _MOSTLY * covered.max(axis=0)
    values, inputs = only(seen.current[group], whole), group
    sensed = whole & (hours[Column.IRRADIATION_TIME][group] >= _MOSTLY * covered)
    if (reading := log(median(only(hours.irradiance[group], sensed), axis=0))).size and np.isfinite(
        reading
    ).any():
        own = effect([changes[group[0]]], "irradiance", hours, reading[None])
        values, inputs = np.concatenate([values, reading - own]), [*group, group[0]]
    sensor = np.arange(len(inputs)) >= len(group)
    return _Draft("current", np.array(inputs), sensor, np.ones(len(inputs)), values, None)


def _site(plant: Plant, hours: Hours, seen: HourlyValues, changes: Sequence[Sequence[Change]]) -> _Draft:
    probed = np.flatnonzero(np.isfinite(hours.temperature).any(axis=(1, 2))).tolist()
    groups = _sharing(hours.temperature, probed, _SAME_SENSOR["temperature"])
    values, light = [seen.voltage], [seen.light]
    for group in groups:
        lit = median(seen.light[group], axis=0)[None]
        warmth = HEAT * (median(hours.temperature[group], axis=0) - usual_temperature(lit))
        values.append(only(warmth, lit >= DIMMEST) - effect([changes[group[0]]], "temperature", hours, lit))
        light.append(lit)
    inputs = np.array([*range(len(plant)), *(group[0] for group in groups)])
    sensitivity = np.concatenate([plant.sensitivity, np.ones(len(groups))])
    sensor = np.arange(len(inputs)) >= len(plant)
    return _Draft("voltage", inputs, sensor, sensitivity, np.concatenate(values), np.concatenate(light))


def _sharing(readings: Floats, numbers: list[int], within: float) -> list[list[int]]:
    """Group the inputs whose readings are those of one sensor."""
    groups = []
    while numbers:
        apart = quantile(np.abs(readings[numbers] - readings[numbers[0]]).reshape(len(numbers), -1), 0.75)
        groups.append([each for each, gap in zip(numbers, apart, strict=True) if gap < within] or numbers[:1])
        numbers = [each for each in numbers if each not in groups[-1]]
    return groups


def _fitted(
    draft: _Draft,
    hours: Hours,
    memories: Sequence[InputMemory],
    learn_days: int | None,
    before: tuple[Mask, Panel] | None,
) -> Panel:
    """Find the common weather, and then each member's signature. `before` is the shade and the first fit."""
    values, scale, count = draft.values, draft.sensitivity[:, None, None], len(draft.values)
    levels, sound, usable = _standing(draft, hours, memories)
    if before:
        shaded, first = before
        usable &= ~(shaded[draft.inputs] & ~draft.sensor[:, None, None])
        guess, said = first.by_light, (values - along_light(first.by_light, first.light)) / scale
    else:
        # A newcomer is put level with those whose levels are remembered, or else with the middle one.
        anchored = ~np.isnan(levels) if np.isfinite(values[~np.isnan(levels)]).any() else np.ones(count, bool)
        rough = median((values - filled(levels)[:, None, None])[anchored] / scale[anchored], axis=0)
        start = filled(filled(levels, median((values - scale * rough).reshape(count, -1))))
        guess, said = start[:, None] + 0 * LIGHT_KNOTS, (values - start[:, None, None]) / scale
    common = _middle(only(said, usable & sound[:, None, None]), before and before[1].hour_scatter)
    if not sound.all():  # those with an open change speak only where nobody else does
        common = filled(common, median(only(said, usable), axis=0))
    light = np.broadcast_to(np.exp(common), values.shape) if draft.light is None else draft.light
    usable &= light >= DIMMEST

    # Against a weather that it alone has given, a member's difference would be zero.
    company = (usable & ~np.isnan(values)).sum(axis=0) >= 2
    difference = only(values - scale * common, usable & company & ~draft.unsure)
    if learn_days is not None:
        early = np.arange(values.shape[1]) < learn_days
        enough = np.isfinite(difference[:, early]).any(axis=2).sum(axis=1) >= 2 * _FEW
        difference = only(difference, early[:, None] | ~enough[:, None, None])
    # The current's signature is flat in bright light, so that it cannot learn an inverter's clipping.
    by_light, by_hour = _signature(
        difference - along_light(guess, light), light, draft.light is None, 0.5 if before else _UNSHADED
    )
    by_light += guess
    if draft.light is not None:
        by_light, by_hour, common = _without_sunshine(
            by_light, by_hour, common, light, draft.sensitivity, 0.5 if before else _UNSHADED
        )
    # Weather and signatures could trade any constant. The sound members stay, in the middle, where they were.
    drift = by_light[:, GOOD_KNOTS].mean(axis=1) - levels
    present = np.isfinite(values).any(axis=(1, 2))
    anchors = only(drift / draft.sensitivity, present & (sound if (sound & present).any() else True))
    shift = float(filled(median(anchors)))
    return Panel(
        draft.quantity,
        draft.inputs,
        draft.sensor,
        draft.sensitivity,
        values,
        light,
        common + shift,
        by_light - shift * draft.sensitivity[:, None],
        by_hour,
        usable,
        drift - shift * draft.sensitivity,
    )


def _standing(draft: _Draft, hours: Hours, memories: Sequence[InputMemory]) -> tuple[Floats, Mask, Mask]:
    """Return each member's remembered level, whether it has no open fault, and the hours that it counts."""
    sensor: Quantity = "irradiance" if draft.quantity == "current" else "temperature"
    levels, sound, usable = [], [], np.ones(draft.values.shape, bool)
    for member, (number, is_sensor) in enumerate(zip(draft.inputs, draft.sensor, strict=True)):
        memory, quantity = memories[number], sensor if is_sensor else draft.quantity
        levels.append(memory.levels.get(quantity, np.nan))
        sound.append(not any(each.kind for each in memory.open_changes(quantity)))
        for change in memory.changes:
            # Snow takes voltage as well as current, and an array's size says nothing of its hours.
            own = change.quantity == quantity or (change.quantity == "current" and not is_sensor)
            if own and not change.steady and (change.ended is None or change.ended > hours.first):
                usable[member] &= ~lasting(change, hours)
    return np.array(levels), np.array(sound), usable


def _middle(said: Floats, spread: Floats | None) -> Floats:
    """Return the median of the members or, once their scatter is known, the mean of those near it."""
    middle = median(said, axis=0)
    if spread is None or len(said) < 3:
        return middle
    # No member may outweigh the others just because it has been the median most often.
    sigma = np.maximum(spread, np.median(spread))[:, None, None]
    return filled(mean(said, 1 / (sigma**2 + (said - middle) ** 2 / 4), axis=0), middle)


def _signature(difference: Floats, light: Floats, flat_top: bool, share: float) -> tuple[Floats, Floats]:
    """Return each member's usual difference by light, and what is then left by hour of the day.

    `share` is the quantile that counts as usual for a light.
    """
    count, last = len(difference), len(LIGHT_KNOTS) - 1 - flat_top
    flat = difference.reshape(count, -1)
    level = filled(median(flat))[:, None]
    knot = np.searchsorted(_KNOT_EDGES[:last], filled(light).reshape(count, -1))
    bins = knot + len(LIGHT_KNOTS) * np.arange(count)[:, None]
    usual = _shrunk(*quantile_by_bin(flat - level, bins, count * len(LIGHT_KNOTS), share))
    by_light = level + usual.reshape(count, -1)[:, np.minimum(np.arange(len(LIGHT_KNOTS)), last)]
    left = difference - along_light(by_light, light)
    return by_light, _shrunk(median(left, axis=1), np.isfinite(left).sum(axis=1))


def _shrunk(usual: Floats, hours: Indices) -> Floats:
    return np.asarray(filled(usual) * hours / (hours + _FEW))


def _without_sunshine(
    by_light: Floats, by_hour: Floats, common: Floats, light: Floats, sensitivity: Floats, share: float
) -> tuple[Floats, Floats, Floats]:
    """Move what the warmth owes to the light and the hour into the signatures, so that days compare."""
    lit = median(light, axis=0)[None]
    within_day = common - filled(median(only(common, lit[0] >= LIGHT_KNOTS[1])), median(common))[:, None]
    shared, hourly = _signature(within_day[None], lit, False, share)
    shared -= shared[:, GOOD_KNOTS].mean()
    common = common - along_light(shared, lit)[0] - hourly
    return by_light + sensitivity[:, None] * shared, by_hour + sensitivity[:, None] * hourly, common


def _behind(plane: Panel) -> Floats:
    return np.asarray(np.fmax.reduce(plane.residual, axis=0) - plane.residual)


def _at_cap(hours: Hours) -> Mask:
    """Find the hours in which an input's power or current, or the site's power, was at its very top."""
    power = ratio(hours.produced, hours.covered)
    current = ratio(hours[Column.CHARGE] + hours[Column.HELD_CHARGE], hours.covered)
    capped = np.zeros(power.shape, bool)
    for values in (power, current, filled(power).sum(axis=0, keepdims=True)):
        top = quantile(filled(values).max(axis=2), 0.9)[:, None, None]
        capped |= (values > (1 - _NEAR_CAP) * top) & (top > 0)
    return capped


def _shortfall(planes: Sequence[Panel], site: Panel, count: int) -> tuple[Floats, Floats]:
    """Return by how much each input's power falls short in each hour, and the light that it should have."""
    shortfalls, lights = [], []
    voltage = site.values[:count] - along_light(site.by_light, site.light)[:count]
    # Against the other members and against its own day, so that shade on all of them shows too.
    beside = filled(site.residual + site.by_hour[:, None])
    beside -= np.maximum(quantile(only(beside, ~np.isnan(site.values)), 0.75, axis=0), 0.0)
    voltage = np.fmin(beside[:count], voltage - median(voltage)[..., None] + _WARMER_HOURS)
    for plane in planes:
        current = only(plane.residual + plane.by_hour[:, None], plane.usable)
        best = np.fmax(filled(quantile(current, 1.0 if len(current) < 5 else 0.8, axis=0)), 0.0)
        power = current - best + filled(voltage[plane.inputs])
        light = plane.light * np.exp(best)
        # A loss at every hour is a change, and no shade.
        good = filled(quantile(only(power, light >= LIGHT_KNOTS[1]), 0.7))[..., None]
        shortfalls.append(np.minimum(good, 0.0) - power)
        lights.append(light)
    return by_input(planes, shortfalls), by_input(planes, lights)
