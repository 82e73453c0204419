"""The measurements behind a change: an input against its reference through the weeks around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.plant.ageing import Levels
from models.plant.fitting import fit
from models.plant.layout import Plant
from models.plant.memory import Change, Decline, InputMemory, Reference
from models.plant.model import along_light, day_levels
from models.plant.record import HourlyRecord
from models.plant.robust import filled, median, only, running
from models.types import Floats

_BEFORE, _AFTER = 28, 35  # days
_COMPARED = 10  # days on either side, which give the figures
_FORTNIGHT = 14
_DIM = 100.0  # W/m²


@dataclass(frozen=True)
class Course:
    """Shares by which the input lay above its reference, with what was usual before the change as zero."""

    change: Change
    reference: str  # "sisters", "sensor", "past", "sky" or "datasheet"
    hours: Floats  # s since 1970, by day and hour
    by_hour: Floats
    by_day: Floats
    slow: bool = False  # it is of a decline, and of power: the dots are days, and `by_day` has their middle

    def around(self) -> tuple[float, float]:
        """Return the middle of the days before the change, and that of the first days with it.

        Of a decline, return that of its first weeks and of its last.
        """
        if self.slow:
            first, *_, last = self.by_day[np.isfinite(self.by_day)].tolist()
            return first, last
        began = (self.hours[:, -1] < 3600 * self.change.began).sum()
        ended = (self.hours[:, 0] < 3600 * (self.change.ended or np.inf)).sum()
        before, after = self.by_day[:began], self.by_day[min(began + 1, ended - 1) : ended]
        before, after = before[np.isfinite(before)], after[np.isfinite(after)]
        return float(median(before[-_COMPARED:])), float(median(after[:_COMPARED]))


def course_of(
    plant: Plant,
    record: HourlyRecord,
    memories: Sequence[InputMemory],
    midnight: int,
    number: int,
    change: Change,
) -> Course | None:
    """Nothing that was concluded of this input since the change goes into it."""
    if record.span is None:
        return None
    day = (change.began - midnight) // 24
    start, stop = max(day - _BEFORE, record.span[0] - 1), min(day + _AFTER, record.span[1] + 2)
    if stop <= start:
        return None
    hours = record.hours(plant.names, 24 * start + midnight, stop - start)
    # As far as the fit knows, the input has a fault of no size, and so is nobody's measure of the weather.
    earlier = [each for each in memories[number].changes if each.began < change.began]
    own = InputMemory(changes=[*earlier, replace(change, size=0.0, steady=True, ended=None, accepted=None)])
    blank = [own if place == number else replace(each, levels={}) for place, each in enumerate(memories)]
    found = fit(plant, hours, blank, day - start)
    panel = found.plane_of(number)[0] if change.quantity == "current" else found.site
    members = np.flatnonzero((panel.inputs == number) & (panel.sensor == (change.quantity == "temperature")))
    if not len(members):
        return None
    member, reference = int(members[0]), change.reference
    values, others = panel.values[member], np.arange(len(panel.inputs)) != members[0]
    compared = np.isfinite(panel.values[others]).any(axis=0)
    if reference == "datasheet" and change.quantity == "voltage":
        deviation = values
    elif reference == "datasheet":
        deviation = values - median(panel.values[others], axis=0)
    elif reference in ("sisters", "sensor") and compared.any():
        deviation = only(panel.residual[member], compared)
    elif change.quantity == "voltage":
        reference, deviation = (
            "past",
            values - along_light(panel.by_light, panel.light)[member] - panel.by_hour[member],
        )
    else:
        clear = np.fmax.reduce(values[: max(day - start, 1)], axis=0)
        reference, deviation = "sky", only(values - clear, clear > np.nanmax(filled(clear)) - 0.5)
    deviation = only(deviation, (panel.light[member] > _DIM) | (reference == "sky"))
    weights = np.where(np.isnan(deviation), 0.0, np.minimum(filled(panel.light[member]) / 400, 1.0))
    by_day = day_levels(deviation, weights, np.array(0.03))
    usual = 0.0 if reference in ("datasheet", "sky") else float(filled(median(by_day[: day - start])))
    if not np.isfinite(by_day).any():
        return None
    return Course(
        change,
        reference,
        3600.0 * (hours.numbers + 0.5),
        np.expm1(deviation - usual),
        np.expm1(by_day - usual),
    )


def course_of_decline(levels: Levels, midnight: int, number: int, decline: Decline) -> Course | None:
    """Return an input's power in bright hours since a decline began, against the best reference there is."""
    reference: Reference = "sensor" if np.isfinite(levels.current[number]).any() else "sisters"
    others = np.delete(levels.voltage, number, axis=0)
    power = (levels.current if reference == "sensor" else levels.beside)[number]
    power = power + levels.voltage[number] - filled(median(others, axis=0))
    if not np.isfinite(power).any():
        reference, power = "sky", running(levels.noon[number], _FORTNIGHT // 2, 0.9) + levels.voltage[number]
    start = max(decline.began - levels.first, 0)
    days = power[start : (decline.ended - levels.first) if decline.ended else None]
    middles = only(running(days, _FORTNIGHT), np.arange(len(days)) % _FORTNIGHT == _FORTNIGHT // 2)
    if np.isfinite(middles).sum() < 2:
        return None
    usual = middles[np.isfinite(middles)][0]
    first = 24 * (levels.first + start) + midnight
    hours = first + np.arange(24 * len(days)).reshape(-1, 24)
    dots = only(np.expm1(days - usual)[:, None] + 0.0 * hours, np.arange(24) == 12)
    change = Change("current", first, 0.0, "degradation", reference)
    return Course(change, reference, 3600.0 * (hours + 0.5), dots, np.expm1(middles - usual), slow=True)
