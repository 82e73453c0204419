"""The nightly review: fit the latest weeks, take what has changed, and say what to expect tomorrow."""

import math
from collections.abc import Sequence

import numpy as np

from models.evidence.timing import DAY
from models.plant import changes, datasheet
from models.plant.account import book
from models.plant.ageing import Levels, follow_declines, note_washing
from models.plant.conditions import follow_weeks
from models.plant.fitting import fit
from models.plant.layout import Plant
from models.plant.memory import Change, Condition, InputMemory, Signature
from models.plant.model import Panel, PlantFit
from models.plant.record import Hours
from models.plant.robust import filled, median

WINDOW = 40  # days: enough to learn a signature, and few enough to follow the season
_LATEST = 3  # days that the signature is not learnt from, since a new fault may lie in them
_GOOD_DAY = 1.5  # hours of full weight
_ROUNDS = 4  # of fitting; each can bring one more change to light


def review(plant: Plant, hours: Hours, memories: Sequence[InputMemory]) -> None:
    """Bring the memories up to date with the last day of `hours`."""
    learn_days = hours.numbers.shape[0] - _LATEST
    for _ in range(_ROUNDS):
        found = fit(plant, hours, memories, learn_days)
        # Currents come first, since a voltage is judged by the light that its current implies.
        opened = [
            changes.take_steps(found, plane, memories) or changes.take_loss_of_sky(found, plane, memories)
            for plane in found.planes
        ]
        if not (
            any(opened)
            or changes.take_steps(found, found.site, memories)
            or changes.take_steps_in_the_dark(found, memories)
            or changes.end_covers(found, memories)
            or datasheet.compare(found, memories)
        ):
            break
    before = [[(each.size, each.ended) for each in memory.changes] for memory in memories]
    changes.remember_levels(found, memories)
    changes.follow(found, memories)
    if before != [[(each.size, each.ended) for each in memory.changes] for memory in memories]:
        found = fit(plant, hours, memories, learn_days)
    books = book(found, memories)
    for number, memory in enumerate(memories):
        follow_weeks(found, books, number, memory)
        memory.signature = _signature(found, number, memory) or memory.signature


def review_trends(plant: Plant, levels: Levels, memories: Sequence[InputMemory], since: int) -> None:
    """Seek slow losses. They were last sought on the day `since`."""
    for number, memory in enumerate(memories):
        for change in memory.changes:
            washed = change.quantity == "current" and change.size > 0 and change.kind is None
            noted = any(each.ended is None or each.ended >= change.began // 24 for each in memory.declines)
            if washed and not noted and change.began // 24 >= since - 14:
                note_washing(levels, number, memory, change.began // 24)
        rate, memory.days = levels.rate(number), levels.days(number)
        memory.rate = (rate.rate, rate.uncertainty, rate.by_sensor) if rate else None
        loss = follow_declines(plant, levels, number, memory)
        decline = next((each for each in memory.declines if each.ended is None), None)
        if loss is None or decline is None:
            memory.conditions.pop("degradation", None)
            continue
        lost = levels.slow_losses(number, memory)[decline.cause]
        energy = float(np.expm1(lost) @ levels.produced[number])
        memory.conditions["degradation"] = Condition(
            "degradation",
            DAY * decline.began,
            decline.cause,
            round(loss, 3),
            round(energy, 2),
            detail=f"Year on year, it changes by {100 * rate.rate:+.1f} ± {100 * rate.uncertainty:.1f} %."
            if rate
            else None,
        )


def _signature(found: PlantFit, number: int, memory: InputMemory) -> Signature | None:
    (plane, member), site = found.plane_of(number), found.site
    if plane.weights[member].sum() < 2 * _GOOD_DAY:
        return None
    warmth = site.common_days[site.weights.max(axis=0).sum(axis=1) >= _GOOD_DAY][-_LATEST:]
    probes = [each for each in np.flatnonzero(site.sensor).tolist() if _reads_for(found, site, each, number)]
    shaded = np.flatnonzero(found.shaded[number].sum(axis=0) >= 2)
    faults = [each for each in memory.conditions.values() if each.finding and each.reference]
    lasting = [
        each
        for each in memory.changes
        if each.ended is None and each.steady and each.quantity in ("current", "voltage")
    ]
    return Signature(
        _rounded(plane.by_light[member]),
        _rounded(site.by_light[number]),
        round(float(plane.hour_scatter[member]), 5),
        round(float(site.hour_scatter[number]), 5),
        round(float(filled(median(warmth))), 5),
        _rounded(plane.by_light[-1]) if plane.sensor[-1] else None,
        _rounded(site.by_light[probes[0]]) if probes else None,
        _sizes([each for each in lasting if each.open and each.cause and each.steady]),
        _sizes([each for each in lasting if not (each.open and each.cause)]),
        tuple(sorted(((found.hours.first + shaded) % 24).tolist())),
        tuple((each.finding, each.power_loss or 0.0) for each in faults if each.finding),
    )


def _reads_for(found: PlantFit, site: Panel, probe: int, number: int) -> bool:
    readings = found.hours.temperature
    return bool(median(np.abs(readings[number] - readings[site.inputs[probe]]).ravel()) < 0.5)


def _sizes(own: list[Change]) -> tuple[float, float, float]:
    voltage = [each for each in own if each.quantity == "voltage"]
    return (
        math.fsum(each.size for each in own if each.quantity == "current"),
        math.fsum(each.size for each in voltage if not each.amps),
        math.fsum(each.size / each.amps for each in voltage if each.amps),
    )


def _rounded(values: np.ndarray) -> list[float]:
    return [round(value, 4) for value in values.tolist()]
