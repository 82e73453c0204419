"""When a fault has grown so much worse that its alarm, though still active, must be raised again."""

from dataclasses import replace

from agent.alarms.alarm import FURTHER_LOSS, Alarm
from models.evidence.timing import Delays
from models.kinds import SEVERITIES

# A shadow's cost swings as the sun moves, so only one that stays worse is news.
LASTING_SHADE = 3 * 3600.0  # s
_SHADED = ("partial_shading", "bypass_open")


def watched_for_worse(alarm: Alarm, elapsed: float, delays: Delays) -> Alarm:
    """Return the alarm after a verdict that shows its fault, `elapsed` seconds after the one before."""
    if alarm.kind in _SHADED:
        delays = replace(delays, raise_delay=max(delays.raise_delay, LASTING_SHADE))
    return replace(alarm, worse=alarm.worse.observe(_is_worse(alarm), elapsed, delays))


def _is_worse(alarm: Alarm) -> bool:
    known, loss = alarm.known, alarm.notice.power_loss
    if known is None or loss is None or loss < known.power_loss + FURTHER_LOSS:
        return False
    # An alarm that still waits for someone, and is no more urgent, gains nothing by being repeated.
    return alarm.acknowledged or SEVERITIES.index(alarm.notice.severity) > SEVERITIES.index(known.severity)
