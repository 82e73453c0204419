"""`ivwatch log`. Lines are printed as they come, so the columns are fixed."""

from collections.abc import Iterable

from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.messages.words import ABSENT, fault_words, local, percent, watts
from agent.store.reader import time_of
from agent.views.screen import Screen, TableCell

_SIDES = "<<>>>><"
_INDENT = 4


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
