"""One array's operating points on their way into its memory of days."""

import math
from dataclasses import replace as copied
from datetime import UTC, datetime

import numpy as np

from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.points import by_power
from models.diagnosis.types import Diagnosis, Finding, Measurement
from models.evidence.cases import Case, Symptom
from models.evidence.days.record import Day, Today
from models.evidence.days.review import Episodes, covers, end_day, expected_when_sound, other_layout
from models.evidence.days.shading import good_hours, shade_loss
from models.evidence.days.witnesses import LIGHT, OUTPUT, Sample, sample_of
from models.evidence.memory import ArrayMemory
from models.evidence.shade import ShadeLog
from models.evidence.timing import HOUR
from models.kinds import KINDS
from models.physics.sun import Location
from models.values import replace

# Days are judged in a quarter of the light that one verdict needs, since what is usual in it is learnt.
_OF_MIN_IRRADIANCE, _LEAST_LIGHT = 0.25, 30.0
_LOW_SUN = 5.0  # degrees; a lower sun lights some rows and not others, and its beam hardly counts
# A point between these shares of the rated voltage and current is a tracker's work, and no glitch.
_VOLTAGES, _CURRENTS = (0.15, 5.0), (0.006, 5.0)
_FURTHER_LOSS = 0.1  # a point that loses this much more than a known cause explains keeps its own verdict


def take_point(
    memory: ArrayMemory, point: Measurement, time: datetime, diagnoser: Diagnoser, location: Location | None
) -> tuple[ArrayMemory, Sample | None]:
    """Add a point, which has only the readings that are trusted. Return its sample too, if it has one."""
    seconds, table = time.timestamp(), diagnoser.peaks
    if memory.today and memory.today.is_over(seconds):
        memory = _after(memory.today.day(), replace(memory, today=None), diagnoser, location)
    point = by_power(point, table) if point.optimisers else point
    voltage, current = abs(point.voltage.item()) / table.vmp, abs(point.current.item()) / table.imp
    usable = _VOLTAGES[0] < voltage < _VOLTAGES[1] and _CURRENTS[0] < current < _CURRENTS[1]
    if not usable or point.tracking is False or point.flaw:
        return memory, None
    history = memory.history.with_sisters(point.sisters) if point.sisters else memory.history
    sample = sample_of(
        point, table, history.sisters, max(_OF_MIN_IRRADIANCE * diagnoser.min_irradiance, _LEAST_LIGHT)
    )
    today = memory.today or Today(int(seconds // HOUR))
    if sample and today.wants(seconds) and not (location and location.sun(time)[0] < _LOW_SUN):
        memory = replace(memory, today=today.with_sample(sample, seconds), history=history)
    return memory, sample


def in_the_light_of_days(
    found: Diagnosis, sample: Sample | None, memory: ArrayMemory, time: datetime
) -> Diagnosis:
    """Give a point the name of the cause that days have established, where it shows that cause."""
    if sample is None or found.measured is None or found.reason not in (None, "uncertain", "not_tracking"):
        return found
    if not (memory.history.layout or memory.shade.standing or memory.episodes):
        return found
    if memory.history.layout:
        return found.inconclusive("uncertain", too_much(memory.history.layout))
    finding, loss = None, 0.0
    shaded = memory.shade.standing and shade_loss(sample, memory.history.good_hours)
    if shaded and memory.shade.observe(time, shaded=False).usual_hours():
        finding, loss = Finding("partial_shading", 1.0), shaded
    for episode in memory.episodes.values() if finding is None and found.reason != "not_tracking" else ():
        light = np.array([sample[LIGHT]], dtype=np.float64)
        size = float(episode.size_at(light)[0])
        lost = [
            usual.at(light)[0][0] - value
            for column, usual in episode.references.items()
            if (value := sample[column]) is not None
        ]
        # Alone, the season hides how much is lost, and only days can show that the fault has gone.
        shows = episode.alone or any(each > size / 2 for each in lost)
        if shows and (found.power_loss or 0.0) < -math.expm1(-size) + _FURTHER_LOSS:
            finding, loss = episode.case.symptom.finding, -math.expm1(-size)
    if finding is None:
        return found
    expected = found.measured.pmp / (1 - loss)
    return replace(
        found, reason=None, detail=None, faults=(finding,), power_loss=loss, expected_power=expected
    )


def too_much(layout: str) -> str:
    return f"The array gives more than it can. {layout}"


def layout_so_far(memory: ArrayMemory, diagnoser: Diagnoser) -> str | None:
    """Return the sentence for another layout, going by today if the days before have none."""
    today = memory.today and memory.today.day()
    return memory.history.layout or (other_layout(diagnoser.array, [today.hours]) if today else None)


def _after(
    day: Day | None, memory: ArrayMemory, diagnoser: Diagnoser, location: Location | None
) -> ArrayMemory:
    if day is None:
        return memory
    array = diagnoser.array
    # What curves have named is not named again from points, which show less.
    named = any(case.source == "curve" and not KINDS[kind].shaded for kind, case in memory.cases.items())
    sound = expected_when_sound(array, diagnoser.baseline)
    history, episodes = end_day(array, memory.history, memory.episodes, day, sound, not named)
    levels = good_hours(day.hours)
    memory = _adopting(
        replace(memory, history=copied(history, good_hours=levels or history.good_hours)), episodes
    )
    if memory.traced or covers(episodes.get("current")):
        return memory
    return replace(memory, shade=_with_hours(memory.shade, day, levels, array.rated_power, location))


def _adopting(memory: ArrayMemory, episodes: Episodes) -> ArrayMemory:
    """A fault that a clean step has raised already keeps its name and its alarm when days confirm it."""
    cases = dict(memory.cases)
    for quantity in episodes.keys() - memory.episodes.keys():
        if kind := next((kind for kind, case in cases.items() if case.source == "operating_point"), None):
            episode, case = episodes[quantity], cases.pop(kind)
            symptom = replace(episode.case.symptom, finding=case.symptom.finding)
            energy = max(case.energy_lost or 0.0, episode.case.energy_lost or 0.0)
            episodes[quantity] = copied(
                episode, case=replace(episode.case, symptom=symptom, energy_lost=energy)
            )
    return replace(memory, cases=cases, episodes=episodes)


def _with_hours(
    shade: ShadeLog, day: Day, levels: tuple[float | None, ...], rated: float, location: Location | None
) -> ShadeLog:
    """Enter a day's hours in the log of shade, and open the standing case if the shade has come again."""
    worst = 0.0
    for *sample, offset in day.hours.tolist():
        if (loss := shade_loss(sample, levels)) is None:
            continue
        for half in (0.25, 0.75):
            time = datetime.fromtimestamp((day.first + offset + half) * HOUR, UTC)
            shade = shade.observe(time, loss > 0, sample[LIGHT])
        if loss and (hours := shade.usual_hours()):
            expected = rated * sample[OUTPUT] / (1 - loss)
            symptom = Symptom(Finding("partial_shading", 1.0), loss, expected, usual_hours=hours)
            latest = symptom if loss > worst or not shade.standing else shade.standing.symptom
            shade, worst = (
                shade.with_case(Case(latest, "operating_point", loss * expected), location),
                max(worst, loss),
            )
    return shade
