"""`ivwatch alarms`: each active alarm with its evidence, and a table of the past ones."""

import shlex
from collections.abc import Sequence

from agent.alarms.alarm import Shelf
from agent.alarms.wording import duration
from agent.inspection.alarms import AlarmRecord
from agent.inspection.evidence import Evidence
from agent.inspection.screen import Cell, Screen
from agent.inspection.words import local, lost

_LABEL = 10  # columns


def show_alarm(screen: Screen, alarm: AlarmRecord) -> None:
    """Say what is wrong, since when, and what it costs."""
    screen.line(
        (f"{alarm.severity.upper():<8}", "faint" if alarm.quiet or not alarm.active else alarm.severity),
        (f"{alarm.subject}: {alarm.kind}", "title"),
        (f"({alarm.standing})", "faint"),
    )
    screen.paragraph(alarm.text, "  What", _LABEL)
    screen.paragraph(alarm.course(), "  Since", _LABEL)
    if alarm.note:
        screen.paragraph(alarm.note, "  Note", _LABEL)


def show_reasons(screen: Screen, alarm: AlarmRecord, evidence: Evidence | None) -> None:
    """Say why the agent believes it, and what to do."""
    if evidence:
        screen.paragraph(" ".join(evidence.sentences()), "  Why", _LABEL)
    if figures := evidence.comparisons() if evidence else []:
        columns = [("measured", "expected", "change"), *(figure.cells() for figure in figures)]
        rows = list(zip(*columns, strict=True))
        screen.table(["", *(figure.name for figure in figures)], rows, "<" + ">" * len(figures), _LABEL)
    screen.paragraph(alarm.advice, "  Do", _LABEL)
    if alarm.active and not (alarm.acknowledged or alarm.quiet):
        command = f"ivwatch ack {shlex.quote(alarm.subject)} {alarm.kind}"
        screen.paragraph(f"To say that it has been seen: {command}", indent=_LABEL, meaning="faint")


def show_table(screen: Screen, alarms: Sequence[AlarmRecord]) -> None:
    rows: list[list[Cell]] = [
        [
            local(alarm.since),
            alarm.subject,
            alarm.kind + "*" * alarm.recurring,
            ("shelved" if alarm.until else "silenced", "faint") if alarm.quiet else (alarm.severity,) * 2,
            duration(alarm.duration),
            lost(alarm.energy_lost),
        ]
        for alarm in alarms
    ]
    screen.table(["raised", "subject", "kind", "severity", "lasted", "lost"], rows, "<<<<>>")
    if any(alarm.recurring for alarm in alarms):
        screen.line(("* recurring shade: it returns at the same hour each day", "faint"))


def show_shelves(screen: Screen, shelves: Sequence[Shelf]) -> None:
    for shelf in shelves:
        note = f" ({shelf.note})" if shelf.note else ""
        screen.paragraph(f"{shelf.subject}: {shelf.kind} until {local(shelf.until)}{note}", "Shelved", _LABEL)
