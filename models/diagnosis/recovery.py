"""Whether an inverter's tracker is still on its way back to the maximum."""

from models.diagnosis.verdict import Measurement
from models.features.observation import VOLTAGE, Observation

_LONGEST_GAP = 30.0  # s; a tracker has settled between points further apart
_STILL_MOVING = 0.015  # of the voltage, from one point to the next
_STRIDE, _PACE = 0.06, 0.03  # of the voltage: the most that a tracker moves at once, and more each second
_TOWARDS_VOC = 0.03  # above the healthy Vmp
_SAME_LIGHT = 0.1
_CLIMBING = 0.97  # of the last point's power


def recovering(before: Measurement, now: Measurement, observation: Observation) -> bool:
    """Tell whether `now` continues a climb from `before`, a point at which the tracker was off the maximum.

    A tracker restarts from Voc and gains power step by step. A point that is elsewhere is judged for itself,
    or else one lost maximum would excuse every point for as long as the voltage is restless.
    """
    if before.seconds is None or now.seconds is None:
        return False
    gap = now.seconds - before.seconds
    light, light_before = now.irradiance, before.irradiance
    if not 0 <= gap <= _LONGEST_GAP or (
        light and light_before and abs(light_before / light - 1) > _SAME_LIGHT
    ):
        return False
    voltage, current = abs(float(before.voltage[0])), abs(float(before.current[0]))
    step = abs(voltage / observation.vmp - 1)
    within_reach = step < _STRIDE + _PACE * gap or observation.deviation[VOLTAGE] > _TOWARDS_VOC
    return bool(
        step > _STILL_MOVING
        and within_reach
        and observation.vmp * observation.imp > _CLIMBING * voltage * current
    )
