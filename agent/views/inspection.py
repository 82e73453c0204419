"""What `status`, `alarms`, `log` and `export` show of a state folder. They only read."""

import heapq
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import TextIO

from agent.alarms.alarm import ALARM_KINDS
from agent.config.settings import Site
from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.messages.words import counted, local
from agent.store.documents import Documents
from agent.store.folder import NoStoreError
from agent.store.reader import STATUSES, Reader, Selection, time_of
from agent.system.errors import UsageError
from agent.system.output import remark, write_json
from agent.views.alarm_history import active_alarms, idle_shelves, past_alarms
from agent.views.alarms import show_active, show_past, show_shelves
from agent.views.explanation import Explainer
from agent.views.export import write_json_lines, write_sweeps, write_verdicts
from agent.views.log import LogPrinter
from agent.views.screen import Screen
from agent.views.status import show_status, site_status
from drivers.validation import suggestion
from models.kinds import SEVERITIES

# An event has its alarm's severity. A faulty verdict is a warning, and any other is information.
_STATUSES = {"info": STATUSES, "warning": ("fault",)}
_FOLLOW_PERIOD = 0.3  # s between looks at the store; a person takes that for at once


@dataclass(frozen=True)
class Inspection:
    """The part of a state that was asked about, and where the answer goes."""

    reader: Reader
    site: Site | None
    selection: Selection
    out: TextIO
    json: bool
    places: tuple[str, ...] = ()  # the --config and --state that were given

    def status(self, everything: bool) -> None:
        found = site_status(
            self.reader, Documents(self.reader.states()), self.site, self.selection, former=False
        )
        if self.json:
            write_json(self.out, found.payload())
        else:
            show_status(Screen(self.out, self.places), found, everything)

    def alarms(self, cleared: bool, last: int | None, details: bool) -> None:
        """Show the active alarms, and with `cleared` the past ones or the `last` of them."""
        reader, selection, documents = self.reader, self.selection, Documents(self.reader.states())
        overview, explainer = reader.overview(), Explainer(reader, documents, self.site, remark)
        present = active_alarms(reader, documents, overview, selection)
        past = list(past_alarms(reader, selection)) if cleared else []
        shown = list(deque(past, last))
        if self.json:
            for alarm in (*present, *shown):
                evidence = explainer.behind(alarm) if alarm.active or details else None
                write_json(
                    self.out, alarm.payload(overview.site) | {"evidence": evidence and evidence.payload()}
                )
            return
        screen = Screen(self.out, self.places)
        if overview.unknown:
            screen.paragraph(f"This is what was last stored, since {overview.unknown}.", meaning="bad")
        elif not overview.running:
            screen.paragraph("The daemon is not running; this is what was last stored.", meaning="warning")
        show_active(screen, present, explainer, bool(selection.subject or selection.kind or selection.until))
        show_shelves(screen, idle_shelves(documents, selection))
        if past:
            show_past(screen, past, shown, explainer if details else None)

    def log(self, level: str, events_only: bool, details: bool, last: int | None, follow: bool) -> None:
        """Show verdicts and events; with `follow`, until interrupted."""
        journal, subject = Journal(self.reader, self.selection, level, events_only), self.selection.subject
        subjects = [subject] if subject else _subjects(self.reader, None)
        printer = LogPrinter(
            self.out, self.json, subjects, verdicts=not events_only, details=details, wrap=True
        )
        found = False
        for entry in journal.read(last):
            found = True
            printer.add(entry)
        if not (found or follow or self.json):
            remark(_nothing_found(self.reader, "verdict or event"))
        with suppress(KeyboardInterrupt):
            while follow:
                self.out.flush()
                time.sleep(_FOLLOW_PERIOD)
                # For a moment there is no database, while the daemon replaces a damaged one.
                with suppress(NoStoreError):
                    for entry in journal.read():
                        printer.add(entry)

    def export(self, verdicts: bool, output: Path | None) -> None:
        """Write the sweeps, or the `verdicts` alone, and say what went to `output` and what was left out."""
        found = self.reader.verdicts(self.selection, measurements=not verdicts)
        if self.json or verdicts:
            written, bare = (write_json_lines if self.json else write_verdicts)(self.out, found), 0
        else:
            written, bare = write_sweeps(self.out, found)
        self.out.flush()
        if not (written or bare):
            remark(_nothing_found(self.reader, "verdict"))
        elif output:
            noun = "verdict" if verdicts or self.json else "measurement"
            remark(f"Wrote {counted(written, noun)} to {output}.")
        if bare:
            left = counted(bare, "verdict")
            remark(f"Left out {left} with no points, dark or too old; --verdicts has them.")


class Journal:
    """The stored verdicts and events as one stream. Each `read` carries on where the last one ended."""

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


def check_names(reader: Reader, site: Site | None, subject: str | None, kind: str | None) -> None:
    """Refuse a misspelt --array or --kind, which would otherwise look like a clean record."""
    if subject is not None and subject not in (known := _subjects(reader, site)):
        raise UsageError(f"--array: there is no array or device {subject!r}; {suggestion(subject, known)}")
    if kind is not None and kind not in (kinds := (*ALARM_KINDS, *STATUSES)):
        raise UsageError(f"--kind: there is no kind {kind!r}; {suggestion(kind, kinds)}")


def _subjects(reader: Reader, site: Site | None) -> list[str]:
    """Return the names of the arrays and devices, past and present."""
    configured = [*site.arrays, *site.devices] if site else []
    alarmed = [alarm.subject for alarm in reader.alarms()]
    return list(dict.fromkeys([*configured, *reader.latest_verdicts(), *reader.overview().devices, *alarmed]))


def _nothing_found(reader: Reader, what: str) -> str:
    """Say when the history ends, since --since counts back from now and replayed data may be old."""
    for stored in reader.verdicts(last=1):
        return (
            f"No {what} matches. The last stored verdict is of {local(time_of(stored.verdict), zone=True)}."
        )
    return f"No {what} matches. No verdict is stored yet."
