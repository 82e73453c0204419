"""The active alarms and shelves of a site, and the events that their changes give.

The states follow ISA-18.2. Acknowledging an alarm does not clear it. Shelving is for a set time and outlasts
the alarm: the rules run on beneath a shelf, and what is active when it ends is raised then.
"""

from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from agent.alarms.alarm import ALARM_KINDS, Alarm, Known, Notice, Past, Shelf
from agent.alarms.incidents import incident_of, new_incident, to_remember
from agent.alarms.wording import cleared_text, worse_text
from agent.messages.command import LONGEST_SHELF, Command, CommandError
from agent.messages.event import AlarmChange, EventName
from agent.system.text import timestamp
from drivers.validation import suggestion
from models.evidence.timing import Latch


@dataclass(frozen=True)
class Page:
    """What stands against one array or device, by kind."""

    alarms: dict[str, Alarm] = field(default_factory=dict)
    shelves: dict[str, Shelf] = field(default_factory=dict)
    past: dict[str, Past] = field(default_factory=dict)


_BLANK = Page()


class AlarmBook:
    """Keeps alarms and tells of their changes. What raises and clears them is decided elsewhere."""

    def __init__(self, pages: MutableMapping[str, Page]) -> None:
        """`pages` are by subject, and are kept up to date."""
        self._pages = pages
        self._next_expiry = self._earliest_expiry()

    def alarms(self, subject: str) -> Mapping[str, Alarm]:
        return self._pages.get(subject, _BLANK).alarms

    def active(self) -> list[Alarm]:
        """Return every active alarm, oldest first, with those that a shelf keeps quiet."""
        alarms = (alarm for page in self._pages.values() for alarm in page.alarms.values())
        return sorted(alarms, key=lambda alarm: alarm.since)

    def shelves(self) -> list[Shelf]:
        return [shelf for page in self._pages.values() for shelf in page.shelves.values()]

    def update(
        self,
        subject: str,
        alarms: Mapping[str, Alarm],
        time: datetime,
        why: str | None = None,
        energies: Mapping[str, float | None] | None = None,
    ) -> list[AlarmChange]:
        """Make these the subject's active alarms.

        For those that end, `why` is the reason if it is not recovery, and `energies` has what they cost.
        """
        old = self._pages.get(subject, _BLANK)
        page = Page(dict(alarms), old.shelves, dict(old.past))
        changes = []
        for kind, alarm in alarms.items():
            if (alarm.worse.on or not alarm.announced) and not (
                alarm.notice.silenced or kind in page.shelves
            ):
                shared = None if alarm.incident else incident_of(alarm, self.active(), old.past, time)
                if shared and any(each.incident == shared for each in old.past.values()):
                    alarm = replace(alarm, returned=True)
                page.past.pop(kind, None)
                changes.append(_raise(page, alarm, time, shared))
        for kind, alarm in old.alarms.items():
            if kind not in alarms and alarm.announced:
                alarm = replace(alarm, energy_lost=(energies or {}).get(kind) or alarm.energy_lost)
                if past := to_remember(alarm, time):
                    page.past[kind] = past
                change = _change("cleared", page, alarm, time)
                changes.append(change.model_copy(update={"text": cleared_text(alarm, time, why)}))
        self._write(subject, page)
        return changes

    def hold(
        self, subject: str, kind: str, holder: str, notice: Notice | None, time: datetime
    ) -> list[AlarmChange]:
        """Have one check hold an alarm with its notice, or let go with None. The last to let go clears it."""
        alarms = dict(self.alarms(subject))
        alarm = alarms.pop(kind, None) or (notice and Alarm(subject, kind, time, notice))
        if alarm and (holders := {*alarm.holders, holder} if notice else set(alarm.holders) - {holder}):
            alarms[kind] = replace(alarm, holders=tuple(sorted(holders)))
        return self.update(subject, alarms, time)

    def rename(self, old: str, new: str) -> None:
        """Hand an array's alarms, shelves and sensors' alarms over to its new name. That is no event."""
        for subject, page in list(self._pages.items()):
            name = new if subject == old else subject
            alarms = {
                kind: replace(
                    alarm, subject=name, holders=tuple(_renamed(each, old, new) for each in alarm.holders)
                )
                for kind, alarm in page.alarms.items()
            }
            shelves = {kind: replace(shelf, subject=name) for kind, shelf in page.shelves.items()}
            if name != subject:
                self._write(subject, _BLANK)
                alarms |= self.alarms(name)
            self._write(name, Page(alarms, shelves, page.past))

    def holds(self, subject: str, kind: str, holder: str) -> bool:
        alarm = self.alarms(subject).get(kind)
        return alarm is not None and holder in alarm.holders

    def carry_out(self, command: Command, time: datetime) -> tuple[list[AlarmChange], str]:
        """Acknowledge, shelve or unshelve; return the changes and a sentence for the operator."""
        subject, kind = command.subject, command.kind
        if kind is not None and kind not in ALARM_KINDS:
            raise CommandError(f"there is no alarm kind {kind!r}; {suggestion(kind, ALARM_KINDS)}")
        old = self._pages.get(subject, _BLANK)
        if command.action == "unshelve":
            kinds = _chosen(command, list(old.shelves), "shelved")
            return self._unshelve(subject, kinds, time, command.note), f"Unshelved {_list(subject, kinds)}."
        page = Page(dict(old.alarms), dict(old.shelves), old.past)
        act = _acknowledge if command.action == "acknowledge" else _shelve
        changes, sentence = act(page, command, time)
        self._write(subject, page)
        self._next_expiry = self._earliest_expiry()
        return changes, sentence

    def expire(self, time: datetime) -> list[AlarmChange]:
        """End the shelves whose time is up."""
        if self._next_expiry is None or time < self._next_expiry:
            return []
        due = [shelf for shelf in self.shelves() if shelf.until <= time]
        return [change for shelf in due for change in self._unshelve(shelf.subject, [shelf.kind], time)]

    def beginnings(self) -> set[datetime]:
        """Return the times at which the alarms and shelves began."""
        return {alarm.since for alarm in self.active()} | set(map(_beginning, self.shelves()))

    def move(self, step: timedelta, chosen: Callable[[datetime], bool]) -> None:
        """Shift the alarms and shelves whose beginnings are chosen. That is no event."""
        for subject, old in list(self._pages.items()):
            page = Page(dict(old.alarms), dict(old.shelves), old.past)
            for kind, alarm in old.alarms.items():
                if chosen(alarm.since):
                    page.alarms[kind] = replace(alarm, since=alarm.since + step)
            for kind, shelf in old.shelves.items():
                if chosen(began := _beginning(shelf)):
                    page.shelves[kind] = replace(shelf, began=began + step, until=shelf.until + step)
            self._write(subject, page)
        self._next_expiry = self._earliest_expiry()

    def retire(
        self, watched: Callable[[Alarm], Alarm | None], subjects: set[str], time: datetime
    ) -> list[AlarmChange]:
        """Keep of each alarm what `watched` leaves of it, and drop the shelves of unknown subjects."""
        changes = []
        for subject, page in list(self._pages.items()):
            kept = {kind: left for kind, alarm in page.alarms.items() if (left := watched(alarm))}
            changes += self.update(subject, kept, time, why="the site file no longer has it watched")
            if subject not in subjects:
                self._write(subject, _BLANK)
        self._next_expiry = self._earliest_expiry()
        return changes

    def _unshelve(
        self, subject: str, kinds: list[str], time: datetime, note: str | None = None
    ) -> list[AlarmChange]:
        old = self._pages[subject]
        page = Page(
            old.alarms, {kind: shelf for kind, shelf in old.shelves.items() if kind not in kinds}, old.past
        )
        self._write(subject, page)
        self._next_expiry = self._earliest_expiry()
        changes = [_shelf_change("unshelved", page, old.shelves[kind], time, note) for kind in kinds]
        return changes + self.update(subject, page.alarms, time)

    def _write(self, subject: str, page: Page) -> None:
        if page == self._pages.get(subject, _BLANK):
            return
        if page == _BLANK:
            del self._pages[subject]
        else:
            self._pages[subject] = page

    def _earliest_expiry(self) -> datetime | None:
        return min((shelf.until for shelf in self.shelves()), default=None)


def _renamed(holder: str, old: str, new: str) -> str:
    return new + holder.removeprefix(old) if holder.startswith(f"{old}/") else holder


def _beginning(shelf: Shelf) -> datetime:
    return shelf.began or shelf.until - LONGEST_SHELF


def _raise(page: Page, alarm: Alarm, time: datetime, shared: str | None) -> AlarmChange:
    """`shared` is the incident that the alarm belongs to, if people have been told of that already."""
    incident = alarm.incident or shared or new_incident(alarm, time)
    raised = _made_known(replace(alarm, announced=True, acknowledged=False, incident=incident))
    page.alarms[alarm.kind] = raised
    change = _change("raised", page, raised, time).model_copy(update={"repeat": shared is not None})
    if alarm.announced and alarm.known and alarm.incident:
        return change.model_copy(update={"text": worse_text(alarm.notice, alarm.known)})
    return change


def _made_known(alarm: Alarm) -> Alarm:
    """What is known only ever rises, so a loss that swings is told once."""
    known, loss = alarm.known, alarm.notice.power_loss
    if loss is None or (known and loss <= known.power_loss and known.recurring <= alarm.notice.recurring):
        return replace(alarm, worse=Latch())
    return replace(alarm, known=Known(alarm.notice.severity, loss, alarm.notice.recurring), worse=Latch())


def _acknowledge(page: Page, command: Command, time: datetime) -> tuple[list[AlarmChange], str]:
    kinds = _chosen(command, [kind for kind, alarm in page.alarms.items() if alarm.announced], "active")
    changes = []
    for kind in kinds:
        old = page.alarms[kind]
        alarm = page.alarms[kind] = replace(old, acknowledged=True, note=command.note or old.note)
        if alarm != old:
            page.alarms[kind] = _made_known(alarm)
            changes.append(_change("acknowledged", page, alarm, time))
    done = "Acknowledged" if changes else "Already acknowledged:"
    return changes, f"{done} {_list(command.subject, kinds)}."


def _shelve(page: Page, command: Command, time: datetime) -> tuple[list[AlarmChange], str]:
    if command.seconds is None or not 0 < command.seconds <= LONGEST_SHELF.total_seconds():
        raise CommandError(f"a shelf must last more than 0 s and at most {LONGEST_SHELF.days} days")
    kinds = [command.kind] if command.kind else list(page.alarms)
    if not kinds:
        raise CommandError(f"{command.subject} has no active alarm; to shelve one ahead, name its kind")
    until = time + timedelta(seconds=command.seconds)
    for kind in kinds:
        page.shelves[kind] = Shelf(command.subject, kind, until, command.note, time)
    changes = [_shelf_change("shelved", page, page.shelves[kind], time, command.note) for kind in kinds]
    return (
        changes,
        f"Shelved {_list(command.subject, kinds)} until {timestamp(until.replace(microsecond=0))}.",
    )


def _chosen(command: Command, kinds: list[str], state: str) -> list[str]:
    if not kinds:
        raise CommandError(f"{command.subject} has no {state} alarm")
    if command.kind and command.kind not in kinds:
        raise CommandError(f"{command.subject} has no {state} {command.kind} alarm, only {', '.join(kinds)}")
    return [command.kind] if command.kind else kinds


def _list(subject: str, kinds: list[str]) -> str:
    return f"{', '.join(kinds)} on {subject}"


def _change(event: EventName, page: Page, alarm: Alarm, time: datetime) -> AlarmChange:
    shelf = page.shelves.get(alarm.kind)
    return AlarmChange(
        subject=alarm.subject,
        kind=alarm.kind,
        event=event,
        active=event != "cleared",
        severity=alarm.notice.severity,
        time=time,
        text=alarm.notice.text,
        advice=alarm.notice.advice,
        acknowledged=alarm.acknowledged,
        shelved=shelf is not None,
        until=shelf.until if shelf else None,
        since=alarm.since,
        duration=alarm.duration(time),
        power_loss=alarm.notice.power_loss,
        energy_lost=alarm.energy_lost,
        note=alarm.note,
        recurring=alarm.notice.recurring,
        incident=alarm.incident,
    )


def _shelf_change(
    event: EventName, page: Page, shelf: Shelf, time: datetime, note: str | None
) -> AlarmChange:
    alarm = page.alarms.get(shelf.kind)
    if alarm and alarm.announced:
        return _change(event, page, alarm, time).model_copy(update={"note": note})
    shelved = event == "shelved"
    return AlarmChange(
        subject=shelf.subject,
        kind=shelf.kind,
        event=event,
        active=False,
        severity="warning",
        time=time,
        text="This alarm will not be raised while shelved." if shelved else "This alarm can be raised again.",
        advice="Nothing needs to be done.",
        shelved=shelved,
        until=shelf.until if shelved else None,
        note=note,
    )
