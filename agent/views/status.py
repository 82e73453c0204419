"""`ivwatch status`: the present condition of a site's arrays, its alarms and the agent itself."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from agent.alarms.alarm import STALE_DATA, STORAGE_FAULT, Shelf
from agent.config.settings import ArraySettings, Site
from agent.history.energy import noted_trend, why_no_trend
from agent.messages.base import SCHEMA
from agent.messages.health import Trend
from agent.messages.verdict import Verdict
from agent.messages.words import ago, counted, local, percent, size, tolerated_loss, watts
from agent.store.documents import Documents
from agent.store.reader import Overview, Reader, Selection, time_of
from agent.views.alarm_history import AlarmRecord, active_alarms, by_incident, count_alarms, idle_shelves
from agent.views.alarms import show_alarm, show_shelves, show_table
from agent.views.log import outcome_cell
from agent.views.screen import LABEL, Screen, TableCell
from models.kinds import SEVERITIES

_MOST_ALARMS = 6
_MOST_ARRAYS = 8
_MOST_NOTES = 4


@dataclass(frozen=True)
class ArrayStatus:
    name: str
    verdict: Verdict | None  # the latest
    conclusive: Verdict | None  # the latest that was healthy or faulty, which at night is not the same
    baseline: str  # "learnt", "outdated", "offered" or "none"
    learnt: datetime | None
    trend: Trend | None
    no_trend: str | None  # why there is none
    shade: tuple[tuple[datetime, datetime], ...]  # the hours in which shade returns each day
    stale: bool = False  # its readings have stopped or repeat, so its last verdicts say nothing of now

    def shade_sentence(self) -> str | None:
        hours = " and ".join(f"{local(start)[11:]} to {local(end)[11:]}" for start, end in self.shade)
        return f"Recurring shade returns each day from about {hours}." if hours else None

    def payload(self) -> dict[str, object]:
        return {
            "verdict": self.verdict,
            "last_conclusive": self.conclusive,
            "baseline": {"state": self.baseline, "time": self.learnt},
            "trend": self.trend,
            "no_trend": self.no_trend,
            "stale": self.stale,
            "recurring_shade": [{"start": start, "end": end} for start, end in self.shade],
        }


@dataclass(frozen=True)
class SiteStatus:
    time: datetime
    overview: Overview
    arrays: tuple[ArrayStatus, ...]  # those that need a look come first
    alarms: tuple[AlarmRecord, ...]  # active
    shelves: tuple[Shelf, ...]  # with no alarm beneath them

    def headline(self) -> str:
        loud = [alarm for alarm in self.alarms if not alarm.quiet]
        words = count_alarms(loud, "active alarm") if loud else "no active alarm"
        if self.overview.unknown:
            words = f"the present state is unknown, since {self.overview.unknown}. As last stored: {words}"
        if loud:
            worst = max((each.severity for each in loud), key=SEVERITIES.index)
            words += f", the worst {worst}" if len(loud) > 1 else f", {worst}"
        if quiet := len(self.alarms) - len(loud):
            words += f"; {quiet} shelved or silenced"
        return words + "; trouble with the store" * self.untold_trouble

    @property
    def untold_trouble(self) -> bool:
        """Whether the store is in trouble with no alarm to say so, as when no daemon has run since."""
        told = any(alarm.kind == STORAGE_FAULT for alarm in self.alarms)
        return bool(self.overview.lost or self.overview.storage_problem) and not told

    def payload(self) -> dict[str, object]:
        overview = self.overview
        return {
            "schema": SCHEMA,
            "site": overview.site,
            "time": self.time,
            "running": overview.running,
            "unknown": overview.unknown,
            "settings": {"problem": overview.settings_problem},
            "arrays": {array.name: array.payload() for array in self.arrays},
            "alarms": [alarm.payload(overview.site) for alarm in self.alarms],
            "shelves": self.shelves,
            "devices": overview.devices,
            "broker": overview.broker,
            "backlog": overview.backlog,
            "dropped": overview.dropped,
            "disk": {
                "used": overview.used_bytes,
                "limit": overview.limit_bytes,
                "free": overview.free_bytes,
                "problem": overview.storage_problem,
                "set_aside": overview.set_aside,
                "lost": overview.lost,
            },
        }


def site_status(
    reader: Reader, documents: Documents, site: Site | None, selection: Selection, former: bool = True
) -> SiteStatus:
    """Return the status of the arrays that have verdicts or are in the site file.

    Without `former`, those that have left it are shown only if asked for, or while they have an alarm.
    """
    overview, latest = reader.overview(), reader.latest_verdicts()
    alarms = active_alarms(reader, documents, overview, selection)
    if site and not former:
        kept = {*site.arrays, selection.subject, *(alarm.subject for alarm in alarms)}
        latest = {name: verdict for name, verdict in latest.items() if name in kept}
    arrays = [
        _array_status(reader, overview, site, name, latest.get(name), documents)
        for name in dict.fromkeys([*(site.arrays if site else ()), *latest])
        if selection.subject in (None, name)
    ]
    ranks = {subject: rank for rank, subject in enumerate(dict.fromkeys(alarm.subject for alarm in alarms))}
    arrays.sort(
        key=lambda array: (
            ranks.get(array.name, len(ranks)),
            not (array.conclusive and array.conclusive.faults),
            not (array.shade or (array.trend and array.trend.decaying)),
            array.verdict is None,
        )
    )
    shelves = idle_shelves(documents, selection)
    return SiteStatus(datetime.now(UTC), overview, tuple(arrays), tuple(alarms), tuple(shelves))


def _baseline_fits(reader: Reader, array: ArraySettings) -> bool:
    from agent.history.baselines import stored_baseline  # here, since it loads onnxruntime

    return stored_baseline(reader, array, lambda _: None) is not None


def _array_status(
    reader: Reader,
    overview: Overview,
    site: Site | None,
    name: str,
    verdict: Verdict | None,
    documents: Documents,
) -> ArrayStatus:
    memory, own = documents.arrays.get(name), documents.plant.inputs.get(name)
    conclusive = verdict
    if verdict and verdict.status == "inconclusive":
        found = reader.verdicts(Selection(name), ["healthy", "fault"], last=1)
        conclusive = next((each.verdict for each in found), None)
    baseline = reader.baseline(name)
    noted = overview.arrays.get(name)
    settings = site and site.arrays.get(name)
    outdated = baseline and settings and not _baseline_fits(reader, settings)
    offered = noted and noted.baseline == "offered"
    trend = noted_trend(own)
    shade = memory.shade.daily_hours(time_of(verdict)) if memory and verdict else []
    if own and not shade and (shadow := own.conditions.get("partial_shading")) and shadow.hours:
        shade = [(datetime.fromtimestamp(shadow.hours[0], UTC), datetime.fromtimestamp(shadow.hours[1], UTC))]
    return ArrayStatus(
        name,
        verdict,
        conclusive,
        "outdated" if outdated else "learnt" if baseline else "offered" if offered else "none",
        baseline.time if baseline else None,
        trend,
        None if trend else why_no_trend(own.days if own else 0),
        tuple(shade),
        bool(own and STALE_DATA in own.conditions),
    )


def show_status(screen: Screen, status: SiteStatus, everything: bool) -> None:
    """Without `everything`, a large site is cut down to what needs a look."""
    overview = status.overview
    loud = [alarm for alarm in status.alarms if not alarm.quiet]
    bad = loud or overview.unknown or status.untold_trouble
    screen.paragraph(f"{overview.site}: {status.headline()}", meaning="bad" if bad else "title")
    if status.alarms:
        screen.line()
        _show_alarms(screen, status.alarms, everything)
    screen.line()
    _show_arrays(screen, status, everything)
    screen.line()
    _show_agent(screen, status, everything)


def _show_alarms(screen: Screen, alarms: Sequence[AlarmRecord], everything: bool) -> None:
    """Of more than two, only the most pressing is spelt out."""
    incidents = by_incident(alarms)
    spelt = incidents if everything or len(incidents) <= 2 else incidents[:1]
    for alarm, *others in spelt:
        show_alarm(screen, alarm, others)
    if listed := incidents[len(spelt) : _MOST_ALARMS]:
        screen.line()
        show_table(screen, [alarm for group in listed for alarm in group])
    unshown = len(incidents) - len(spelt) - len(listed)
    more = f"{unshown} more. " if unshown else ""
    screen.paragraph(f"{more}For the evidence and what to do: {screen.command('alarms')}", meaning="faint")


def _show_arrays(screen: Screen, status: SiteStatus, everything: bool) -> None:
    if not status.arrays:
        screen.line("No array has been measured yet.")
        return
    arrays = status.arrays if everything else status.arrays[:_MOST_ARRAYS]
    screen.table(
        ["array", "verdict", "when", "power", "expected", "loss", "baseline"],
        [row for array in arrays for row in _array_rows(array, status.time)],
        "<<<>>><",
    )
    if rest := status.arrays[len(arrays) :]:
        tally = Counter(array.verdict.status if array.verdict else "not measured" for array in rest)
        counts = ", ".join(f"{count} {what}" for what, count in tally.most_common())
        screen.paragraph(f"{len(rest)} more ({counts}); --all lists them.", meaning="faint")
    notes = [(array.name, note) for array in status.arrays for note in _notes(screen, array)]
    if steady := {
        array.name: array.trend for array in status.arrays if array.trend and not array.trend.decaying
    }:
        rates = ", ".join(
            f"{name} {trend.percent_per_year:+z.1f} ± {trend.uncertainty:.1f}"
            for name, trend in steady.items()
        )
        figures = f": {rates} % a year" if everything or len(steady) <= 4 else f" on {len(steady)} arrays"
        notes.append(("Trend", f"no decay can be told{figures}"))
    if everything and (lacking := next((array.no_trend for array in status.arrays if array.no_trend), None)):
        notes.append(("Trend", lacking))
    if notes:
        screen.line()
    for name, note in notes if everything else notes[:_MOST_NOTES]:
        screen.paragraph(note, name, LABEL)
    if len(notes) > _MOST_NOTES and not everything:
        screen.paragraph(f"{len(notes) - _MOST_NOTES} more notes; --all lists them.", meaning="faint")


def _array_rows(array: ArrayStatus, now: datetime) -> list[list[TableCell]]:
    """An inconclusive verdict, as at night, is followed by the last one that said something."""
    if array.verdict is None:
        return [[array.name, ("not measured yet", "faint"), *[""] * 4, array.baseline]]
    if array.stale:
        return [
            [
                array.name,
                ("no readings", "warning"),
                ago(time_of(array.verdict), now),
                *[""] * 3,
                array.baseline,
            ]
        ]
    rows: list[list[TableCell]] = []
    earlier = [array.conclusive] if array.conclusive and array.conclusive != array.verdict else []
    for verdict in (array.verdict, *earlier):
        rows.append(
            [
                ("  before", "faint") if rows else array.name,
                outcome_cell(verdict),
                ago(time_of(verdict), now),
                watts(verdict.power),
                watts(verdict.expected_power),
                percent(verdict.power_loss),
                "" if rows else array.baseline,
            ]
        )
    return rows


def _notes(screen: Screen, array: ArrayStatus) -> list[str]:
    verdict, trend = array.verdict, array.trend
    troubled = verdict and verdict.reason in ("bad_sweep", "bad_sensor")
    learn = screen.command("baseline", "--array", array.name)
    notes = [
        verdict.detail if verdict and troubled else None,
        tolerated_loss(array.conclusive) if array.conclusive else None,
        array.shade_sentence(),
        trend.text if trend and trend.decaying else None,
        array.baseline == "outdated"
        and "Its baseline does not fit the site file any more, and is not used. Learn it again: " + learn,
        array.baseline == "offered" and f"If it is sound, learn its baseline: {learn}",
    ]
    return [note for note in notes if note]


def _show_agent(screen: Screen, status: SiteStatus, everything: bool) -> None:
    overview = status.overview
    verdicts = [array.verdict for array in status.arrays if array.verdict]
    last = f"; last verdict {local(max(map(time_of, verdicts)), True, True)}" if verdicts else ""
    if overview.running:
        screen.paragraph(f"running{last}", "Daemon", LABEL)
    else:
        screen.paragraph(f"not running{last}", "Daemon", LABEL, "bad")
    if overview.settings_problem and overview.running:
        text = (
            f"running on the last good settings, since the site file is refused: {overview.settings_problem}"
        )
        screen.paragraph(text, "Settings", LABEL, "bad")
    if any(verdict.clock_unsynchronised for verdict in verdicts):
        screen.paragraph("not synchronised, so times may be wrong", "Clock", LABEL, "warning")
    _show_devices(screen, overview, everything)
    _show_broker(screen, overview)
    limit = f" of {size(overview.limit_bytes)}" if overview.limit_bytes else ""
    screen.paragraph(
        f"{size(overview.used_bytes)}{limit} used; {size(overview.free_bytes)} free", "Disk", LABEL
    )
    for trouble in (
        overview.storage_problem and f"history is not being kept: {overview.storage_problem}",
        status.untold_trouble and overview.lost,
        overview.dropped.history and f"{counted(overview.dropped.history, 'record')} could not be stored",
        overview.set_aside and f"a damaged database was set aside as {overview.set_aside}",
    ):
        if trouble:
            screen.paragraph(trouble, indent=LABEL, meaning="bad")
    show_shelves(screen, status.shelves)


def _show_devices(screen: Screen, overview: Overview, everything: bool) -> None:
    states = overview.devices
    groups = {
        word: [name for name, state in states.items() if state.online is online]
        for word, online in (("online", True), ("offline", False), ("not asked yet", None))
    }
    parts = [_named(names, word, everything) for word, names in groups.items() if names]
    when = "" if overview.running or not states else "when it last ran, "
    screen.paragraph(when + "; ".join(parts) or "none", "Devices", LABEL)
    troubled = [(name, state.detail) for name, state in states.items() if state.detail]
    for name, detail in troubled if everything else troubled[:_MOST_NOTES]:
        screen.paragraph(f"{name}: {detail}", indent=LABEL, meaning="bad")


def _named(names: Sequence[str], word: str, everything: bool) -> str:
    return f"{len(names)} {word}" + (f" ({', '.join(names)})" if everything or len(names) <= 6 else "")


def _show_broker(screen: Screen, overview: Overview) -> None:
    broker, backlog = overview.broker, overview.backlog
    if broker:
        state = f"connected to {broker.address}"
        state = f"{state} (MQTT {broker.protocol})" if broker.connected else f"not {state}"
        problem = f": {broker.problem}" if broker.problem else ""
        failing = problem or (overview.running and not broker.connected)
        screen.paragraph(state + problem, "Broker", LABEL, "bad" if failing else "")
    else:
        screen.paragraph("none; everything stays local", "Broker", LABEL)
    waiting = f"{counted(backlog.events, 'event')}, {counted(backlog.verdicts, 'verdict')}"
    shed = overview.dropped.telemetry
    dropped = f"; {counted(shed, 'verdict')} never sent" if shed else ""
    screen.paragraph((waiting if backlog.events or backlog.verdicts else "empty") + dropped, "Backlog", LABEL)
