"""Alarms from their raising to their end: the stored events, and for active ones what the rules know now."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from agent.alarms.alarm import CURTAILED, DROPOUTS, NO_PRODUCTION, Alarm, Shelf
from agent.alarms.book import AlarmBook
from agent.messages.base import SCHEMA, rounded
from agent.messages.event import AlarmEvent
from agent.messages.words import counted, duration, energy, local
from agent.store.documents import Documents
from agent.store.reader import Overview, Reader, Selection, time_of
from models.kinds import KINDS, SEVERITIES, Severity
from models.plant.memory import InputMemory

# While verdicts come in, which they do hourly at night, an alarm has lasted until now. Otherwise nothing is
# known beyond its array's last verdict, which in a replay may lie years back.
_LIVE = timedelta(hours=2)


@dataclass(frozen=True)
class AlarmRecord:
    """One alarm. An active one is worded as of its latest verdict, and a past one as it was last raised."""

    subject: str
    kind: str
    active: bool
    severity: Severity
    since: datetime
    duration: float  # s
    text: str
    advice: str
    power_loss: float | None
    energy_lost: float | None  # Wh
    acknowledged: bool
    note: str | None
    recurring: bool  # shade that returns each day
    cleared: datetime | None = None
    until: datetime | None = None  # when its shelf ends
    silenced: bool = False  # by the site file
    clearing: bool = False  # the latest conclusive verdict showed no sign of it
    # Of the event that last raised it. An alarm that began under a shelf, or is silenced, has had none.
    id: str | None = None
    sequence: int | None = None
    incident: str | None = None
    began: datetime | None = None  # when its cause did, where the plant model has told
    yearly_loss: float | None = None  # Wh that it takes in a year, if it stays

    @property
    def hazard(self) -> int:
        """How dangerous it may be, whatever it costs: 0 for not at all."""
        hazard = SEVERITIES.index(KINDS[self.kind].hazard) if self.kind in KINDS else 0
        return hazard if hazard > 1 else 0

    @property
    def quiet(self) -> bool:
        """Whether the operator has chosen not to hear of it."""
        return self.silenced or self.until is not None

    @property
    def standing(self) -> str:
        if not self.active:
            return "cleared"
        if self.until:
            return f"shelved until {local(self.until)}"
        return "silenced" if self.silenced else "acknowledged" if self.acknowledged else "not acknowledged"

    def duration_and_cost(self) -> str:
        """Return since when it has lasted, and what it has cost."""
        cost = f"; {energy(self.energy_lost)} lost{' so far' * self.active}" if self.energy_lost else ""
        cost += f", or about {energy(self.yearly_loss)} a year" * bool(cost and self.yearly_loss)
        hope = ". The last conclusive verdict showed no sign of it." * self.clearing
        return f"{local(self.since, zone=True)}, for {duration(self.duration)}{cost}{hope}"

    def payload(self, site: str | None) -> dict[str, object]:
        return {"schema": SCHEMA, "site": site, **vars(self), "shelved": self.until is not None}


def active_alarms(
    reader: Reader, documents: Documents, overview: Overview, selection: Selection
) -> list[AlarmRecord]:
    """Return the active alarms, the most urgent first."""
    book = AlarmBook(documents.alarms)
    shelves = {(shelf.subject, shelf.kind): shelf for shelf in book.shelves()}
    known = {array: time_of(verdict) for array, verdict in reader.latest_verdicts().items()}
    now = datetime.now(UTC)
    newest = max([*known.values(), *map(time_of, reader.events(last=1))], default=now)
    if overview.running and now - newest < _LIVE:
        known = {}
    elif not overview.running:
        now = newest
    records = [
        replace(
            _active(reader, alarm, shelves.get((alarm.subject, alarm.kind)), known.get(alarm.subject, now)),
            yearly_loss=_yearly_loss(alarm, documents.plant.inputs.get(alarm.subject)),
        )
        for alarm in book.active()
        if selection.covers(alarm.subject, alarm.kind)
        and (selection.until is None or alarm.since < selection.until)
    ]
    return _by_urgency(records)


def _by_urgency(records: Sequence[AlarmRecord]) -> list[AlarmRecord]:
    """Put hazards first, and then go by what each incident costs in a year. Quiet alarms are last."""
    yearly = {
        id(each): sum(other.yearly_loss or 0 for other in group)
        for group in by_incident(records)
        for each in group
    }
    return sorted(
        records,
        key=lambda each: (
            each.quiet,
            -each.hazard,
            -yearly[id(each)],
            -(each.yearly_loss or 0),
            -SEVERITIES.index(each.severity),
            each.acknowledged,
            -(each.power_loss or 0),
        ),
    )


def by_incident(alarms: Iterable[AlarmRecord]) -> list[list[AlarmRecord]]:
    """Group the alarms that have one cause, each group in the place of its first."""
    groups: dict[object, list[AlarmRecord]] = {}
    for alarm in alarms:
        groups.setdefault((alarm.incident, alarm.quiet) if alarm.incident else id(alarm), []).append(alarm)
    return list(groups.values())


def _yearly_loss(alarm: Alarm, memory: InputMemory | None) -> float | None:
    loss, produced = alarm.notice.power_loss, memory.yearly() if memory else None
    if memory is None or produced is None:
        return None
    if alarm.notice.recurring or (alarm.origin and alarm.origin.form == "turned"):
        yearly = memory.yearly("shade")
    elif alarm.kind in (DROPOUTS, CURTAILED):
        yearly = memory.yearly("outage" if alarm.kind == DROPOUTS else "limited")
    elif loss is None or (alarm.origin and alarm.origin.cause == "snow"):
        return None
    else:
        # What it produced was less by what its alarms have cost meanwhile.
        days = sum(week[0] for week in memory.weeks.values())
        taken = (memory.yearly("outage") or 0.0) if alarm.kind == NO_PRODUCTION else 0.0
        if alarm.kind != NO_PRODUCTION:
            taken = min(365 * (alarm.energy_lost or 0.0) / days, produced * loss / max(1 - loss, 0.05))
        yearly = loss * (produced + taken)
    return round(yearly) if yearly else None


def past_alarms(reader: Reader, selection: Selection) -> Iterator[AlarmRecord]:
    """Yield the cleared alarms that were active within the selection, in the order of their raising."""
    for episode in reader.episodes(selection):
        end = episode[-1]
        if not (end.active or (selection.since and end.time < selection.since)):
            yield _past(episode)


def idle_shelves(documents: Documents, selection: Selection) -> list[Shelf]:
    """Return the shelves that have no alarm beneath them, and will keep the next one quiet."""
    book = AlarmBook(documents.alarms)
    return [
        shelf
        for shelf in book.shelves()
        if shelf.kind not in book.alarms(shelf.subject) and selection.covers(shelf.subject, shelf.kind)
    ]


def _active(reader: Reader, alarm: Alarm, shelf: Shelf | None, now: datetime) -> AlarmRecord:
    notice = alarm.notice
    record = AlarmRecord(
        alarm.subject,
        alarm.kind,
        active=True,
        severity=notice.severity,
        since=alarm.since,
        duration=round(alarm.duration(now), 3),
        text=notice.text,
        advice=notice.advice,
        power_loss=rounded(notice.power_loss, 4),
        energy_lost=rounded(alarm.energy_lost, 2),
        acknowledged=alarm.acknowledged,
        note=(shelf and shelf.note) or alarm.note,
        recurring=notice.recurring,
        until=shelf.until if shelf else None,
        silenced=notice.silenced and not alarm.announced,
        clearing=alarm.clearing,
        incident=alarm.incident,
        began=alarm.origin.began if alarm.origin else None,
    )
    for episode in reader.episodes(Selection(alarm.subject, alarm.kind), last=1):
        if episode[-1].active:
            raising = _last_raising(episode)
            return replace(record, id=raising.id, sequence=raising.sequence)
    return record


def _past(episode: list[AlarmEvent]) -> AlarmRecord:
    start, end = _last_raising(episode), episode[-1]
    since = end.since or start.time  # the clock may have been corrected meanwhile
    return AlarmRecord(
        start.subject,
        start.kind,
        active=False,
        severity=start.severity,
        since=since,
        duration=max(0.0, (end.time - since).total_seconds()),
        text=start.text,
        advice=start.advice,
        power_loss=start.power_loss,
        energy_lost=end.energy_lost,
        acknowledged=end.acknowledged,
        note=next((event.note for event in reversed(episode) if event.note), None),
        recurring=start.recurring,
        cleared=end.time,
        id=start.id,
        sequence=start.sequence,
        incident=start.incident,
    )


def _last_raising(episode: list[AlarmEvent]) -> AlarmEvent:
    """An alarm that grows worse is raised again, and is then remembered at its worst."""
    return next((each for each in reversed(episode) if each.event == "raised"), episode[0])


def count_alarms(alarms: Sequence[AlarmRecord], noun: str) -> str:
    """Return such as "5 active alarms in 1 incident"."""
    incidents = len(by_incident(alarms))
    return counted(len(alarms), noun) + f" in {counted(incidents, 'incident')}" * (incidents < len(alarms))


def subjects_of(alarms: Sequence[AlarmRecord], most: int = 8) -> str:
    names = list(dict.fromkeys(each.subject for each in alarms))
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
