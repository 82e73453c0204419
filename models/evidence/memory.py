"""All that is remembered of one array's sweeps and sensors, as one value that can be stored."""

from dataclasses import dataclass, field

from models.diagnosis.types import TrackerPoint
from models.evidence.cases import Cases, FaultRun
from models.evidence.production import Outage, Unjudged
from models.evidence.sensors.irradiance import CloudCheck, Darkness, DriftCheck
from models.evidence.sensors.probe import ProbeCheck
from models.evidence.sensors.stuck import StuckCheck
from models.evidence.shade import ShadeLog
from models.evidence.timing import Latch
from models.kinds import Sensor
from models.values import replace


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
    cloud: CloudCheck = CloudCheck()
    darkness: Darkness = Darkness()
    # Its latest operating points; see Hints
    off_maximum: TrackerPoint | None = None
    fault_points: tuple[tuple[float, float, float], ...] = ()
    # Where its shade lies, and the case so far for each cause
    shade: ShadeLog = ShadeLog()
    cases: Cases = field(default_factory=dict)
    run: FaultRun | None = None
    accepted: dict[str, float] = field(default_factory=dict)  # by kind, the loss that its owner has accepted
    # Whether its sweeps show any power, and whether they can be judged
    outage: Outage = Outage()
    unjudged: Unjudged = Unjudged()
    daylight: int = 0  # a bit for each hour of the day (UTC) in which it has produced
    # When it last had a sweep and an operating point, in s
    latest: float | None = None
    latest_point: float | None = None
    traced: bool = False  # its curves are being taken, and so speak for it

    def trust(self, sensor: Sensor) -> SensorTrust:
        return self.sensors.get(sensor) or SensorTrust()

    def conclusions(self) -> Cases:
        """Return every open case, by the kind of its alarm."""
        found = dict(self.cases)
        if standing := self.shade.standing:
            # Shade at other hours speaks for as long as it lasts, under the same alarm.
            other = found.get("partial_shading")
            energy = (standing.energy_lost or 0.0) + (other.energy_lost or 0.0 if other else 0.0)
            found["partial_shading"] = replace(other or standing, energy_lost=energy)
        return found
