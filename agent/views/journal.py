"""Verdicts and alarm events as one stream."""

import heapq
from collections import deque
from collections.abc import Iterable
from itertools import takewhile

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.store.reader import STATUSES, Reader, Selection, time_of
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

    def read(self, last: int | None = None) -> Iterable[Verdict | AlarmEvent]:
        """Return the new entries in order of time, or only the `last` few."""
        # Both ends are fixed first, so that no event precedes its verdict.
        verdict_end, event_end = self._reader.last_ids()
        # Numbers fall back when a damaged database has been replaced.
        verdict_start = self._verdict if self._verdict <= verdict_end else 0
        event_start = self._event if self._event <= event_end else 0
        self._verdict, self._event = verdict_end, event_end
        verdicts = self._reader.verdicts(self._selection, self._statuses, after=verdict_start, last=last)
        events = self._reader.events(self._selection, self._severities, after=event_start, last=last)
        entries: Iterable[Verdict | AlarmEvent] = heapq.merge(
            (stored.verdict for stored in takewhile(lambda stored: stored.id <= verdict_end, verdicts)),
            (event for event in events if event.sequence <= event_end),
            key=time_of,
        )
        return entries if last is None else deque(entries, last)
