"""Fits the model of `model.py` to some weeks of the record, by medians, which no outlier moves.

The common weather is the middle of the members, and a signature the middle of what a member has left. That is
done twice: with every hour, which shows the shade, and then without the hours that shade or clipping spoil.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.physics.peaks import usual_temperature
from models.plant.layout import HEAT, Plant
from models.plant.memory import Change, InputMemory, Quantity
from models.plant.model import (
    DIMMEST,
    GOOD_KNOTS,
    LIGHT_KNOTS,
    MOSTLY,
    SAME_SENSOR,
    HourlyValues,
    Panel,
    PlantFit,
    along_light,
    by_input,
    effect,
    lasting,
    planes_of,
    read,
    sharing_a_sensor,
)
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
    upper_median,
)
from models.plant.shade import shaded_hours
from models.types import Floats, Indices, Mask

_KNOT_EDGES = np.sqrt(LIGHT_KNOTS[:-1] * LIGHT_KNOTS[1:])
_FEW = 3  # hours; a part of the signature that rests on so many counts by half
_WARMER_HOURS = 0.04  # by so much the weather alone can lower the voltage within a day
_NEAR_CAP, _CLIPPED = 0.04, 0.02  # an hour so near an input's top that lacks so much was clipped
_FLAT, _FLAT_HOURS = 0.015, 3  # the sun alone keeps the power so near to a day's top for fewer hours
_OVERCAST = 100.0  # W/m²; in less light, no shadow takes voltage
_COVERED = 0.3  # of the current; an input that lacks so much beside its sisters is covered
_UNSHADED = 0.65  # the quantile that is usual while the shade is not known, since that only takes


def fit(
    plant: Plant, hours: Hours, memories: Sequence[InputMemory], learn_days: int | None = None
) -> PlantFit:
    """Fit the model. The signature is learnt from the first `learn_days`, where those have enough to say."""
    changes = [memory.changes for memory in memories]
    seen = read(plant, hours, changes)
    drafts = [_plane(hours, seen, changes, group) for group in planes_of(plant, hours)]
    drafts.append(_site(plant, hours, seen, changes))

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
    # Clipping raises the voltage, also where all inputs clip alike and no shortfall shows.
    spoilt = spoilt & (light >= _OVERCAST) | covered | capped & _flat_top(hours)
    site = _fitted(drafts[-1], hours, memories, learn_days, (spoilt, site))
    return PlantFit(plant, hours, planes, site, seen.known, shortfall, light, shaded, capped)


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
    whole = covered >= MOSTLY * covered.max(axis=0)
    values, inputs = only(seen.current[group], whole), group
    sensed = whole & (hours[Column.IRRADIATION_TIME][group] >= MOSTLY * covered)
    if (reading := log(median(only(hours.irradiance[group], sensed), axis=0))).size and np.isfinite(
        reading
    ).any():
        own = effect([changes[group[0]]], "irradiance", hours, reading[None])
        values, inputs = np.concatenate([values, reading - own]), [*group, group[0]]
    sensor = np.arange(len(inputs)) >= len(group)
    return _Draft("current", np.array(inputs), sensor, np.ones(len(inputs)), values, None)


def _site(plant: Plant, hours: Hours, seen: HourlyValues, changes: Sequence[Sequence[Change]]) -> _Draft:
    probed = np.flatnonzero(np.isfinite(hours.temperature).any(axis=(1, 2))).tolist()
    groups = sharing_a_sensor(hours.temperature, probed, SAME_SENSOR["temperature"])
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
    heard = only(said, usable & sound[:, None, None])
    if before:
        common = _middle(heard, before[1].hour_scatter)
    elif draft.quantity == "voltage":  # a plain median of two would lie half way to a shaded one
        common = upper_median(heard)
    else:
        common = median(heard, axis=0)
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


def _middle(said: Floats, spread: Floats) -> Floats:
    """Return the mean of the members that lie near their median."""
    middle = median(said, axis=0)
    if len(said) < 3:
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


def _flat_top(hours: Hours) -> Mask:
    """Find the days on which an input's power stayed at its top for hours."""
    power = filled(ratio(hours.produced, hours.covered))
    at_top = power > (1 - _FLAT) * power.max(axis=2, keepdims=True)
    return np.asarray(at_top.sum(axis=2, keepdims=True) >= _FLAT_HOURS)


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
