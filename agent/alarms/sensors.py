"""Finding a stuck sensor early, before the fault that it mimics is raised on every array that it serves."""

import math
from dataclasses import dataclass

from models.diagnosis.verdict import Diagnosis, Sensor

# The step between two levels of what the array says of its weather: 3 % of current, or 1 % of voltage (3 K).
STEP: dict[Sensor, float] = {"irradiance": 0.03, "temperature": 0.01}
MEMORY = 24  # measurements
LEVELS = 6


@dataclass(frozen=True)
class Stillness:
    """A reading that has not changed, and what the array did meanwhile.

    A steady reading proves nothing, as under a sun simulator, and nor does a step in the array, which is
    how a fault begins. The sensor is stuck when the array passes through many levels and it does not move.
    """

    reading: float | None = None
    levels: tuple[int, ...] = ()  # of the latest measurements, oldest first
    stuck: bool = False

    def observe(self, sensor: Sensor, reading: float, diagnosis: Diagnosis) -> "Stillness":
        """Return the state after one more measurement."""
        if reading == self.reading and self.stuck:
            return self
        levels = self.levels if reading == self.reading else ()
        response = _response(sensor, diagnosis)
        if response is not None and response > 0:
            level = round(math.log(response) / STEP[sensor] * 10)
            # Snapping to a level already seen keeps noise at a boundary from counting as two.
            level = next((known for known in levels if abs(known - level) < 10), level)
            levels = (*levels[1 - MEMORY :], level)
        return Stillness(reading, levels, len(set(levels)) >= LEVELS)

    @property
    def drifting(self) -> bool:
        """Whether the last two measurements each reached a new level: a stuck sensor, not yet proven."""
        earlier = set(self.levels[:-2])
        return bool(earlier) and len(set(self.levels)) == len(earlier) + 2


def _response(sensor: Sensor, diagnosis: Diagnosis) -> float | None:
    """Return the figure that would stay put if this sensor's steady reading were true."""
    if diagnosis.reason in ("bad_sweep", "not_tracking", "unstable_irradiance", "low_irradiance"):
        return None
    if (diagnosis.power_loss or 0.0) > 0.9:
        return None  # what is left of a dead array's output is noise
    if sensor == "temperature":
        return diagnosis.stc.voc if diagnosis.stc else None
    return (diagnosis.measured.isc or diagnosis.measured.imp) if diagnosis.measured else None
