"""Whether a low current in dim light is the array's doing or the irradiance sensor's.

A sensor in another plane, of another spectral response or with an offset agrees with the array in sunshine
and drifts away from it by degrees as cloud thickens. Soiling, snow and an open string take the same share in
any light, so brighter light settles the matter.
"""

import math
from dataclasses import dataclass, field
from statistics import fmean

from models.evidence.timing import DAY

_BRIGHT = 600.0  # W/m²; from here on a measurement is kept, to settle dimmer ones
_SUNSHINE = 850.0  # W/m²; here no brighter light is waited for
_BRIGHTER, _NEAR_BRIGHTEST = 1.2, 0.8  # to settle anything, light must exceed this one's and the week's best
_BEYOND_ANY_SENSOR = 0.42  # of the current
_STEP, _STEPS = 0.03, (2, 3, 4, 5)  # the shortfalls of current that a sensor passes through as it drifts
_AS_LOW = 0.6  # of the shortfall: so much in brighter light is the same fault
_FEWEST, _LATEST = 3, 7  # brighter measurements that are needed, and in which a new fault shows
_NOW_AND_THEN = 0.2  # the share of bright measurements that the edges of clouds may spoil
_KEPT, _MEMORY = 64, 7 * DAY  # a cloudy spell must not outlast them


@dataclass(frozen=True)
class DriftCheck:
    """An array's measurements in which nothing but the current is off."""

    bright: tuple[tuple[float, float, float], ...] = ()  # seconds, irradiance, shortfall
    steps: dict[int, float] = field(default_factory=dict)  # when each was last seen in dim light

    def observe(self, seconds: float, irradiance: float, shortfall: float) -> "DriftCheck":
        bright, steps = self.bright, self.steps
        if irradiance >= _BRIGHT:
            bright = (*bright[1 - _KEPT :], (seconds, round(irradiance, 1), round(shortfall, 4)))
        if irradiance < _SUNSHINE and (step := int(shortfall / _STEP)) in _STEPS:
            steps = steps | {step: seconds}
        return DriftCheck(bright, steps)

    def explains(self, seconds: float, irradiance: float, shortfall: float) -> bool:
        """Tell whether the sensor drifts, and brighter light has shown no such shortfall."""
        drifts = all(0 <= seconds - self.steps.get(step, -math.inf) < _MEMORY for step in _STEPS)
        if not drifts or irradiance >= _SUNSHINE or shortfall > _BEYOND_ANY_SENSOR:
            return False
        recent = [(light, low) for when, light, low in self.bright if 0 <= seconds - when < _MEMORY]
        enough = max(_BRIGHTER * irradiance, min(_NEAR_BRIGHTEST * max(recent, default=(0, 0))[0], _SUNSHINE))
        as_low = [low > _AS_LOW * shortfall for light, low in recent if light > enough]
        # A fault that has just begun shows in most of the latest; one that comes and goes, in many of all.
        return len(as_low) >= _FEWEST and fmean(as_low[-_LATEST:]) <= 0.5 and fmean(as_low) <= _NOW_AND_THEN
