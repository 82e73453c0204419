"""The message that tells of one measurement."""

from dataclasses import dataclass
from datetime import datetime

from agent.messages.base import SCHEMA, Payload, rounded
from agent.system.text import timestamp
from models.diagnosis.verdict import Diagnosis, Figures, Finding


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
            "irradiance": rounded(found.irradiance, 1),
            "temperature": rounded(found.temperature, 2),
            "inferred": list(found.inferred),
            "power_loss": rounded(found.power_loss, 4),
            "expected_power": rounded(found.expected_power, 4),
            "measured": _figures(found.measured),
            "stc": _figures(found.stc),
        }


def _figures(figures: Figures | None) -> Payload | None:
    if figures is None:
        return None
    return {name: rounded(value, 4) for name, value in vars(figures).items()}


def _fault(fault: Finding) -> Payload:
    return {
        "kind": fault.kind,
        "confidence": round(fault.confidence, 3),
        "extent": dict(fault.extent),
        "alternatives": list(fault.alternatives),
    } | ({"label": fault.label} if fault.label else {})
