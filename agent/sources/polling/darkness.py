"""When an array is worth sweeping: not in the dark, unless the sensor that says so may be wrong."""

import math

LONGEST_DARK = 24 * 3600.0  # s; beyond any night, so the sensor is checked against a sweep
CHECK_PERIOD = 3 * 3600.0  # s
DEAD = 5.0  # W/m²; a sensor that never reads more tells nothing of when it is day
# With no reading to go by, only a sweep tells whether the night is over: every few cycles, within a limit.
BLIND_STRIDE = 6
LONGEST_BLIND_REST = 1800.0  # s


class DarkGate:
    def __init__(self, min_irradiance: float, interval: float) -> None:
        self._minimum = min_irradiance
        self._blind_rest = min(BLIND_STRIDE * interval, LONGEST_BLIND_REST) - interval / 2
        self._dark_since: float | None = None
        self._brightest = 0.0  # since then
        self._swept_at = -math.inf
        self._found_dark = False

    def admits(self, irradiance: float | None, doubted: bool, now: float) -> bool:
        """Say whether to sweep now. `doubted` means that the array has lately contradicted the sensor."""
        if irradiance is not None and irradiance >= self._minimum:
            self._dark_since = None
            return True
        if irradiance is None or doubted:
            return not self._found_dark or now - self._swept_at >= self._blind_rest
        if self._dark_since is None:
            self._dark_since, self._brightest = now, 0.0
        self._brightest = max(self._brightest, irradiance)
        by_day = self._brightest < DEAD or irradiance >= self._brightest / 2
        return now - self._dark_since >= LONGEST_DARK and now - self._swept_at >= CHECK_PERIOD and by_day

    def note_sweep(self, found_dark: bool, now: float) -> None:
        self._swept_at, self._found_dark = now, found_dark
