"""`ivwatch alarms`: each active alarm with its evidence, and a table of the past ones."""

from collections import Counter
from collections.abc import Sequence

from agent.alarms.alarm import Shelf
from agent.messages.words import duration, energy, local
from agent.views.alarm_history import AlarmRecord, by_incident, count_alarms, subjects_of
from agent.views.explanation import ExplainedVerdict, Explainer
from agent.views.screen import LABEL, Screen, TableCell


def show_active(screen: Screen, alarms: Sequence[AlarmRecord], explainer: Explainer, filtered: bool) -> None:
    if alarms:
        screen.line((count_alarms(alarms, "active alarm"), "title"))
        _show_in_full(screen, alarms, explainer)
    else:
        screen.line(("No active alarm matches." if filtered else "No alarm is active.", "good"))


def show_past(
    screen: Screen, past: Sequence[AlarmRecord], shown: Sequence[AlarmRecord], explainer: Explainer | None
) -> None:
    """Sum up all of `past`, and list those `shown`: with an explainer in full, and otherwise as a table."""
    lost = sum(alarm.energy_lost or 0 for alarm in past)
    cost = f", with {energy(lost)} lost" if lost else ""
    part = f"; the last {len(shown)} (--history shows all)" if len(shown) < len(past) else ""
    screen.line()
    screen.paragraph(count_alarms(past, "cleared alarm") + cost + part, meaning="title")
    if explainer:
        _show_in_full(screen, shown, explainer)
    elif shown:
        show_table(screen, shown)


def _show_in_full(screen: Screen, alarms: Sequence[AlarmRecord], explainer: Explainer) -> None:
    for alarm, *others in by_incident(alarms):
        screen.line()
        show_alarm(screen, alarm, others)
        _show_reasons(screen, alarm, explainer.behind(alarm))


def show_alarm(screen: Screen, alarm: AlarmRecord, others: Sequence[AlarmRecord] = ()) -> None:
    """Say what is wrong, since when, and what it costs. `others` are of the same incident."""
    screen.line(
        (f"{alarm.severity.upper():<8}", "faint" if alarm.quiet or not alarm.active else alarm.severity),
        (f"{alarm.subject}: {alarm.kind}", "title"),
        (f"({alarm.standing})", "faint"),
    )
    screen.paragraph(alarm.text, "  What", LABEL)
    screen.paragraph(alarm.duration_and_cost(), "  Since", LABEL)
    if others:
        lost = sum(each.energy_lost or 0.0 for each in others)
        cost = f", with {energy(lost)} more lost" if lost else ""
        screen.paragraph(f"the same incident is on {subjects_of(others)}{cost}", "  Also", LABEL)
    if alarm.note:
        screen.paragraph(alarm.note, "  Note", LABEL)


def _show_reasons(screen: Screen, alarm: AlarmRecord, evidence: ExplainedVerdict | None) -> None:
    """Say why the agent believes it, and what to do."""
    if evidence:
        screen.paragraph(" ".join(evidence.sentences()), "  Why", LABEL)
    if figures := evidence.comparisons() if evidence else []:
        columns = [("measured", "expected", "change"), *(figure.cells() for figure in figures)]
        rows = list(zip(*columns, strict=True))
        screen.table(["", *(figure.name for figure in figures)], rows, "<" + ">" * len(figures), LABEL)
    screen.paragraph(alarm.advice, "  Do", LABEL)
    if alarm.active and not (alarm.acknowledged or alarm.quiet):
        command = screen.command("ack", alarm.subject, alarm.kind)
        screen.paragraph(f"To say that it has been seen: {command}", indent=LABEL, meaning="faint")


def show_table(screen: Screen, alarms: Sequence[AlarmRecord]) -> None:
    rows: list[list[TableCell]] = []
    for group in by_incident(alarms):
        first, lost = group[0], [each.energy_lost for each in group if each.energy_lost is not None]
        times = max(Counter(each.subject for each in group).values())
        rows.append(
            [
                local(min(each.since for each in group)),
                subjects_of(group, 2),
                first.kind + "*" * first.recurring + f" ×{times}" * (times > 1),
                ("shelved" if first.until else "silenced", "faint") if first.quiet else (first.severity,) * 2,
                duration(sum(each.duration for each in group if each.subject == first.subject)),
                energy(sum(lost) if lost else None),
            ]
        )
    screen.table(["raised", "subject", "kind", "severity", "lasted", "lost"], rows, "<<<<>>")
    if any(alarm.recurring for alarm in alarms):
        screen.line(("* recurring shade: it returns at the same hour each day", "faint"))


def show_shelves(screen: Screen, shelves: Sequence[Shelf]) -> None:
    for shelf in shelves:
        note = f" ({shelf.note})" if shelf.note else ""
        screen.paragraph(f"{shelf.subject}: {shelf.kind} until {local(shelf.until)}{note}", "Shelved", LABEL)
