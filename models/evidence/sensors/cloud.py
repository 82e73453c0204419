"""Whether broken cloud, and not the array, sets a sweep's current apart from the irradiance reading.

A logger's mean of a minute, or a reading from a little earlier, is of other light than the sweep had. The
current is then too low as a cloud comes, and too high as it goes. No fault raises the current, so an excess
in restless light shows that the sensor is out of step. A fault shows by lasting.
"""

import math
from dataclasses import dataclass

from models.evidence.timing import DAY, HOUR

_RESTLESS = 0.1  # of ln(irradiance), from one reading to the next; a clear sky moves it by less
_NEXT = HOUR / 3  # readings that are further apart say nothing of clouds
_SPELL = HOUR / 2  # for which more clouds are expected after one
_OFF = 2.0  # standard deviations of the current, beyond which sweep and sensor disagree
_EXCESS = 0.1  # as a logarithm: more than a sensor that is in step errs by
_MEMORY = 30 * DAY  # a sensor stays out of step until somebody changes the logger
_LASTING = 6  # sweeps in a row that are off the same way; the edges of clouds give up to four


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
            _within(self.out_of_step_at, seconds, _MEMORY)
            and _within(self.restless_at, seconds, _SPELL)
            and abs(self.run) < _LASTING
        )


def _within(then: float | None, now: float, span: float) -> bool:
    return then is not None and 0 <= now - then <= span
