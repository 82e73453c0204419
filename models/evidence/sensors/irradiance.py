"""What the irradiance sensor may have wrong: that it is dark, the light under broken cloud, or dim light.

A logger's mean of a minute, or a reading from a little earlier, is of other light than the sweep had. The
current is then too low as a cloud comes, and too high as it goes. No fault raises the current, so an excess
in restless light shows that the sensor is out of step. A fault shows by lasting.

A sensor in another plane, of another spectral response or with an offset agrees with the array in sunshine
and drifts away from it by degrees as cloud thickens. Soiling, snow and an open string take the same share in
any light, so brighter light settles the matter.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import fmean

from models.evidence.timing import DAY, HOUR

_LONGEST_DARK = DAY  # beyond any night, so the sensor is then checked against a sweep
_CHECK_PERIOD = 3 * HOUR  # between such checks, so that one falls in daylight
_DEAD = 5.0  # W/m²; a sensor that never reads more tells nothing of when it is day
# With no reading to go by, only a sweep tells whether the night is over: every few cycles, within a limit.
_BLIND_STRIDE, _LONGEST_BLIND_REST = 6, HOUR / 2

_RESTLESS = 0.1  # of ln(irradiance), from one reading to the next; a clear sky moves it by less
_NEXT = HOUR / 3  # readings that are further apart say nothing of clouds
_SPELL = HOUR / 2  # for which more clouds are expected after one
_OFF = 2.0  # standard deviations of the current, beyond which sweep and sensor disagree
_EXCESS = 0.1  # as a logarithm: more than a sensor that is in step errs by
_OUT_OF_STEP_FOR = 30 * DAY  # a sensor stays out of step until somebody changes the logger
_LASTING = 6  # sweeps in a row that are off the same way; the edges of clouds give up to four

_BRIGHT = 600.0  # W/m²; from here on a measurement is kept, to settle dimmer ones
_SUNSHINE = 850.0  # W/m²; here no brighter light is waited for
_BRIGHTER, _NEAR_BRIGHTEST = 1.2, 0.8  # to settle anything, light must exceed this one's and the week's best
_BEYOND_ANY_SENSOR = 0.42  # of the current
_STEP, _STEPS = 0.03, (2, 3, 4, 5)  # the shortfalls of current that a sensor passes through as it drifts
_AS_LOW = 0.6  # of the shortfall: so much in brighter light is the same fault
_FEWEST, _LATEST = 3, 7  # brighter measurements that are needed, and in which a new fault shows
_NOW_AND_THEN = 0.2  # the share of bright measurements that the edges of clouds may spoil
_KEPT, _BRIGHT_FOR = 64, 7 * DAY  # a cloudy spell must not outlast them


@dataclass(frozen=True)
class Darkness:
    """For how long the sensor has said that it is dark, and what the last sweep found."""

    since: float | None = None  # s
    brightest: float = 0.0  # W/m², since then
    swept_at: float | None = None  # s
    found_dark: bool = False

    def observe(self, irradiance: float, minimum: float, seconds: float) -> "Darkness":
        if irradiance >= minimum:
            return replace(self, since=None, brightest=0.0)
        since = seconds if self.since is None else self.since
        return replace(self, since=since, brightest=max(self.brightest, irradiance))

    def admits(self, irradiance: float | None, interval: float, seconds: float) -> bool:
        """Say whether to sweep, once `irradiance` is observed. It is None where no reading is believed."""
        rested = math.inf if self.swept_at is None else seconds - self.swept_at
        if irradiance is None:
            rest = min(_BLIND_STRIDE * interval, _LONGEST_BLIND_REST) - interval / 2
            return not self.found_dark or rested >= rest
        by_day = self.brightest < _DEAD or irradiance >= self.brightest / 2
        return self.since is None or (
            seconds - self.since >= _LONGEST_DARK and rested >= _CHECK_PERIOD and by_day
        )


@dataclass(frozen=True)
class CloudCheck:
    latest: tuple[float, float] | None = None  # the last sweep's seconds and irradiance
    restless_at: float | None = None  # s; when the reading last jumped
    out_of_step_at: float | None = None  # s; when the array last outdid the sensor in restless light
    run: int = 0  # sweeps in a row with too much current; negative for too little

    def observe(self, seconds: float, irradiance: float, excess: float, scatter: float) -> "CloudCheck":
        """`excess` is the deviation of Isc from what the reading implies, and `scatter` what is normal."""
        restless_at, out_of_step_at = self.restless_at, self.out_of_step_at
        if (
            self.latest
            and _within(self.latest[0], seconds, _NEXT)
            and abs(math.log(irradiance / self.latest[1])) > _RESTLESS
        ):
            restless_at = seconds
        way = 0 if abs(excess) < _OFF * scatter else 1 if excess > 0 else -1
        run = self.run + way if self.run * way > 0 else way
        if run == 1 and excess > _EXCESS and restless_at == seconds:
            out_of_step_at = seconds
        return CloudCheck(
            (seconds, round(irradiance, 1)), restless_at, out_of_step_at, max(min(run, _LASTING), -_LASTING)
        )

    def explains(self, seconds: float) -> bool:
        """Tell whether the sweep that was observed last may be off for no other reason."""
        return (
            _within(self.out_of_step_at, seconds, _OUT_OF_STEP_FOR)
            and _within(self.restless_at, seconds, _SPELL)
            and abs(self.run) < _LASTING
        )


def _within(then: float | None, now: float, span: float) -> bool:
    return then is not None and 0 <= now - then <= span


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
        drifts = all(0 <= seconds - self.steps.get(step, -math.inf) < _BRIGHT_FOR for step in _STEPS)
        if not drifts or irradiance >= _SUNSHINE or shortfall > _BEYOND_ANY_SENSOR:
            return False
        recent = [(light, low) for when, light, low in self.bright if 0 <= seconds - when < _BRIGHT_FOR]
        enough = max(_BRIGHTER * irradiance, min(_NEAR_BRIGHTEST * max(recent, default=(0, 0))[0], _SUNSHINE))
        as_low = [low > _AS_LOW * shortfall for light, low in recent if light > enough]
        # A fault that has just begun shows in most of the latest; one that comes and goes, in many of all.
        return len(as_low) >= _FEWEST and fmean(as_low[-_LATEST:]) <= 0.5 and fmean(as_low) <= _NOW_AND_THEN
