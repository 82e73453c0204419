"""Whether a low current in dim light is the array's doing or the irradiance sensor's.

A sensor in another plane, of another spectral response or with an offset agrees with the array in sunshine
and drifts away from it by degrees as cloud thickens. Soiling, snow and an open string take the same share in
any light, so brighter light settles the matter.
"""

import math
from collections import deque
from statistics import fmean

from models.diagnosis.verdict import Finding
from models.features.observation import CURRENT, Observation

_ONLY_CURRENT = {"low_current", "open_string"}
_BRIGHT = 600.0  # W/m²
_SUNSHINE = 850.0  # W/m²; here no brighter light is waited for
_BEYOND_ANY_SENSOR = 0.42  # of the current
_DEGREES = {2, 3, 4, 5}  # shortfalls in steps of 3 %, which a sensor that drifts passes through
_NOW_AND_THEN = 0.2  # the share of bright measurements that the edges of clouds may spoil
_MEMORY = 7 * 86400.0  # s


class LightWatch:
    """Follows one array's measurements in which nothing but the current is off."""

    def __init__(self) -> None:
        self._bright: deque[tuple[float, float, float]] = deque(maxlen=64)  # time, irradiance, shortfall
        self._degrees: dict[int, float] = {}  # when each step of shortfall was last seen in dim light

    def excuse(
        self, observation: Observation, findings: tuple[Finding, ...], seconds: float | None
    ) -> str | None:
        """Note a measurement, and return why its low current proves nothing yet, if so."""
        if (
            seconds is None
            or observation.weather.irradiance_inferred
            or {f.kind for f in findings} - _ONLY_CURRENT
        ):
            return None
        irradiance, shortfall = observation.weather.irradiance, -math.expm1(observation.deviation[CURRENT])
        if irradiance >= _BRIGHT:
            self._bright.append((seconds, irradiance, shortfall))
        if irradiance >= _SUNSHINE:
            return None
        if (degree := int(shortfall / 0.03)) in _DEGREES:
            self._degrees[degree] = seconds
        drifts = all(0 <= seconds - self._degrees.get(degree, -math.inf) < _MEMORY for degree in _DEGREES)
        if not findings or not drifts or shortfall > _BEYOND_ANY_SENSOR:
            return None
        recent = [(g, s) for when, g, s in self._bright if 0 <= seconds - when < _MEMORY]
        enough = max(1.2 * irradiance, min(0.8 * max(recent, default=(0, 0))[0], _SUNSHINE))
        brighter = [s for g, s in recent if g > enough]
        as_low = [s > 0.6 * shortfall for s in brighter]
        # A fault that has just begun shows in the latest of them; one that comes and goes, in many of all.
        if len(as_low) < 3 or fmean(as_low[-7:]) > 0.5 or fmean(as_low) > _NOW_AND_THEN:
            return None
        return (
            f"The current is {shortfall:.0%} low, but was not in brighter light, and this sensor drifts from "
            f"the array under cloud: sunshine will decide."
        )
