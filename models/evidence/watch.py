"""What one sweep says of the light and the output, for the rules that keep ivwatch from silence."""

import math
from datetime import datetime

import numpy as np

from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.types import Diagnosis, Measurement
from models.evidence.memory import ArrayMemory
from models.evidence.production import GOOD_LIGHT, PRODUCING, Production, Unjudged
from models.evidence.timing import HOUR, Delays, Moment
from models.physics.sun import Location
from models.values import replace

_SUN_UP = 5.0  # degrees of elevation, from which an array gives current under any sky
_ANY_HOUR = 0.25  # of daylight, where nothing tells day from night: so little that no night counts as a day
_LEARNT_HOURS = 4  # in which an array must have produced, before they say when it is day
_PRODUCING = 0.1  # of the rated current: an hour that has given this much is one of daylight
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
    table, light = diagnoser.peaks, trusted.irradiance
    voltage, current = _highest(trusted.voltage, table.vmp), _highest(trusted.current, table.imp)
    daylight = memory.daylight
    if current > _PRODUCING and voltage * current > _PRODUCING / 2:
        daylight |= 1 << _hour(moment.time)
    step = 0.0 if before.latest is None else max(moment.seconds - before.latest, 0.0)
    daytime = _daytime(daylight, moment.time, location)

    outage = memory.outage
    if memory.cases or memory.latest_point is not None:
        outage = PRODUCING  # the curves have an alarm of their own, or the array's points would raise one
    elif not math.isnan(voltage + current) and not trusted.flaw:
        # A dead sweep in known light is a verdict already, and so an open string.
        dim = light if (light or 0.0) < GOOD_LIGHT / 2 else None
        outage = outage.observe(Production(voltage, current, dim, daytime), moment.seconds, step, delays)

    if outage.latch.troubled:
        unjudged = Unjudged(since=moment.seconds)  # one cause, one alarm
    else:
        lit = 1.0 if (light or 0.0) >= GOOD_LIGHT or 1000 * current >= GOOD_LIGHT else 0.0
        lit = lit or (daytime if light is None and found.reason == "bad_sweep" else 0.0)
        unjudged = memory.unjudged.observe(found, lit, moment.seconds, step, delays)
    return replace(memory, outage=outage, unjudged=unjudged, daylight=daylight)


def _highest(values: np.ndarray, rated: float) -> float:
    """Return the largest value as a share of the rated; NaN if there is no usable one."""
    shares = np.abs(values) / rated
    usable = shares[shares < _ABSURD]
    return float(usable.max()) if len(usable) else math.nan


def _hour(time: datetime) -> int:
    return int(time.timestamp() // HOUR % 24)


def _daytime(daylight: int, time: datetime, location: Location | None) -> float:
    if location:
        return float(location.sun(time)[0] > _SUN_UP)
    return float(daylight >> _hour(time) & 1) if daylight.bit_count() >= _LEARNT_HOURS else _ANY_HOUR
