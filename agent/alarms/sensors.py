"""Finding a stuck sensor early, before the fault that it mimics is raised on every array that it serves."""

import math
from dataclasses import dataclass, replace

from models.diagnosis.verdict import Diagnosis
from models.kinds import Sensor

SENSORS: tuple[Sensor, ...] = ("irradiance", "temperature")
# The step between two levels of what the array says of its weather: 3 % of current, or 1 % of voltage (3 K).
STEP: dict[Sensor, float] = {"irradiance": 0.03, "temperature": 0.01}
MEMORY = 24  # measurements
LEVELS = 6
# Levels are counted in tenths of a step.
SAME = 10
JUMP = 25  # more than the sun does between two measurements; a fault or a cloud
SLOWEST = 2 * 3600.0  # s a level; the sun is faster even at noon, and dirt far slower


@dataclass(frozen=True)
class Creep:
    """The levels that the array has reached little by little, as it does when the sun moves."""

    levels: tuple[int, ...] = ()
    latest: int = 0
    reached: float = 0.0  # when the last of `levels` was, in seconds
    pace: float = 0.0  # seconds that it took
    moving: bool = False

    def observe(self, level: int, seconds: float) -> "Creep":
        waited = seconds - self.reached
        if not self.levels or abs(level - self.latest) > JUMP or not 0 <= waited <= SLOWEST:
            return Creep((level,), level, seconds)
        if any(abs(known - level) < SAME for known in self.levels):
            return replace(self, latest=level, moving=self.moving and waited <= 2 * self.pace)
        return Creep((*self.levels, level), level, seconds, waited, moving=len(self.levels) >= 2)


@dataclass(frozen=True)
class Stillness:
    """A reading that has not changed, and what the array did meanwhile.

    A steady reading proves nothing, as under a sun simulator, and nor does a step in the array, which is
    how a fault begins. The sensor is stuck when the array passes through many levels and it does not move.
    """

    reading: float | None = None
    levels: tuple[int, ...] = ()  # of the latest measurements, oldest first
    stuck: bool = False
    creep: Creep = Creep()

    def observe(
        self, sensor: Sensor, reading: float, seconds: float | None, diagnosis: Diagnosis
    ) -> "Stillness":
        """Return the state after one more measurement."""
        if reading == self.reading and self.stuck:
            return self
        levels, creep = (self.levels, self.creep) if reading == self.reading else ((), Creep())
        response = _response(sensor, diagnosis)
        if response is not None and response > 0:
            level = round(math.log(response) / STEP[sensor] * SAME)
            creep = creep if seconds is None else creep.observe(level, seconds)
            # Snapping to a level already seen keeps noise at a boundary from counting as two.
            level = next((known for known in levels if abs(known - level) < SAME), level)
            levels = (*levels[1 - MEMORY :], level)
        return Stillness(reading, levels, max(len(set(levels)), len(creep.levels)) >= LEVELS, creep)

    @property
    def drifting(self) -> bool:
        """Whether the array keeps reaching new levels: a stuck sensor, not yet proven."""
        earlier = set(self.levels[:-2])
        return self.creep.moving or (bool(earlier) and len(set(self.levels)) == len(earlier) + 2)


def _response(sensor: Sensor, diagnosis: Diagnosis) -> float | None:
    """Return the figure that would stay put if this sensor's steady reading were true."""
    if diagnosis.reason in ("bad_sweep", "not_tracking", "unstable_irradiance", "low_irradiance"):
        return None
    if (diagnosis.power_loss or 0.0) > 0.9:
        return None  # what is left of a dead array's output is noise
    if sensor == "temperature":
        return diagnosis.stc.voc if diagnosis.stc else None
    return (diagnosis.measured.isc or diagnosis.measured.imp) if diagnosis.measured else None
