"""The message that tells of an alarm's change."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

from agent.messages.base import SCHEMA, Payload, clock_flag, rounded
from agent.system.text import timestamp
from models.kinds import Severity

Change: TypeAlias = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]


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
            "duration": rounded(change.duration, 3),
            "power_loss": rounded(change.power_loss, 4),
            "energy_lost": rounded(change.energy_lost, 2),
            "note": change.note,
        } | clock_flag(self.synchronised)
