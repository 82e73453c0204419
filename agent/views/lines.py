"""Verdicts and alarm events as lines to read. They are printed as they come, so the columns are fixed."""

from collections.abc import Iterable
from datetime import datetime
from typing import TextIO

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Fault, Verdict
from agent.messages.watch import ReceivedEvent, WatchNotice
from agent.messages.words import ABSENT, extent
from agent.system.text import printable, timestamp
from agent.views.screen import Screen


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
