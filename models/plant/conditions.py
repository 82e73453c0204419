"""From an input's changes and its latest weeks to what is wrong with it now."""

import math
from dataclasses import replace

import numpy as np

from models.diagnosis.types import Finding
from models.evidence.timing import HOUR
from models.physics.array import Array
from models.plant import naming
from models.plant.account import Books
from models.plant.memory import RECURRING, Cause, Change, Condition, InputMemory, Tally
from models.plant.model import PlantFit
from models.plant.record import Column
from models.plant.robust import mean, only
from models.plant.shade import shadow_of
from models.types import Floats, Indices, Mask

_REFITTED = 14 * 24  # hours; what an older one cost is settled
_LATELY = 14  # days in which shade, stops and limits are counted
_QUIET = 21  # days without stops or limits that end their alarm
# Shade needs an alarm if it lately took this share of the energy, on so many days.
_SHADE_COST, _SHADE_DAYS = 0.02, 3
# It has gone after so many days with this light [W/m²] on which no hour lacked this share.
_SUNNY_DAYS, _SUNNY, _STILL_SHADED = 10, 500.0, 0.08
# Stops need an alarm if there are so many on so many days, or many on one, and they cost this share.
_STOPS, _STOP_DAYS, _MANY_STOPS, _STOPS_COST = 3, 2, 5, 0.01
# An array cannot be judged after so many days with so many hours of a good current, none at its maximum.
_IDLE_DAYS, _IDLE_HOURS, _GOOD_CURRENT = 5, 3, 0.25
# It is curtailed if held for so many hours on so many days. Above this share of its rating, that is clipping.
_HELD_HOURS, _HELD_DAYS, _CLIPPING = 2, 4, 0.45
_MIDDAY = slice(11, 15)  # hours of the plant's day


def follow_changes(array: Array, memory: InputMemory) -> None:
    """Bring the conditions that changes give in line with the open changes."""
    for kind in sorted({each.kind for each in memory.changes if each.kind}):
        key = "loose_probe" if kind == "sensor_fault" else kind
        changes, old = (
            [each for each in memory.open_changes() if each.kind == kind],
            memory.conditions.get(key),
        )
        ours = old is not None and old.reference is not None
        began = min(
            [HOUR * each.began for each in changes] + ([old.began] if old and ours else []), default=0.0
        )
        totals = [
            each.tally.total
            for each in memory.changes
            if each.kind == kind and HOUR * each.began >= began and each.tally.total is not None
        ]
        energy = round(sum(totals), 2) if totals else None
        if changes:
            memory.conditions[key] = _of_changes(array, key, changes, began, energy)
        elif ours:
            del memory.conditions[key]
            memory.final[key] = energy


def _of_changes(
    array: Array, key: str, changes: list[Change], began: float, energy: float | None
) -> Condition:
    first, size = changes[0], sum(each.size for each in changes)
    condition = Condition(key, began, first.cause, reference=first.reference, detail=changes[-1].note)
    if first.cause is None:
        return replace(condition, form="cold" if size > 0 else "warm") if key == "loose_probe" else condition
    return replace(
        condition,
        power_loss=round(-math.expm1(size), 4),
        energy_lost=energy,
        finding=naming.finding(array, changes),
        form=first.quantity,
    )


def follow_weeks(fit: PlantFit, books: Books, number: int, memory: InputMemory) -> None:
    """Bring all conditions that the nights decide in line with the latest fit, and add up their cost."""
    hours = fit.hours.numbers
    for change in memory.changes:
        if (lost := books.by_change.get(id(change))) is not None:
            _count(change.tally, lost, hours)
    follow_changes(fit.plant.inputs[number].array, memory)
    _note_weeks(books, number, memory)
    _follow_shade(fit, books, number, memory)
    _follow_stops(fit, books, number, memory)
    _follow_limits(fit, number, memory)
    _follow_idleness(fit, number, memory)
    for kind, condition in memory.conditions.items():
        if condition.cause and condition.reference is None and kind != "degradation":
            tally = memory.tallies.setdefault(kind, Tally(until=int(condition.began // HOUR)))
            _count(tally, books.lost[condition.cause][number], hours)
            memory.conditions[kind] = replace(condition, energy_lost=tally.total or None)
    for kind in memory.tallies.keys() - memory.conditions.keys():
        memory.final[kind] = memory.tallies.pop(kind).total


def _note_weeks(books: Books, number: int, memory: InputMemory) -> None:
    week = (books.hours.numbers[:, 12] // 24) // 7
    sums = [
        books.hours.covered[number].any(axis=1) * 1.0,
        *(each[number].sum(axis=1) for each in (books.produced, *(books.lost[cause] for cause in RECURRING))),
    ]
    for each in (int(week[-1]) - 1, int(week[-1])):
        memory.weeks[each] = tuple(round(float(values[week == each].sum()), 1) for values in sums)
    memory.weeks = {each: values for each, values in memory.weeks.items() if 0 <= week[-1] - each < 53}


def _count(tally: Tally, lost: Floats, hours: Indices) -> None:
    tally.total = round(tally.settled + float(lost[hours >= tally.until].sum()), 2)
    if (until := int(hours[-1, -1]) + 1 - _REFITTED) > tally.until:
        tally.settled = round(tally.settled + float(lost[(hours >= tally.until) & (hours < until)].sum()), 2)
        tally.until = until


def _follow_shade(fit: PlantFit, books: Books, number: int, memory: InputMemory) -> None:
    hours, shaded = fit.hours.numbers, fit.shaded[number]
    standing = next(
        (each for each in memory.conditions.values() if each.hours and each.cause == "shade"), None
    )
    shadow = shadow_of(shaded, fit.shortfall[number], fit.light[number], fit.site.residual[number])
    deep = np.flatnonzero((shaded & (fit.shortfall[number] > _STILL_SHADED)).any(axis=1))
    sunny = (fit.light[number, deep[-1] + 1 if len(deep) else 0 :] > _SUNNY).any(axis=1)
    if sunny.sum() >= _SUNNY_DAYS:
        memory.conditions.pop(standing.kind if standing else "", None)
        return
    if shadow is None:
        return
    lost, expected = books.lost["shade"][number], books.expected[number]
    first = int(deep[0])
    lately = slice(max(first, len(hours) - _LATELY), None)
    fresh = shadow.latest >= len(hours) - 2 and (deep >= lately.start).sum() >= _SHADE_DAYS
    fresh = fresh and lost[lately].sum() > _SHADE_COST * expected[lately].sum()
    kind = standing.kind if standing else "low_current" if shadow.turned else "partial_shading"
    if not standing and (not fresh or kind in memory.conditions):
        return
    start, end = (HOUR * float(hours[shadow.latest, 0] + each) for each in shadow.hours)
    power = float(mean(only(expected, shaded)[:, slice(*shadow.hours)].ravel()))
    memory.conditions[kind] = Condition(
        kind,
        standing.began if standing else HOUR * float(hours[first, 0]),
        "shade",
        round(shadow.depth, 4),
        finding=Finding("low_current" if kind == "low_current" else "partial_shading", 1.0),
        detail=fit.plant.location.sun_in_words((start + end) / 2) if fit.plant.location else None,
        hours=(start, end),
        expected_power=round(power, 1) if power > 0 else None,
        form="turned" if kind == "low_current" else None,
    )


def _follow_stops(fit: PlantFit, books: Books, number: int, memory: InputMemory) -> None:
    hours = fit.hours
    # A stop counts only if the inverter came back that day, as it does not after dusk.
    working = hours[Column.CHARGE][number] > 0.05 * fit.plant.imp[number] * hours.covered[number]
    later = np.cumsum(working[:, ::-1], axis=1)[:, ::-1] - working > 0
    stops = np.where(later, hours[Column.STOPS][number], 0.0)
    lately = stops[-_LATELY:].sum(axis=1)
    enough = lately.sum() >= _STOPS and np.count_nonzero(lately) >= _STOP_DAYS + (lately.max() < 2)
    idle = (hours[Column.OFF][number] > 0) & (np.cumsum(stops, axis=1) > 0) & later
    lost, expected = (each[number, -_LATELY:] for each in (books.lost["outage"], books.expected))
    often = (enough or lately.max() >= _MANY_STOPS) and lost[lately > 0].sum() > _STOPS_COST * expected.sum()
    _follow_habit(fit, memory, "dropouts", "outage", idle | (stops > 0), often)


def _follow_limits(fit: PlantFit, number: int, memory: InputMemory) -> None:
    hours = fit.hours
    low = hours.produced[number] < _CLIPPING * fit.plant.rated_power[number] * hours.covered[number] / HOUR
    held = low & (hours[Column.HELD][number] > hours.covered[number] / 2)
    # Without an hour of work in good light, it is a cold day, snow on part of the array, or new modules.
    worked = (fit.site.weights[number] > 0.5).any(axis=1)
    # A limit is reached when there is most to give. A low sun's shadow raises the voltage too.
    held &= (worked & (held.sum(axis=1) >= _HELD_HOURS) & held[:, _MIDDAY].any(axis=1))[:, None]
    _follow_habit(fit, memory, "curtailed", "limited", held, held[-_LATELY:].any(axis=1).sum() >= _HELD_DAYS)


def _follow_idleness(fit: PlantFit, number: int, memory: InputMemory) -> None:
    """An array that is never at its maximum cannot be judged, and that must not pass for health."""
    hours, old = fit.hours, memory.conditions.get("no_verdict")
    bright = hours[Column.HELD_CHARGE][number] > _GOOD_CURRENT * fit.plant.imp[number] * HOUR
    tracked = np.flatnonzero((hours[Column.CHARGE][number] > 0.1 * fit.plant.imp[number] * HOUR).any(axis=1))
    first = int(tracked[-1]) + 1 if len(tracked) else 0
    if old is None and (bright[first:].sum(axis=1) >= _IDLE_HOURS).sum() >= _IDLE_DAYS:
        memory.conditions["no_verdict"] = Condition(
            "no_verdict", HOUR * float(hours.numbers[first, 0]), form="idle"
        )
    elif old and old.form == "idle" and first == len(bright):
        del memory.conditions["no_verdict"]


def _follow_habit(
    fit: PlantFit, memory: InputMemory, kind: str, cause: Cause, hours: Mask, often: bool
) -> None:
    """Keep one standing condition for what the inverter does on many days."""
    old, numbers = memory.conditions.get(kind), fit.hours.numbers
    days = np.flatnonzero(hours.any(axis=1))
    if not hours[-_QUIET:].any():
        memory.conditions.pop(kind, None)
    elif old or (often and hours[-1].any()):
        counts = hours[-_QUIET:].sum(axis=0)
        usual = np.flatnonzero(counts >= counts.max() / 2)
        start = HOUR * float(numbers[days[-1], 0])
        began = old.began if old else HOUR * float(numbers[-_LATELY:][hours[-_LATELY:]].min())
        detail = (
            f"on {np.count_nonzero(days >= len(hours) - _QUIET)} of the last {min(len(hours), _QUIET)} days"
        )
        span = start + HOUR * float(usual[0]), start + HOUR * float(usual[-1] + 1)
        memory.conditions[kind] = Condition(kind, began, cause, detail=detail, hours=span)
