"""The messages that ivwatch prints, stores and publishes."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

from models.diagnosis.verdict import Diagnosis, Figures, Finding

SCHEMA = 1

Payload: TypeAlias = dict[str, Any]
Severity: TypeAlias = Literal["critical", "major", "minor", "warning"]
Change: TypeAlias = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]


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


def timestamp(time: datetime) -> str:
    """Return RFC 3339 in UTC, with a fraction only where the time has one."""
    spec = "milliseconds" if time.microsecond else "seconds"
    return time.astimezone(UTC).isoformat(timespec=spec).replace("+00:00", "Z")


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _figures(figures: Figures | None) -> Payload | None:
    return figures and {name: _rounded(value, 4) for name, value in vars(figures).items()}


def _fault(fault: Finding) -> Payload:
    return {
        "kind": fault.kind,
        "confidence": round(fault.confidence, 3),
        "extent": dict(fault.extent),
        "alternatives": list(fault.alternatives),
    } | ({"label": fault.label} if fault.label else {})
