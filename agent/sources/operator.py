"""An operator's commands from the command line, which work whether or not the daemon runs."""

import re
from contextlib import suppress
from pathlib import Path

from agent.alarms.alarm import ALARM_KINDS
from agent.alarms.book import AlarmBook
from agent.alarms.clock import WallClock
from agent.alarms.commands import obey
from agent.config.settings import Site
from agent.config.tables import StorageSettings
from agent.messages.command import Command, CommandError
from agent.store.documents import Documents
from agent.store.folder import StoreBusyError, StoreError
from agent.store.lock import is_owned
from agent.store.opening import read_state_and_site
from agent.store.reader import Reader
from agent.store.requests import submit
from agent.store.store import Store
from agent.system.clock import Clock, is_synchronised
from agent.system.errors import UsageError
from agent.system.locations import state_folder

_ALARMS_LISTED = 20


def meant_alarm(reader: Reader, words: list[str]) -> tuple[str, str | None]:
    """Return the subject and the kind that the words name."""
    parts = [part for word in words for part in word.split("/")]
    if len(parts) > 2:
        raise UsageError(f"name one array or device and at most one kind, not {' '.join(parts)}")
    if len(parts) == 2:
        return parts[0], parts[1]
    if parts and re.fullmatch(r"[0-9a-f]{32}", parts[0]):
        for event in reader.events():
            if event.id == parts[0]:
                return event.subject, event.kind
    if parts and parts[0] not in ALARM_KINDS:
        return parts[0], None
    # With no subject, only one alarm can be meant.
    active = [(a.subject, a.kind) for a in reader.alarms() if a.active or a.shelved]
    meant = [alarm for alarm in active if not parts or alarm[1] == parts[0]]
    if len(meant) != 1:
        listed = ", ".join(f"{subject} {kind}" for subject, kind in active[:_ALARMS_LISTED])
        raise UsageError(
            f"name the array or device; {f'the alarms are: {listed}' if active else 'no alarm is active'}"
        )
    return meant[0]


def carry_out(command: Command, config: Path | None, state: Path | None) -> str:
    """Have the daemon carry out the command, or do it in its place, and return what was done in words."""
    folder = state_folder(state)
    if not is_owned(folder):
        with suppress(StoreBusyError):  # the daemon has started meanwhile
            return _carry_out_alone(command, folder, *read_state_and_site(folder, config))
    return submit(folder, command)


def _carry_out_alone(command: Command, folder: Path, reader: Reader, site: Site | None) -> str:
    """The state keeps its own name and limits, and the event waits in the outbox for the daemon."""
    facts = reader.overview()
    subjects = [*site.arrays, *site.devices] if site else [*reader.latest_verdicts(), *facts.devices]
    if facts.site is None:
        raise CommandError(f"no daemon or replay has used {folder} yet, so it has no alarms")
    limits = (
        StorageSettings(max_megabytes=facts.limit_bytes / 1e6) if facts.limit_bytes else StorageSettings()
    )
    publishing = bool(facts.broker or (site and site.mqtt))
    with Store(folder, facts.site, limits, publishing, is_synchronised, wait=0) as store:
        documents, moment = Documents(store.states()), Clock().moment()
        book = AlarmBook(documents.alarms)
        WallClock(book, documents.wall_clock).read(moment, store.synchronised())
        expired = book.expire(moment.time)
        changes, sentence = obey(book, documents, command, [*subjects, facts.site], moment.time)
        store.record(changes=expired + changes, states=documents.take_changes())
        if not store.saved:
            raise StoreError(f"nothing was done, since {folder} cannot be written: {store.problem}")
    return sentence
