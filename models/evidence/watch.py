"""What one measurement says of the light and the output, for the rules that keep ivwatch from silence."""

import math
from datetime import datetime

import numpy as np

from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Diagnosis, Measurement
from models.evidence.days.history import LONGEST_LOOK
from models.evidence.days.tracking import layout_so_far, too_much
from models.evidence.memory import ArrayMemory
from models.evidence.production import GOOD_LIGHT, PRODUCING, Output, Unjudged
from models.evidence.timing import Delays, Moment
from models.physics.sun import Location
from models.values import replace

_SUN_UP = 5.0  # degrees of elevation, from which an array gives current under any sky
_HALF_OF_THE_HOURS = 0.5  # are daylight, where nothing tells which
_PRODUCING = 0.1  # of the rated current: an hour that has given this much is one of daylight
_BURIED = 1.0  # a drop of current to about a third, or less
_WHILE_DAYS_DECIDE = 0.12  # light counts for so little that it takes four days to make up one
_ABSURD = 20.0  # times the rating


def watch_output(
    before: ArrayMemory,
    memory: ArrayMemory,
    trusted: Measurement,
    found: Diagnosis,
    moment: Moment,
    diagnoser: Diagnoser,
    delays: Delays,
    location: Location | None,
) -> ArrayMemory:
    """Return the memory with its outage, its spell without a verdict and its daylight brought up to date."""
    by_point, table = found.source == "operating_point", diagnoser.peaks
    voltage, current = _highest(trusted.voltage, table.vmp), _highest(trusted.current, table.imp)
    beside = found.sisters_light
    light = (
        trusted.irradiance
        if trusted.irradiance is not None and trusted.irradiance > beside
        else beside or trusted.irradiance
    )
    outage, unjudged, daylight = memory.outage, memory.unjudged, memory.daylight
    if current > _PRODUCING and voltage * current > _PRODUCING / 2:
        daylight |= 1 << _hour(moment.time)
    latest = before.latest_point if by_point else before.latest
    step = 0.0 if latest is None else max(moment.seconds - latest, 0.0)
    daytime = _daytime(daylight, moment.time, location)

    if trusted.limited and beside < GOOD_LIGHT:
        outage = (
            outage if outage.latch.on else PRODUCING
        )  # the inverter has said why, and that is no fault here
    elif not math.isnan(voltage + current) and not trusted.flaw and (by_point or memory.latest_point is None):
        # In known light a dead sweep has its own verdict, and an open string its own alarm.
        known = light if by_point or (light is not None and light < GOOD_LIGHT / 2) else None
        waiting = bool(trusted.limited) or (trusted.tracking is False and not beside)
        covered = "current" in memory.episodes and memory.episodes["current"].size > _BURIED
        output = Output(voltage, current, known, daytime, waiting, covered, table.vmp * table.imp)
        outage = (
            PRODUCING
            if memory.cases and not by_point
            else outage.observe(output, moment.seconds, step, delays)
        )

    own = 1000 * current
    lit = (
        daytime
        if light is None and not own >= GOOD_LIGHT and found.reason == "bad_sweep"
        else float(max(light or 0.0, own) >= GOOD_LIGHT)
    )
    # Where the model wavers over every point, days will tell, and must be given the time.
    if (
        by_point
        and found.reason == "uncertain"
        and found.decision
        and len(memory.history.days) > LONGEST_LOOK
    ):
        lit *= _WHILE_DAYS_DECIDE
    if outage.latch.troubled or outage.in_light:
        unjudged = Unjudged(since=moment.seconds)  # one cause, one alarm
    else:
        unjudged = unjudged.observe(found, lit, moment.seconds, step, delays)
    if unjudged.latch.on and not memory.unjudged.latch.on and (layout := layout_so_far(memory, diagnoser)):
        unjudged = replace(unjudged, details=unjudged.details | {unjudged.commonest: too_much(layout)})
    # The day of an outage has its alarm, and must not earn a second one for its low current.
    today = None if outage.latch.on else memory.today
    return replace(memory, outage=outage, unjudged=unjudged, daylight=daylight, today=today)


def _highest(values: np.ndarray, rated: float) -> float:
    """Return the largest value as a share of the rated; NaN if there is no usable one."""
    if len(values) == 1:
        share = abs(values.item()) / rated
        return share if share < _ABSURD else math.nan
    shares = np.abs(values) / rated
    usable = shares[shares < _ABSURD]
    return float(usable.max()) if len(usable) else math.nan


def _hour(time: datetime) -> int:
    return int(time.timestamp() // 3600 % 24)


def _daytime(daylight: int, time: datetime, location: Location | None) -> float:
    if location:
        return float(location.sun(time)[0] > _SUN_UP)
    return float(daylight >> _hour(time) & 1) if daylight.bit_count() > 3 else _HALF_OF_THE_HOURS
