"""Which alarms have one cause. They share an incident, and people are told of it once.

To join an incident makes an alarm quieter, so only what clearly belongs to one does.
"""

import hashlib
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from agent.alarms.alarm import (
    CURTAILED,
    DEGRADATION,
    DROPOUTS,
    NO_PRODUCTION,
    SENSOR_FAULT,
    Alarm,
    Past,
)

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
# For how long a cause that has gone is the same one if it comes back. Shade returns with the season.
_RETURNS = {"shade": 400 * _DAY, "habit": 90 * _DAY, "probe": 90 * _DAY, "snow": 10 * _DAY, "stop": 7 * _DAY}
# How far apart its beginnings on two arrays can lie
_TOGETHER = {"shade": 21 * _DAY, "habit": timedelta.max, "snow": 10 * _DAY, "stop": _HOUR}
_SENSORS = ("/loose_probe", "/temperature", "/irradiance")  # end the holders by which arrays doubt them
_UNDATED = 4 * _DAY  # a cover that comes in the night is not seen to come
_SAME_SIZE = 1.5  # the factor within which one cause takes as much from two arrays


def new_incident(alarm: Alarm, time: datetime) -> str:
    """Return an id that a replay of the same data gives again."""
    return hashlib.sha256(f"{alarm.subject}/{alarm.kind}/{time.timestamp()}".encode()).hexdigest()[:16]


def incident_of(
    alarm: Alarm, active: Iterable[Alarm], past: Mapping[str, Past], time: datetime
) -> str | None:
    """Return the incident that a new alarm belongs to, given its subject's past ones; None for a new one."""
    nature = _nature(alarm)
    for before in past.values():
        if nature in _RETURNS and before.form == _family(alarm) and time - before.ended < _RETURNS[nature]:
            return before.incident
    return next((other.incident for other in active if other.announced and _together(alarm, other)), None)


def to_remember(alarm: Alarm, time: datetime) -> Past | None:
    """Return what an alarm that ends now leaves behind, if its cause tends to return."""
    return (
        Past(alarm.incident, time, _family(alarm)) if alarm.incident and _nature(alarm) in _RETURNS else None
    )


def _nature(alarm: Alarm) -> str | None:
    origin = alarm.origin
    if alarm.notice.recurring:
        return "shade"
    if alarm.kind in (DROPOUTS, CURTAILED):
        return "habit"
    if alarm.kind == SENSOR_FAULT:
        return "probe" if all(each.endswith(_SENSORS) for each in alarm.holders) else None
    if origin and origin.cause == "snow":
        return "snow"
    return "stop" if origin and origin.form == "stop" else None


def _family(alarm: Alarm) -> str | None:
    """Stops and dropouts are two names for one thing."""
    return {DROPOUTS: "stop", CURTAILED: CURTAILED}.get(alarm.kind, _nature(alarm))


def _together(one: Alarm, other: Alarm) -> bool:
    if one.subject == other.subject:
        return False
    if one.holders or other.holders:  # probes that fail together share a logger
        return _nature(one) == _nature(other) == "probe" and abs(one.since - other.since) < _HOUR
    if not (one.origin and other.origin):
        # Of what sweeps show, only what falls from the sky strikes several arrays.
        weather = one.kind == other.kind == "low_current" and not (one.origin or other.origin)
        return weather and abs(one.since - other.since) < _HOUR
    apart, nature = abs(one.origin.began - other.origin.began), _nature(one)
    if one.kind == other.kind == NO_PRODUCTION:
        return apart <= (_HOUR if one.origin.witnessed or other.origin.witnessed else _UNDATED)
    if nature in _TOGETHER:
        same_place = nature != "shade" or one.origin.plane == other.origin.plane
        return _family(one) == _family(other) and apart <= _TOGETHER[nature] and same_place
    losses = sorted(each.notice.power_loss or 0.0 for each in (one, other))
    alike = one.kind == other.kind and losses[1] <= _SAME_SIZE * losses[0]
    # A decline is dated only roughly, often from the start of the record.
    return alike and (one.since == other.since or (apart <= _DAY and one.kind != DEGRADATION))
