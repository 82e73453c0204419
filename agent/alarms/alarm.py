"""What an alarm is, and the delays that every rule shares."""

from dataclasses import dataclass
from datetime import datetime

from models.diagnosis.verdict import Source
from models.evidence.timing import Delays
from models.kinds import KINDS, Sensor, Severity

DEVICE_OFFLINE = "device_offline"
SENSOR_FAULT = "sensor_fault"
ALARM_KINDS: tuple[str, ...] = (*KINDS, DEVICE_OFFLINE, SENSOR_FAULT)
# A fault is news, whatever is known of the array already, if it loses this much more of its power.
FURTHER_LOSS = 0.15


@dataclass(frozen=True)
class Latch:
    """A yes-or-no condition behind the raise and clear delays."""

    on: bool = False
    count: int = 0  # observations in a row that disagree with `on`
    span: float = 0.0  # seconds that those cover

    def observe(self, bad: bool, elapsed: float, delays: Delays) -> "Latch":
        """Return the latch after one observation, `elapsed` seconds after the one before."""
        if bad == self.on:
            return Latch(self.on) if self.count else self
        count, span = self.count + 1, self.span + elapsed if self.count else 0.0
        flips = delays.met(count, span) if bad else count >= delays.clear_after
        return Latch(bad) if flips else Latch(self.on, count, span)

    @property
    def troubled(self) -> bool:
        """Whether it is on, or on its way there."""
        return self.on or self.count > 0


@dataclass(frozen=True)
class Notice:
    """What the operator is told."""

    severity: Severity
    text: str
    advice: str
    power_loss: float | None = None
    silenced: bool = False  # by the site file
    recurring: bool = False  # shade that returns each day


@dataclass(frozen=True)
class Known:
    """How bad the operator knows a fault to be, from its raising and its acknowledgement."""

    severity: Severity
    power_loss: float


@dataclass(frozen=True)
class Alarm:
    """An active alarm. Its notice follows the latest evidence."""

    subject: str
    kind: str
    since: datetime
    notice: Notice
    energy_lost: float | None = None  # Wh; None where it cannot be told
    announced: bool = False  # False while a shelf or the site file keeps it quiet
    acknowledged: bool = False
    note: str | None = None
    # Faults of an array:
    source: Source = "curve"  # the best kind of measurement that has shown it
    inferred: tuple[Sensor, ...] = ()  # the sensors that it was last shown without
    alternatives: tuple[str, ...] = ()  # kinds that its latest verdict could not tell from it
    aliases: tuple[str, ...] = ()  # other kinds that the same cause has been taken for
    absent: int = 0  # verdicts in a row that showed no sign of it
    displaced: int = 0  # verdicts in a row that showed another fault in its place
    known: Known | None = None
    worse: Latch = Latch()  # on when it has outgrown what is known, until that is told
    # Faults of a device or sensor:
    holders: tuple[str, ...] = ()  # the witnesses that keep it active

    def duration(self, now: datetime) -> float:
        """Return the seconds since it was raised; a clock that was set back gives 0."""
        return max(0.0, (now - self.since).total_seconds())


@dataclass(frozen=True)
class Shelf:
    """An operator's order to keep one kind of alarm quiet, active or not, until a set time."""

    subject: str
    kind: str
    until: datetime
    note: str | None = None
