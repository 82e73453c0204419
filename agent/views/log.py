"""The one printer of log lines: verdicts and alarm events as they come, in fixed columns or as JSON Lines."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import TextIO

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.messages.watch import ReceivedEvent, WatchNotice
from agent.messages.words import ABSENT, fault_words, local, percent, watts
from agent.system.output import write_json
from agent.views.screen import Screen, TableCell

_TIME_WIDTH = 19
_FIGURES = {"W/m²": 5, "°C": 3, "power": 7, "loss": 5}  # each heading, and its column's width
_SIDES = "<<>>>><"
_INDENT = 4


class LogPrinter:
    """Serves `log`, `diagnose`, `run`, `replay`, `demo` and `watch`. Times are on the site's clock."""

    def __init__(
        self,
        out: TextIO,
        json: bool,
        subjects: Iterable[str] = (),
        *,
        verdicts: bool = False,
        details: bool = True,
        wrap: bool = False,
        files: bool = False,
    ) -> None:
        """The names of the `subjects` set the width of their column, and `verdicts` says if any will come.

        `details` are extents, reasons and advice. With `wrap` they are paragraphs that fit the screen, and
        otherwise a verdict stays one line, for a search to find whole. With `files`, the verdicts of each
        file stand below its name.
        """
        self._out, self._screen, self._json = out, Screen(out), json
        self._details, self._wrap, self._files = details, wrap, files
        self._heading = ("array", *_FIGURES, "verdict") if verdicts else ("subject", "event")
        self._widths = _TIME_WIDTH, max(map(len, (self._heading[0], *subjects)))
        self._zone: str | None = None
        self._file: str | None = None

    def add(self, entry: Verdict | AlarmEvent | ReceivedEvent | WatchNotice) -> None:
        if self._json:
            write_json(self._out, entry)
            return
        time, zone = _on_local_clock(entry.time)
        # The heading comes again when the clocks change.
        if self._zone is None or zone not in ("", self._zone):
            self._zone = zone
            self._row([(text, "faint") for text in (f"time ({zone})" if zone else "time", *self._heading)])
        if isinstance(entry, Verdict):
            self._verdict(time, entry)
        elif isinstance(entry, WatchNotice):
            self._row([time, entry.site, f"{entry.notice.upper()}: {entry.text}"])
        else:
            self._event(time, entry)

    def _verdict(self, time: str, verdict: Verdict) -> None:
        if self._files and verdict.file != self._file:
            self._file = verdict.file
            self._screen.line(f"{verdict.file}:")
        inline = self._details and not self._wrap
        self._row(
            [
                time,
                verdict.array,
                _reading(verdict.irradiance, "irradiance" in verdict.inferred),
                _reading(verdict.temperature, "temperature" in verdict.inferred),
                watts(verdict.power),
                percent(verdict.power_loss),
                (_in_one_line(verdict), verdict.status) if inline else outcome_cell(verdict),
            ]
        )
        if self._details and self._wrap:
            self._beneath(*_faults(verdict), verdict.detail)

    def _event(self, time: str, event: AlarmEvent | ReceivedEvent) -> None:
        raised, subject = event.event == "raised", event.subject
        what = f"{event.event.upper()} {event.kind}" + f" ({event.severity})" * raised
        if isinstance(event, ReceivedEvent):
            subject, what = f"{event.site}/{subject}", what + " (replayed)" * event.replayed
        meaning = event.severity if raised else "cleared" if event.event == "cleared" else "title"
        self._row([time, subject, (what, meaning)])
        self._beneath(
            event.text if self._details or event.event in ("raised", "cleared") else None,
            event.advice if self._details and raised else None,
        )
        if isinstance(event, AlarmEvent):
            self._beneath(
                f"Until {local(event.until)}." if event.event == "shelved" and event.until else None,
                event.note and f"Note: {event.note}",
            )

    def _row(self, cells: list[TableCell]) -> None:
        """Print time, subject and text, with a verdict's figures between them if it has those."""
        figures = _FIGURES.values() if len(cells) == len(_SIDES) else ()
        self._screen.row(cells, (*self._widths, *figures, 0), _SIDES if figures else "<<<")

    def _beneath(self, *texts: str | None) -> None:
        for text in filter(None, texts):
            if self._wrap:
                self._screen.paragraph(text, indent=_INDENT)
            else:
                self._screen.line(" " * _INDENT + text)


def outcome_cell(verdict: Verdict) -> TableCell:
    """Return a verdict in one word, with the number of its further faults."""
    others = len(verdict.faults) - 1
    return verdict.outcome + f" +{others}" * (others > 0), verdict.status


def _in_one_line(verdict: Verdict) -> str:
    text = "; ".join(_faults(verdict)) or verdict.outcome
    if verdict.detail:
        text += f": {verdict.detail}"
    elif verdict.status == "healthy" and verdict.inferred:
        text += f" ({' and '.join(verdict.inferred)} inferred)"
    # An array that is called after its input needs no second name.
    named = verdict.curve and verdict.curve.casefold() != verdict.array.casefold()
    return f"[{verdict.curve}] {text}" if named else text


def _faults(verdict: Verdict) -> list[str]:
    return [
        f"{fault_words(fault)}, confidence {fault.confidence:.2f}"
        + "".join(f", or {kind}" for kind in fault.alternatives)
        for fault in verdict.faults
    ]


def _on_local_clock(time: datetime | str | None) -> tuple[str, str]:
    """Return a time and its zone. One from a broker may be unreadable, and is then shown as it came."""
    if time is None:
        return ABSENT, ""
    try:
        read = datetime.fromisoformat(time) if isinstance(time, str) else time
        shown, _, zone = local(read.replace(tzinfo=read.tzinfo or UTC), seconds=True, zone=True).rpartition(
            " "
        )
    except (ValueError, OverflowError):
        return str(time), ""
    return shown, zone


def _reading(value: float | None, inferred: bool) -> str:
    return ABSENT if value is None else f"{'~' * inferred}{value:z.0f}"
