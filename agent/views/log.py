"""Verdicts and alarm events as one stream of lines. They are printed as they come, in fixed columns."""

import heapq
from collections import deque
from collections.abc import Iterable
from datetime import datetime
from itertools import takewhile
from typing import TextIO

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Fault, Verdict
from agent.messages.watch import ReceivedEvent, WatchNotice
from agent.messages.words import ABSENT, extent, fault_words, local, percent, watts
from agent.store.reader import STATUSES, Reader, Selection, time_of
from agent.system.text import printable, timestamp
from agent.views.screen import Screen, TableCell
from models.kinds import SEVERITIES

# An event has its alarm's severity. A faulty verdict is a warning, and any other is information.
_STATUSES = {"info": STATUSES, "warning": ("fault",)}

_SIDES = "<<>>>><"
_INDENT = 4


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


class VerdictTable:
    """Prints verdicts, with the heading before the first."""

    def __init__(self, out: TextIO, arrays: Iterable[str], files: bool = False) -> None:
        """With `files`, the verdicts of each file stand below its name."""
        self._out, self._screen = out, Screen(out)
        self._width = max(len(name) for name in ("array", *arrays))
        self._headed = False
        self._files = files
        self._file: str | None = None

    def add(self, verdict: Verdict) -> None:
        if not self._headed:
            self._headed = True
            self._row("time", "array", "W/m²", "°C", "Pmp W", "loss", f"{'status':<12}", "finding")
        if self._files and verdict.file != self._file:
            self._file = verdict.file
            self._out.write(f"{verdict.file}:\n")
        guessed = verdict.inferred
        # An array that is called after its input needs no second name.
        named = verdict.curve and verdict.curve.casefold() != verdict.array.casefold()
        self._row(
            _time(verdict.time),
            verdict.array,
            _number(verdict.irradiance, "~{:.0f}" if "irradiance" in guessed else "{:.0f}"),
            _number(verdict.temperature, "~{:.0f}" if "temperature" in guessed else "{:.1f}"),
            _number(verdict.power, "{:.1f}"),
            _number(verdict.power_loss, "{:z.1%}"),
            self._screen.painted((f"{verdict.status:<12}", verdict.status)),
            printable(f"[{verdict.curve}] " * bool(named) + _finding(verdict)),
        )

    def _row(self, time: str, array: str, light: str, heat: str, power: str, loss: str, *rest: str) -> None:
        fixed = f"{time:<20}  {array:<{self._width}}  {light:>5}  {heat:>5}  {power:>8}  {loss:>6}"
        self._out.write("  ".join([fixed, *rest]).rstrip() + "\n")


def write_event(out: TextIO, event: AlarmEvent | ReceivedEvent, mark: str = "") -> None:
    """Print an alarm event; a raised alarm has its advice beneath."""
    raised = event.event == "raised"
    what = f"{event.event} {event.severity}" if raised else event.event
    label = Screen(out).painted((f"{what:<15}", event.severity if raised else event.event))
    out.write(f"{_time(event.time)}  {label}  {printable(event.subject)}: {event.kind}{mark}\n")
    for text in (event.text, event.advice) if raised else (event.text,):
        out.write(f"    {printable(text)}\n")


def write_watched(out: TextIO, entry: ReceivedEvent | WatchNotice) -> None:
    """Print what `watch` has heard, with the site that it is of."""
    if isinstance(entry, WatchNotice):
        out.write(printable(f"{_time(entry.time)}  {entry.notice:<15}  {entry.site}: {entry.text}") + "\n")
    else:
        write_event(
            out,
            entry.model_copy(update={"subject": f"{entry.site}/{entry.subject}"}),
            " (replayed)" * entry.replayed,
        )


def _finding(verdict: Verdict) -> str:
    if verdict.reason:
        return f"{verdict.reason}: {verdict.detail}" if verdict.detail else verdict.reason
    faults = [_fault(fault) for fault in verdict.faults]
    return "; ".join(faults) or (f"({' and '.join(verdict.inferred)} inferred)" if verdict.inferred else "")


def _fault(fault: Fault) -> str:
    words = [fault.kind, fault.label and f"[{fault.label}]", f"({extent(fault)})" if fault.extent else None]
    return " ".join([*filter(None, words), *(f"or {kind}" for kind in fault.alternatives)])


def _time(time: datetime | str | None) -> str:
    stamp = timestamp(time) if isinstance(time, datetime) else time
    return f"{stamp[:19]}Z" if stamp else ABSENT


def _number(value: float | None, form: str) -> str:
    return ABSENT if value is None else form.format(value)


class LogView:
    def __init__(self, screen: Screen, subjects: Iterable[str], details: bool) -> None:
        self._screen = screen
        self._widths = (19, max(len(name) for name in ("array", *subjects)), 5, 3, 7, 5, 0)
        self._details = details
        self._zone: str | None = None

    def add(self, entry: Verdict | AlarmEvent) -> None:
        time, _, zone = local(time_of(entry), seconds=True, zone=True).rpartition(" ")
        # The heading comes again when the clocks change.
        if zone != self._zone:
            self._zone = zone
            heading = (f"time ({zone})", "array", "W/m²", "°C", "power", "loss", "verdict")
            self._screen.row([(text, "faint") for text in heading], self._widths, _SIDES)
        if isinstance(entry, Verdict):
            self._verdict(time, entry)
        else:
            self._event(time, entry)

    def _verdict(self, time: str, verdict: Verdict) -> None:
        faults = verdict.faults
        cells: list[TableCell] = [
            time,
            verdict.array,
            _reading(verdict.irradiance, "irradiance" in verdict.inferred),
            _reading(verdict.temperature, "temperature" in verdict.inferred),
            watts(verdict.power),
            percent(verdict.power_loss),
            (verdict.outcome + f" +{len(faults) - 1}" * (len(faults) > 1), verdict.status),
        ]
        self._screen.row(cells, self._widths, _SIDES)
        if self._details:
            for fault in faults:
                others = "".join(f", or {kind}" for kind in fault.alternatives)
                text = f"{fault_words(fault)}, confidence {fault.confidence:.2f}{others}"
                self._screen.paragraph(text, indent=_INDENT)
            self._screen.paragraph(verdict.detail or "", indent=_INDENT)

    def _event(self, time: str, event: AlarmEvent) -> None:
        raised = event.event == "raised"
        what = f"{event.event.upper()} {event.kind}" + f" ({event.severity})" * raised
        meaning = event.severity if raised else "cleared" if event.event == "cleared" else "title"
        self._screen.row([time, event.subject, (what, meaning)], (*self._widths[:2], 0), "<<<")
        for text in (
            event.text if self._details or event.event in ("raised", "cleared") else None,
            event.advice if self._details and raised else None,
            f"Until {local(event.until)}." if event.event == "shelved" and event.until else None,
            f"Note: {event.note}" if event.note else None,
        ):
            self._screen.paragraph(text or "", indent=_INDENT)


def _reading(value: float | None, inferred: bool) -> str:
    return ABSENT if value is None else f"{'~' * inferred}{value:z.0f}"
