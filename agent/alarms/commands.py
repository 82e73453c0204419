"""An operator's command to the alarms of a site, whether or not the daemon runs."""

from collections.abc import Collection, Iterable, MutableMapping
from dataclasses import replace
from datetime import datetime
from typing import Protocol

from agent.alarms.alarm import ALARM_KINDS, CURTAILED, DEGRADATION, DROPOUTS, NO_VERDICT
from agent.alarms.book import AlarmBook
from agent.messages.command import EVERY_SUBJECT, Command, CommandError
from agent.messages.event import AlarmChange
from drivers.validation import suggestion
from models.evidence.memory import ArrayMemory
from models.kinds import KINDS
from models.plant import acceptance
from models.plant.memory import Memories

# The others say that nothing is known of the array, which no owner can make normal.
_ACCEPTABLE = (*KINDS, DROPOUTS, CURTAILED, DEGRADATION, NO_VERDICT)


def accept(
    book: AlarmBook,
    sweeps: MutableMapping[str, ArrayMemory],
    plant: Memories,
    command: Command,
    time: datetime,
) -> tuple[list[AlarmChange], str]:
    """Return the changes and a sentence for the operator, or raise CommandError and change nothing."""
    name, kind, active = command.subject, command.kind, book.alarms(command.subject)
    if kind is not None and kind not in ALARM_KINDS:
        raise CommandError(f"there is no alarm kind {kind!r}; {suggestion(kind, ALARM_KINDS)}")
    if kind is not None and kind not in _ACCEPTABLE:
        raise CommandError(f"{kind} cannot be accepted as normal; `ivwatch shelve` keeps it quiet for a time")
    if kind is not None and kind not in active:
        raise CommandError(
            f"{name} has no active {kind} alarm" + f", only {', '.join(active)}" * bool(active)
        )
    if name not in sweeps and name not in plant.inputs:
        raise CommandError(f"{name} is no array that has been measured, so there is nothing to accept")
    kinds = [kind] if kind else [each for each in active if each in _ACCEPTABLE]
    # A change becomes part of the array's nature. All else would be found again, and so is noted.
    settled = acceptance.accept(plant, name, kind) if name in plant.inputs else set()
    noted = {each: active[each].notice.power_loss or 0.0 for each in kinds if each not in settled}
    memory = sweeps.get(name) or ArrayMemory()
    sweeps[name] = replace(memory, accepted=memory.accepted | noted)
    left = {each: alarm for each, alarm in active.items() if each not in kinds}
    changes = book.update(name, left, time, why="it was accepted as normal")
    changes = [each.model_copy(update={"note": command.note or each.note}) for each in changes]
    what = f"{', '.join(kinds)} on {name}" if kinds else f"the present behaviour of {name}"
    return changes, f"Accepted {what} as normal. A further loss will be raised."


class Remembered(Protocol):
    """The memories that `accept` changes."""

    @property
    def arrays(self) -> MutableMapping[str, ArrayMemory]: ...

    @property
    def plant(self) -> Memories: ...

    def touch(self, points: Iterable[str], inputs: Iterable[str]) -> None: ...


def obey(
    book: AlarmBook, memories: Remembered, command: Command, subjects: Collection[str], time: datetime
) -> tuple[list[AlarmChange], str]:
    """Return the changes and a sentence for the operator, or raise CommandError and change nothing."""
    name = command.subject
    if (command.action, name) == ("acknowledge", EVERY_SUBJECT):
        return _acknowledge_all(book, command, time)
    if name not in subjects and not book.alarms(name):
        raise CommandError(f"there is no array or device {name!r}; {suggestion(name, subjects)}")
    if command.action != "accept":
        return book.carry_out(command, time)
    done = accept(book, memories.arrays, memories.plant, command, time)
    memories.touch([], memories.plant.inputs.keys() & {name})
    return done


def _acknowledge_all(book: AlarmBook, command: Command, time: datetime) -> tuple[list[AlarmChange], str]:
    told = (alarm for alarm in book.active() if alarm.announced and command.kind in (None, alarm.kind))
    names = dict.fromkeys(alarm.subject for alarm in told)
    if not names:
        raise CommandError("no such alarm is active")
    changes = [each for name in names for each in book.carry_out(replace(command, subject=name), time)[0]]
    return changes, f"Acknowledged {len(changes)} of the site's alarms."
