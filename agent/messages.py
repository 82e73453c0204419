"""The messages that ivwatch prints, stores and publishes."""

import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, TypeAlias

from models.diagnosis.verdict import Diagnosis, Figures, Finding

SCHEMA = 1
LONGEST_SHELF = timedelta(days=366)
LONGEST_NOTE = 500  # characters

Payload: TypeAlias = dict[str, Any]
Severity: TypeAlias = Literal["critical", "major", "minor", "warning"]
Change: TypeAlias = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]
Action: TypeAlias = Literal["sweep", "acknowledge", "shelve", "unshelve"]


@dataclass(frozen=True)
class Verdict:
    """A diagnosis with its place and time."""

    site: str
    array: str
    time: datetime | None  # None for a file without times
    diagnosis: Diagnosis

    def payload(self) -> Payload:
        found = self.diagnosis
        return {
            "schema": SCHEMA,
            "site": self.site,
            "array": self.array,
            "time": self.time and timestamp(self.time),
            "source": found.source,
            "status": found.status,
            "reason": found.reason,
            "detail": found.detail,
            "faults": [_fault(fault) for fault in found.faults],
            "irradiance": _rounded(found.irradiance, 1),
            "temperature": _rounded(found.temperature, 2),
            "inferred": list(found.inferred),
            "power_loss": _rounded(found.power_loss, 4),
            "expected_power": _rounded(found.expected_power, 4),
            "measured": _figures(found.measured),
            "stc": _figures(found.stc),
        }


@dataclass(frozen=True)
class AlarmChange:
    """What happened to an alarm. The store gives it an id and a sequence number."""

    subject: str
    kind: str
    event: Change
    active: bool
    severity: Severity
    time: datetime
    text: str
    advice: str
    # The alarm's standing after the change, so that its latest event tells its whole state.
    acknowledged: bool = False
    shelved: bool = False
    until: datetime | None = None  # when the shelf ends
    since: datetime | None = None  # when it was raised
    duration: float | None = None  # s
    power_loss: float | None = None
    energy_lost: float | None = None  # Wh
    note: str | None = None  # the operator's


@dataclass(frozen=True)
class AlarmEvent:
    """An alarm's change as it was stored."""

    id: str
    sequence: int
    site: str
    change: AlarmChange
    synchronised: bool = True  # whether the clock that gave its time could be trusted

    def payload(self) -> Payload:
        change = self.change
        return {
            "schema": SCHEMA,
            "id": self.id,
            "sequence": self.sequence,
            "site": self.site,
            "subject": change.subject,
            "kind": change.kind,
            "event": change.event,
            "active": change.active,
            "severity": change.severity,
            "time": timestamp(change.time),
            "text": change.text,
            "advice": change.advice,
            "acknowledged": change.acknowledged,
            "shelved": change.shelved,
            "until": change.until and timestamp(change.until),
            "since": change.since and timestamp(change.since),
            "duration": _rounded(change.duration, 3),
            "power_loss": _rounded(change.power_loss, 4),
            "energy_lost": _rounded(change.energy_lost, 2),
            "note": change.note,
        } | clock_flag(self.synchronised)


@dataclass(frozen=True)
class DeviceState:
    """Whether a device answers; None until it has been asked."""

    online: bool | None
    detail: str | None = None


@dataclass(frozen=True)
class Command:
    """What an operator asks for, at the command line or over MQTT."""

    action: Action
    subject: str
    kind: str | None = None  # None for every alarm of the subject
    seconds: float | None = None  # how long to shelve
    note: str | None = None


class CommandError(ValueError):
    """A command is refused. The message tells the operator why."""


# Carries out a command and says what it did, or raises CommandError.
CommandHandler: TypeAlias = Callable[[Command], str]


def check_name(name: str) -> str:
    """Return the name of a site, array or device, or raise ValueError if it cannot be a topic level."""
    if not re.fullmatch(r"\w([\w. -]{0,62}[\w.-])?", name):
        raise ValueError(
            f"{name!r} cannot be used in an MQTT topic: use 1 to 64 letters, digits, '_', '-', '.' or inner "
            "spaces, starting with a letter or digit"
        )
    return name


def clock_flag(synchronised: bool) -> Payload:
    """Return the key that marks a payload whose time may be wrong."""
    return {} if synchronised else {"clock_unsynchronised": True}


def encode(payload: Mapping[str, Any]) -> str:
    """Return one line of strict JSON."""
    return json.dumps(plain(payload), separators=(",", ":"), allow_nan=False)


def plain(value: Any) -> Any:
    """Return the value in JSON's own types, with None for NaN and infinity."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(item) for item in value]
    if isinstance(value, datetime):
        return timestamp(value)
    if hasattr(value, "tolist"):  # numpy's scalars and arrays
        return plain(value.tolist())
    return str(value)


def printable(text: str) -> str:
    """Return the text without the characters that steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def timestamp(time: datetime) -> str:
    """Return RFC 3339 in UTC, with a fraction only where the time has one."""
    spec = "milliseconds" if time.microsecond else "seconds"
    return time.astimezone(UTC).isoformat(timespec=spec).replace("+00:00", "Z")


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _figures(figures: Figures | None) -> Payload | None:
    if figures is None:
        return None
    return {name: _rounded(value, 4) for name, value in vars(figures).items()}


def _fault(fault: Finding) -> Payload:
    return {
        "kind": fault.kind,
        "confidence": round(fault.confidence, 3),
        "extent": dict(fault.extent),
        "alternatives": list(fault.alternatives),
    } | ({"label": fault.label} if fault.label else {})
