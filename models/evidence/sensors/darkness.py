"""When an array is worth sweeping: not in the dark, unless the sensor that says so may be wrong."""

import math
from dataclasses import dataclass, replace

from models.evidence.timing import DAY, HOUR

_LONGEST_DARK = DAY  # beyond any night, so the sensor is then checked against a sweep
_CHECK_PERIOD = 3 * HOUR  # between such checks, so that one falls in daylight
_DEAD = 5.0  # W/m²; a sensor that never reads more tells nothing of when it is day
# With no reading to go by, only a sweep tells whether the night is over: every few cycles, within a limit.
_BLIND_STRIDE, _LONGEST_BLIND_REST = 6, HOUR / 2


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
