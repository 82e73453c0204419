"""Keeping each input's list of changes: opening one, sizing it, and ending it when it is undone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from models.plant import naming
from models.plant.memory import Change, InputMemory, Tally
from models.plant.model import DIMMEST, GOOD_KNOTS, Panel, PlantFit, day_levels, size_by_hour
from models.plant.robust import mean, median, only, quantile, ratio
from models.plant.sky import sky_of
from models.plant.steps import (
    BEFORE,
    LEAST,
    Step,
    is_followed,
    levels_around,
    steps_in,
    steps_in_the_dark,
    weather_step,
)

_GONE = 0.35  # a fault has gone when no more than this share of it is left
_MATCH = 0.4  # a step within this share of a change's size undoes it
_SETTLES = 21 * 24  # hours after which a gain is the array's nature
_GRADUAL_DAYS = 9  # without its fault, before that ends with no step; any step is blamed sooner
_STILL_DAYS, _STILL = 3, 0.2  # for so many days, nearly all hours lie within this share of a steady loss
_SAME_SEASON = 35 * 24  # hours for which the weather before a change says what it would be now
_SEASON = 0.045  # by so much the weather can raise the voltage meanwhile
_YEAR = 8766  # hours
_SWAPPED = 0.03  # two inputs have traded voltages if each is this near to the other's old one
# A loss that only the clear sky shows: so large, on so many clear days, with none brighter for so long
_BY_SKY, _CLEAR_DAYS, _DULL_SPELL, _ALIKE = -0.42, 3, 10, 0.06


def take_steps(fit: PlantFit, panel: Panel, memories: Sequence[InputMemory]) -> bool:
    """Open or end a change for each step that has lasted, and return whether there was any."""
    for steps in steps_in(fit, panel, memories):
        shapes = [(step, shape) for step in steps if (shape := naming.shape_of(fit, step))]
        lasting = [(step, shape) for step, shape in shapes if naming.has_lasted(fit, step, shape)]
        if lasting and _swapped(fit, shapes, memories):
            return True
        # Those that made the same step are taken together, though some may have had fewer hours.
        if lasting and len(steps) > 1:
            onset = int(np.median([step.onset for step, _ in lasting]))
            lasting = [
                (step.dated(onset) if abs(step.onset - onset) < 48 else step, shape)
                for step, shape in shapes
                if shape.always and any(_alike(shape, other) for _, other in lasting)
            ]
        if sum(_take(fit, step, shape, memories[step.number]) for step, shape in lasting):
            return True
    return False


def take_steps_in_the_dark(fit: PlantFit, memories: Sequence[InputMemory]) -> bool:
    """Open a change for each loss of voltage that the first sunny days show. Return whether there was any."""
    for steps in steps_in_the_dark(fit, memories):
        taken = False
        for step in steps:
            memory, shape = memories[step.number], naming.shape_of(fit, step)
            lasting = shape and shape.size < 0 and shape.steady and naming.has_lasted(fit, step, shape)
            news = step.reference != "past" and not memory.open_changes(step.quantity)
            if shape and lasting and news and _take(fit, step, shape, memory):
                _leave_out_before(fit, step, memory)
                taken = True
        if taken:
            return True
    return False


def _leave_out_before(fit: PlantFit, step: Step, memory: InputMemory) -> None:
    """Nobody knows how the input stood in the hours before this step, so they must not teach the model."""
    began, ended = fit.hours.first, fit.hours.first + step.onset
    memory.changes.append(Change(step.quantity, began, -step.size, None, step.reference, ended, steady=False))


def _alike(one: naming.StepShape, other: naming.StepShape) -> bool:
    return one.steady == other.steady and abs(one.size / other.size - 1) < _MATCH / 2


def _take(fit: PlantFit, step: Step, shape: naming.StepShape, memory: InputMemory) -> bool:
    hour, own = fit.hours.first + step.onset, memory.open_changes(step.quantity)
    if any(not each.steady or each.began > hour - 12 for each in own):
        return False  # `follow` has it
    if undone := _undone(fit, step, own):
        for change in undone:
            change.ended = hour
        return True
    # A gain counts only if a loss of its size would, or chance would whittle a fault away.
    array = fit.plant.inputs[step.number].array
    if step.quantity == "voltage" and 0 < shape.size < max(
        naming.least_short(array, False), 2 * LEAST["voltage"]
    ):
        return False
    if faults := [each for each in own if each.kind and shape.size > 0]:
        # A part has been mended. Of dirt, the alarm stands until it is washed off.
        change = min(faults, key=lambda each: each.size)
        if change.size + shape.size < -LEAST[step.quantity]:
            _resize(memory, change, change.size + shape.size, hour)
        else:
            change.ended = hour
        return True
    if (new := naming.name(fit, step, shape)) is None:
        return False
    if step.quantity == "current" and shape.size > naming.COVERED and memory.accepted_at is None:
        # No array gains so much. Something has come off it that nobody saw come, as snow on dull days does.
        _leave_out_before(fit, step, memory)
        memory.levels.pop("current", None)
        return True
    covered = any(not each.steady for each in memory.open_changes("current"))
    if covered and new.quantity == "voltage":
        return False
    if memory.accepted_at is not None and hour <= memory.accepted_at:
        new.accepted = hour
    memory.changes.append(new)
    return True


def _undone(fit: PlantFit, step: Step, changes: list[Change]) -> list[Change]:
    """Return the changes whose end would give this step, hour by hour; none if no choice of them would."""
    weights = step.panel.weights[step.member].ravel()[step.onset :]
    deviation, current = step.deviation.ravel()[step.onset :], fit.hours.current[step.number]
    sizes = [size_by_hour(each, fit.hours, current).ravel()[step.onset :] for each in changes]
    best, least = [], _MATCH
    for count in {1, 2, len(changes)}:
        for choice in combinations(range(len(changes)), count) if count else ():
            size = np.sum([sizes[each] for each in choice], axis=0)
            left = float(ratio(mean(np.abs(deviation + size), weights), mean(np.abs(size), weights)))
            if left < least:
                best, least = [changes[each] for each in choice], left
    return best


def _resize(memory: InputMemory, change: Change, size: float, hour: int) -> None:
    """Go on with another size. The past keeps the old one, and the alarm what that has cost."""
    change.ended = hour
    memory.changes.append(replace(change, began=hour, size=size, ended=None, tally=Tally()))


def _swapped(
    fit: PlantFit, shapes: list[tuple[Step, naming.StepShape]], memories: Sequence[InputMemory]
) -> bool:
    """Open a change on two inputs that have traded their voltages, and return whether two have."""
    moved = [(step, shape) for step, shape in shapes if step.quantity == "voltage"]
    for (one, fall), (other, rise) in ((a, b) for a in moved for b in moved if a[1].size < 0 < b[1].size):
        voltages = fit.hours.voltage[:, : one.day]
        before = float(np.log(median((voltages[one.number] / voltages[other.number]).ravel())))
        traded = max(abs(fall.size + before), abs(rise.size - before)) < max(_SWAPPED, 0.25 * before)
        if traded and not any(memories[step.number].open_changes("voltage") for step in (one, other)):
            for step, size, partner in ((one, -before, other), (other, before, one)):
                note = (
                    f"Its voltage is now what {fit.plant.names[partner.number]} had, and the other way "
                    "round: they seem swapped."
                )
                began = fit.hours.first + one.onset
                change = Change("voltage", began, float(size), "no_verdict", "sisters", note=note)
                memories[step.number].changes.append(change)
            return True
    return False


def follow(fit: PlantFit, memories: Sequence[InputMemory]) -> None:
    """Size the young changes better, and end those that have gone without a step."""
    now = int(fit.hours.numbers[-1, -1]) + 1
    for panel in fit.panels():
        for member, number in enumerate(panel.inputs.tolist()):
            memory = memories[number]
            for change in memory.open_changes(panel.quantity_of(member)):
                if change.kind is None and now - change.began > _SETTLES:
                    change.accepted = now
                elif change.reference == "sky":
                    _follow_sky(fit, panel, change)
                elif change.steady and change.began < now:
                    _follow_steady(fit, panel, member, memory, change)


def _company(panel: Panel, member: int) -> np.ndarray:
    """Return the hours in which another member has given the weather."""
    return np.asarray((np.delete(panel.weights, member, axis=0) > 0).any(axis=0))


def end_covers(fit: PlantFit, memories: Sequence[InputMemory]) -> bool:
    """End the unsteady changes that have gone, and return whether there was any."""
    covers = [
        (change, _end_of_cover(fit, panel, member, change))
        for panel in fit.panels()
        for member, number in enumerate(panel.inputs.tolist())
        for change in memories[number].open_changes(panel.quantity_of(member))
        if not change.steady
    ]
    for change, day in covers:
        if day is not None:
            change.ended = max(int(fit.hours.numbers[day, 0]), change.began + 1)
    return any(day is not None for _, day in covers)


def _end_of_cover(fit: PlantFit, panel: Panel, member: int, change: Change) -> int | None:
    """Snow, a wandering shadow and a loose probe have no one size. Return the day from which one is gone.

    That is so when the input is as before, or holds still at a smaller loss: a fault has then come under
    the cover, and shows as a step once the cover has ended.
    """
    light = panel.light[member]
    weights = np.where(_company(panel, member) & (light > 3 * DIMMEST), np.minimum(light / 400, 1.0), 0.0)
    left = panel.residual[member] + np.nan_to_num(panel.drift[member])
    # Its hours do not count in the fit, so with nobody else there is only the weather before it.
    alone = not weights[-BEFORE:].any()
    if alone and change.heat is not None and panel.quantity == "voltage":
        left = panel.values[member] - panel.expected(panel.light, np.array(change.heat))[member]
        weights = np.where(light > 3 * DIMMEST, 1.0, 0.0)
    weights = np.where(np.isnan(left) | (fit.hours.numbers < change.began), 0.0, weights)
    days = day_levels(left, weights, np.array(0.1))
    needed = {"current": 1, "voltage": 3}.get(change.quantity, 7)
    good = np.flatnonzero(np.isfinite(days) & (weights.sum(axis=1) > 1.5))
    limit = min(_GONE * abs(change.size), 2 * LEAST[change.quantity])
    if len(seen := good[-needed:]) == needed and (days[seen] * math.copysign(1, change.size) < limit).all():
        return int(seen[0])
    if alone or panel.sensor[member] or len(seen := good[-_STILL_DAYS:]) < _STILL_DAYS:
        return None
    hours = left[seen][(weights[seen] > 0.5) & ~fit.shaded[panel.inputs[member], seen]]
    level = float(median(days[seen]))
    smaller = level > (-naming.COVERED if change.quantity == "voltage" else change.size / 2)
    return int(seen[0]) if smaller and quantile(np.abs(hours - level), 0.8) < _STILL * abs(level) else None


def _follow_steady(fit: PlantFit, panel: Panel, member: int, memory: InputMemory, change: Change) -> None:
    hours, own = fit.hours, memory.open_changes(change.quantity)
    day = -((hours.first - change.began) // 24)  # the first whole one
    age = len(panel.common) - day
    if 0 < age <= BEFORE and day > 0 and change is own[-1] and change.reference != "datasheet":
        others = (other for other in range(len(panel.inputs)) if other != member)
        sound = [other for other in others if not _has_fault(panel, other, fit, day)]
        _size_again(fit, panel, member, change, day, sound)
    if change.ended or change.kind is None:
        return
    after = slice(max(day, 0), None)
    levels = only(panel.days[member], _company(panel, member).any(axis=1))[after] + panel.drift[member]
    seen = np.flatnonzero(np.isfinite(levels) & (panel.weights[member, after].sum(axis=1) > 2))
    if len(seen) >= _GRADUAL_DAYS:
        seen = seen[-_GRADUAL_DAYS:]
        back = float(np.sort(levels[seen] * -math.copysign(1, change.size))[1])
        if change.reference == "past":  # nobody saw it come, so the datasheets may say that it is not there
            own_level, *others = np.roll(panel.by_light[:, GOOD_KNOTS].mean(axis=1), -member)
            back = max(back, float(own_level - max(others)))
    else:
        # With nobody beside it, the weather before says what to expect, but only in the same season.
        since = (int(hours.numbers[-1, -1]) - change.began + _SAME_SEASON) % _YEAR
        levels = panel.common_days[after]
        seen = np.flatnonzero(np.isfinite(levels))[-BEFORE // 2 :]
        if change.reference != "past" or change.heat is None or since > 2 * _SAME_SEASON or len(seen) < 5:
            return
        back = float(median(levels[seen])) - change.heat
        back = (back + 0.05 * abs(change.size)) * (back > _SEASON)
    likeliest = min(own, key=lambda each: abs(each.size + math.copysign(back, -each.size)))
    if change is likeliest and abs(change.size) - back < max(
        _GONE * abs(change.size), LEAST[change.quantity] / 2
    ):
        change.ended = int(hours.numbers[after][seen[0], 0])


def _has_fault(panel: Panel, member: int, fit: PlantFit, day: int) -> bool:
    """Say whether a member has a step of its own near this day, and so is no reference for another's."""
    if panel.sensor[member]:
        return False
    known = fit.known[panel.quantity == "voltage"][panel.inputs[member], max(day - 2, 0) :]
    return bool(np.ptp(known.min(axis=1)) > 0)


def _size_again(fit: PlantFit, panel: Panel, member: int, change: Change, day: int, sound: list[int]) -> None:
    """More days measure a young change better. One that they shrink to nothing was never there."""
    before, after = levels_around(panel, day)
    steps = after - before
    if np.isfinite(references := median(steps[sound])):
        more = float(steps[member] - references)
    else:
        more = float(steps[member]) + weather_step(panel, day, BEFORE // 2)[1]
    latest = panel.days[member][np.isfinite(panel.days[member])][-1:]
    unnamed = "partial_shading" in change.alternatives  # as a step between two points is
    if (
        not unnamed
        and (
            np.abs(latest - before[member]) > max(_MATCH * abs(change.size), 1.5 * LEAST[change.quantity])
        ).any()
    ):
        return  # something else has happened since
    if "series_resistance" in (change.kind, *change.alternatives):
        _name_again(fit, panel, member, change, day, sound)
    elif abs(more) < _MATCH * abs(change.size):  # a large difference is a step of its own
        change.size += more
    array = fit.plant.inputs[panel.inputs[member]].array
    least = naming.least_short(array, change.reference == "past") * (change.kind == "short_circuit")
    if abs(change.size) < 0.75 * max(least, LEAST[change.quantity]):
        change.ended = int(fit.hours.numbers[-1, -1]) + 1
    elif change.kind == "short_circuit" and change.reference == "past":
        change.size = naming.in_whole_modules(array, change.size)


def _name_again(fit: PlantFit, panel: Panel, member: int, change: Change, day: int, sound: list[int]) -> None:
    """A short and a resistance are told apart by hours of different light, which the first days may lack."""
    number, before = int(panel.inputs[member]), levels_around(panel, day)[0]
    residual = panel.residual - np.nan_to_num(before)[:, None, None]
    base = median(only(residual, panel.weights > 0)[sound], axis=0)
    if not np.isfinite(base).any():
        return
    deviation = residual[member] - base + size_by_hour(change, fit.hours, fit.hours.current[number])
    step = Step(panel, member, change.size, 0.0, day, change.reference, 0.0, deviation)
    shape = naming.shape_of(fit, step)
    new = naming.name(fit, step, shape) if shape and shape.decided and shape.days > 1 else None
    if new is None or new.cause != "fault":
        return
    if abs(new.size / change.size - 1) < (1 if new.kind != change.kind else _MATCH):
        change.kind, change.alternatives = new.kind, new.alternatives
        change.size, change.amps = new.size, new.amps


def take_loss_of_sky(fit: PlantFit, plane: Panel, memories: Sequence[InputMemory]) -> bool:
    """Open a change on all arrays of a plane whose clear days have become far dimmer than they were."""
    day = len(plane.common) - _DULL_SPELL
    own = [memories[number] for number in plane.inputs]
    if plane.sensor.any() or any(memory.open_changes("current") for memory in own):
        return False
    if (sky := sky_of(plane, day)) is None or not (top := sky.brightest(slice(day, None))) < _BY_SKY:
        return False
    clear = sky.smooth[day:] & (sky.levels[day:] > top - _ALIKE)
    if clear.sum() < _CLEAR_DAYS or np.isfinite(sky.levels[day:]).sum() < 0.8 * _DULL_SPELL:
        return False
    size = float(median(sky.levels[day:][clear]))
    first = int(np.flatnonzero(sky.levels[:day] > size + _ALIKE)[-1]) + 1
    for number, memory in zip(plane.inputs.tolist(), own, strict=True):
        kind, others, cause = naming.of_current(fit.plant.inputs[number].array, size, True, False)
        # Only the sky has shown it, which is too little for a hazard's name.
        others = ("open_string",) if "open_string" in (kind, *others) else ()
        began = int(fit.hours.numbers[first, 0])
        change = Change("current", began, size, "low_current", "sky", cause=cause, alternatives=others)
        if memory.accepted_at is not None and began <= memory.accepted_at:
            change.accepted = began
        memory.changes.append(change)
    return True


def _follow_sky(fit: PlantFit, plane: Panel, change: Change) -> None:
    """Once the loss is made up for, a day that is brighter than the clear sky shows that it has gone."""
    day = len(plane.common) - _DULL_SPELL
    if (sky := sky_of(plane, day)) and (brighter := sky.levels[day:] > -change.size / 2).any():
        change.ended = max(int(fit.hours.numbers[day + np.argmax(brighter), 0]), change.began)


def remember_levels(fit: PlantFit, memories: Sequence[InputMemory]) -> None:
    """Let each member's level follow its signature, unless it has a fault that is measured from there."""
    for panel in fit.panels():
        levels, followed = panel.by_light[:, GOOD_KNOTS].mean(axis=1), is_followed(panel)
        seen = (panel.weights.sum(axis=2) > 1).any(axis=1)
        for member, number in enumerate(panel.inputs.tolist()):
            memory, quantity = memories[number], panel.quantity_of(member)
            settled = followed[member] and not memory.open_changes(quantity)
            if settled or (seen[member] and (quantity not in memory.levels or not memory.compared)):
                memory.levels[quantity] = round(float(levels[member]), 5)
