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
from models.evidence.timing import HOUR, Delays, Moment
from models.physics.sun import Location
from models.values import replace

_SUN_UP = 5.0  # degrees of elevation, from which an array gives current under any sky
_ANY_HOUR = 0.25  # of daylight, where nothing tells day from night: so little that no night counts as a day
_LEARNT_HOURS = 4  # in which an array must have produced, before they say when it is day
_PRODUCING = 0.1  # of the rated current: an hour that has given this much is one of daylight
_BURIED = 1.0  # a drop of current to about a third, or less
_WHILE_DAYS_DECIDE = 0.12  # light counts for so little that it takes four days to make up one
_DOUBTS_OF_THE_MODEL = ("uncertain", "not_tracking")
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
    light = max(trusted.irradiance or 0.0, found.sisters_light) if found.sisters_light else trusted.irradiance
    daylight = memory.daylight
    if current > _PRODUCING and voltage * current > _PRODUCING / 2:
        daylight |= 1 << _hour(moment.time)
    latest = before.latest_point if by_point else before.latest
    step = 0.0 if latest is None else max(moment.seconds - latest, 0.0)
    waiting = bool(trusted.limited) or (trusted.tracking is False and not found.sisters_light)
    covered = "current" in memory.episodes and memory.episodes["current"].size > _BURIED
    daytime = _daytime(daylight, moment.time, location)
    output = Output(voltage, current, light, daytime, waiting, covered, table.vmp * table.imp)

    outage = memory.outage
    if (trusted.limited and found.sisters_light < GOOD_LIGHT) or (memory.cases and not by_point):
        # The inverter has said why it takes nothing, or the curves have an alarm of their own.
        outage = outage if outage.latch.on and by_point else PRODUCING
    elif not math.isnan(voltage + current) and not trusted.flaw and (by_point or memory.latest_point is None):
        # A dead sweep in known light is a verdict already, and so an open string.
        seen = output if by_point or (light or 0.0) < GOOD_LIGHT / 2 else output._replace(light=None)
        outage = outage.observe(seen, moment.seconds, step, delays)

    if outage.latch.troubled or outage.in_light:
        unjudged = Unjudged(since=moment.seconds)  # one cause, one alarm
    else:
        unjudged = memory.unjudged.observe(found, _lit(output, found, memory), moment.seconds, step, delays)
    if unjudged.latch.on and not memory.unjudged.latch.on and (layout := layout_so_far(memory, diagnoser)):
        unjudged = replace(unjudged, details=unjudged.details | {unjudged.commonest: too_much(layout)})
    # The day of an outage has its alarm, and must not earn a second one for its low current.
    today = None if outage.latch.on else memory.today
    return replace(memory, outage=outage, unjudged=unjudged, daylight=daylight, today=today)


def _lit(output: Output, found: Diagnosis, memory: ArrayMemory) -> float:
    """Return for how much good light a measurement without a verdict counts, from 0 to 1."""
    if (output.light or 0.0) < GOOD_LIGHT and not 1000 * output.current >= GOOD_LIGHT:
        return output.daytime if output.light is None and found.reason == "bad_sweep" else 0.0
    if memory.episodes and found.source == "operating_point" and found.reason in _DOUBTS_OF_THE_MODEL:
        return 0.0  # the fault that days have found is what confuses it: one cause, one alarm
    # Where the model wavers over every point, days will tell, and must be given the time.
    wavers = found.source == "operating_point" and found.reason == "uncertain" and found.decision
    return _WHILE_DAYS_DECIDE if wavers and len(memory.history.days) > LONGEST_LOOK else 1.0


def _highest(values: np.ndarray, rated: float) -> float:
    """Return the largest value as a share of the rated; NaN if there is no usable one."""
    if len(values) == 1:
        share = abs(values.item()) / rated
        return share if share < _ABSURD else math.nan
    shares = np.abs(values) / rated
    usable = shares[shares < _ABSURD]
    return float(usable.max()) if len(usable) else math.nan


def _hour(time: datetime) -> int:
    return int(time.timestamp() // HOUR % 24)


def _daytime(daylight: int, time: datetime, location: Location | None) -> float:
    if location:
        return float(location.sun(time)[0] > _SUN_UP)
    return float(daylight >> _hour(time) & 1) if daylight.bit_count() >= _LEARNT_HOURS else _ANY_HOUR
