"""Finding a stuck sensor early, before the fault that it mimics is raised on every array that it serves."""

import math
from dataclasses import dataclass

from models.diagnosis.types import Diagnosis
from models.evidence.timing import HOUR
from models.kinds import Sensor
from models.values import replace

# The step between two levels of what the array says of its weather: 3 % of current, or 1 % of voltage (3 K).
_STEP: dict[Sensor, float] = {"irradiance": 0.03, "temperature": 0.01}
_LEVELS = 6  # that the array must pass through; faults that come and go give fewer
_KEPT = 24  # measurements
_SAME = 10  # levels are counted in tenths of a step
_JUMP = 25  # more than the sun does between two measurements: a fault or a cloud
_SLOWEST = 2 * HOUR  # for one level; the sun is faster even at noon, and dirt far slower
_DEAD = 0.9  # the loss beyond which what is left of an array's output is noise


@dataclass(frozen=True)
class Ramp:
    """The levels that the array has reached little by little, as it does when the sun moves."""

    levels: tuple[int, ...] = ()
    latest: int = 0
    reached: float = 0.0  # when the last of `levels` was, in seconds
    pace: float = 0.0  # seconds that it took
    moving: bool = False

    def observe(self, level: int, seconds: float) -> "Ramp":
        waited = seconds - self.reached
        if not self.levels or abs(level - self.latest) > _JUMP or not 0 <= waited <= _SLOWEST:
            return Ramp((level,), level, seconds)
        if any(abs(known - level) < _SAME for known in self.levels):
            return replace(self, latest=level, moving=self.moving and waited <= 2 * self.pace)
        return Ramp((*self.levels, level), level, seconds, waited, moving=len(self.levels) >= 2)


@dataclass(frozen=True)
class StuckCheck:
    """A sensor's latest reading, and what the array has done while that did not change.

    A steady reading proves nothing, as under a sun simulator, and nor does a step in the array, which is
    how a fault begins. The sensor is stuck when the array passes through many levels and it does not move.
    """

    reading: float | None = None
    levels: tuple[int, ...] = ()  # of the latest measurements, oldest first
    stuck: bool = False
    ramp: Ramp = Ramp()

    def observe(
        self, sensor: Sensor, reading: float, seconds: float | None, response: float | None
    ) -> "StuckCheck":
        """Return the state after one more measurement, in which the array gave this `response`."""
        if reading == self.reading and self.stuck:
            return self
        levels, ramp = (self.levels, self.ramp) if reading == self.reading else ((), Ramp())
        if response is not None and response > 0:
            level = round(math.log(response) / _STEP[sensor] * _SAME)
            ramp = ramp if seconds is None else ramp.observe(level, seconds)
            # Snapping to a level already seen keeps noise at a boundary from counting as two.
            level = next((known for known in levels if abs(known - level) < _SAME), level)
            levels = (*levels[1 - _KEPT :], level)
        return StuckCheck(reading, levels, max(len(set(levels)), len(ramp.levels)) >= _LEVELS, ramp)

    @property
    def suspected(self) -> bool:
        """Whether the array keeps reaching new levels: a stuck sensor, not yet proven."""
        earlier = set(self.levels[:-2])
        return self.ramp.moving or (bool(earlier) and len(set(self.levels)) == len(earlier) + 2)


def response_of(sensor: Sensor, found: Diagnosis) -> float | None:
    """Return the figure that would stay put if this sensor's steady reading were true."""
    if found.reason not in (None, "bad_sensor", "uncertain") or (found.power_loss or 0.0) > _DEAD:
        return None
    if sensor == "temperature":
        return found.stc.voc if found.stc else None
    return (found.measured.isc or found.measured.imp) if found.measured else None
