"""What an alarm is, and what a shelf is."""

from dataclasses import dataclass
from datetime import datetime

from models.evidence.timing import Latch
from models.kinds import KINDS, Severity

DEVICE_OFFLINE = "device_offline"
SENSOR_FAULT = "sensor_fault"
NO_PRODUCTION = "no_production"
NO_VERDICT = "no_verdict"
STORAGE_FAULT = "storage_fault"
DROPOUTS, CURTAILED, STALE_DATA, DEGRADATION = "dropouts", "curtailed", "stale_data", "degradation"
ALARM_KINDS: tuple[str, ...] = (
    *KINDS,
    NO_PRODUCTION,
    NO_VERDICT,
    DROPOUTS,
    CURTAILED,
    STALE_DATA,
    DEGRADATION,
    DEVICE_OFFLINE,
    SENSOR_FAULT,
    STORAGE_FAULT,
)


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
    recurring: bool = False


@dataclass(frozen=True)
class RootCause:
    """What the plant model says of an alarm's cause."""

    began: datetime  # which is before it was raised
    cause: str | None = None  # as the energy account names it
    form: str | None = None  # of its kind
    plane: str | None = None
    witnessed: bool = True  # or else its beginning is known only to a day or two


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
    incident: str | None = None  # once it is announced
    returned: bool = False  # it was put down to an incident that had ended, and so reached no phone
    # Faults of an array:
    origin: RootCause | None = None  # None for what sweeps have shown
    clearing: bool = False  # the latest conclusive verdict showed no sign of it
    known: Known | None = None
    worse: Latch = Latch()  # on when it has outgrown what is known, until that is told
    # Faults of a device or sensor:
    holders: tuple[str, ...] = ()  # the checks, each of an array or a request, that keep it active

    def duration(self, now: datetime) -> float:
        """Return the seconds since it was raised; a clock that was set back gives 0."""
        return max(0.0, (now - self.since).total_seconds())


@dataclass(frozen=True)
class Past:
    """The last alarm of a kind whose cause tends to return."""

    incident: str
    ended: datetime
    form: str | None = None


@dataclass(frozen=True)
class Shelf:
    """An operator's order to keep one kind of alarm quiet, active or not, until a set time."""

    subject: str
    kind: str
    until: datetime
    note: str | None = None
    began: datetime | None = None  # the first release did not note it
