"""An operator's command to the alarms of a site, whether or not the daemon runs."""

from collections.abc import Collection, Iterable, MutableMapping
from dataclasses import replace
from datetime import datetime
from typing import Protocol

from agent.alarms.acceptance import accept
from agent.alarms.book import AlarmBook
from agent.messages.command import EVERY_SUBJECT, Command, CommandError
from agent.messages.event import AlarmChange
from drivers.validation import suggestion
from models.evidence.memory import ArrayMemory
from models.plant.memory import Memories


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
