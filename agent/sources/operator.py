"""An operator's commands from the command line, which work whether or not the daemon runs."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from agent.alarms.alarm import ALARM_KINDS
from agent.config.site import load_site
from agent.messages.command import Command
from agent.store.errors import StoreBusyError
from agent.store.folder import is_owned
from agent.store.opening import own_state
from agent.store.reader import Reader
from agent.store.requests import submit
from agent.system.clock import is_synchronised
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
        from agent.pipeline import Pipeline  # slow to load, and not needed beside a daemon

        site = load_site(config)
        # The event waits in the outbox until the daemon next runs, unless that has started meanwhile.
        with suppress(StoreBusyError), own_state(folder, site, is_synchronised, wait=0) as store:
            return Pipeline(site, store).carry_out(command, datetime.now(UTC))
    return submit(folder, command)
