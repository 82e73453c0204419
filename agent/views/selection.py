"""The part of the history that a command is asked about."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import get_args

from agent.store.reader import Reader, StoredVerdict
from models.diagnosis.verdict import Status

STATUSES: tuple[str, ...] = get_args(Status)


@dataclass(frozen=True)
class Selection:
    """None leaves a side open."""

    subject: str | None = None  # an array or a device
    kind: str | None = None  # of a fault or an alarm, or a verdict's status
    since: datetime | None = None
    until: datetime | None = None

    def verdicts(
        self,
        reader: Reader,
        statuses: Collection[str] = STATUSES,
        *,
        after: int = 0,
        last: int | None = None,
        measurements: bool = False,
    ) -> Iterator[StoredVerdict]:
        by_status = self.kind in STATUSES
        return reader.verdicts(
            self.subject,
            kind=None if by_status else self.kind,
            statuses=[status for status in statuses if not by_status or status == self.kind],
            since=self.since,
            until=self.until,
            after=after,
            last=last,
            measurements=measurements,
        )
