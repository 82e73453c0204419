"""Verdicts and alarm events as one stream."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import takewhile

from agent.messages.base import Payload
from agent.messages.words import time_of
from agent.store.reader import Reader
from agent.views.selection import STATUSES, Selection
from models.kinds import SEVERITIES

# An event has its alarm's severity. A faulty verdict is a warning, and any other is information.
_STATUSES = {"info": STATUSES, "warning": ("fault",)}


class Journal:
    """Each `read` carries on where the last one ended, so following is reading again and again."""

    def __init__(self, reader: Reader, selection: Selection, level: str, events_only: bool) -> None:
        self._reader = reader
        self._selection = selection
        self._statuses = () if events_only else _STATUSES.get(level, ())
        self._severities = SEVERITIES if level == "info" else SEVERITIES[SEVERITIES.index(level) :]
        self._verdict = self._event = 0

    def read(self, last: int | None = None) -> Iterable[Payload]:
        """Return the new entries in order of time, or only the `last` few."""
        # The ends are fixed first, and the events' before the verdicts': no event then precedes its verdict.
        event_end = max((event["sequence"] for event in self._reader.events(last=1)), default=0)
        verdict_end = max((stored.id for stored in self._reader.verdicts(last=1)), default=0)
        # Numbers fall back when a damaged database has been replaced.
        verdict_start = self._verdict if self._verdict <= verdict_end else 0
        event_start = self._event if self._event <= event_end else 0
        self._verdict, self._event = verdict_end, event_end
        entries = heapq.merge(
            self._verdicts(verdict_start, verdict_end, last),
            self._events(event_start, event_end, last),
            key=time_of,
        )
        return entries if last is None else deque(entries, last)

    def _verdicts(self, after: int, end: int, last: int | None) -> Iterator[Payload]:
        if self._statuses:
            found = self._selection.verdicts(self._reader, self._statuses, after=after, last=last)
            yield from (stored.payload for stored in takewhile(lambda stored: stored.id <= end, found))

    def _events(self, after: int, end: int, last: int | None) -> Iterator[Payload]:
        selection = self._selection
        found = self._reader.events(
            selection.subject,
            kind=selection.kind,
            severities=self._severities,
            since=selection.since,
            until=selection.until,
            after=after,
            last=last,
        )
        return takewhile(lambda event: event["sequence"] <= end, found)
