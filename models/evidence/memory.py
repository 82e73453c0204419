"""All that is remembered of one array, as one value that can be stored."""

from dataclasses import dataclass, field

from models.diagnosis.types import TrackerPoint
from models.evidence.cases import Cases, Run
from models.evidence.sensors.darkness import Darkness
from models.evidence.sensors.drift import DriftCheck
from models.evidence.sensors.probe import ProbeCheck
from models.evidence.sensors.stuck import StuckCheck
from models.evidence.shade import ShadeLog
from models.evidence.timing import Latch
from models.kinds import Sensor


@dataclass(frozen=True)
class SensorTrust:
    """What an array has seen of one of its sensors."""

    check: StuckCheck = StuckCheck()
    wrong: Latch = Latch()  # on once the doubt has lasted
    why: str | None = None  # the doubt, if the latest measurement that could tell had one


@dataclass(frozen=True)
class ArrayMemory:
    """Nothing else is carried from one measurement to the next, so a restart changes no conclusion.

    This is a stored format. A new field needs a default; any other change needs a new version of it.
    """

    # Trust in its sensors
    sensors: dict[Sensor, SensorTrust] = field(default_factory=dict)
    probe: ProbeCheck = ProbeCheck()
    drift: DriftCheck = DriftCheck()
    darkness: Darkness = Darkness()
    # Its latest operating points; see Hints
    off_maximum: TrackerPoint | None = None
    fault_points: tuple[tuple[float, float, float], ...] = ()
    # Where its shade lies, and the case so far for each cause
    shade: ShadeLog = ShadeLog()
    cases: Cases = field(default_factory=dict)
    run: Run | None = None
    latest: float | None = None  # s; when it last had a diagnosis

    def trust(self, sensor: Sensor) -> SensorTrust:
        return self.sensors.get(sensor) or SensorTrust()
