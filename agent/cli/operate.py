"""`ivwatch ack`, `shelve`, `unshelve`, `accept`, `backup` and `restore`, which act on a state."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from agent.cli.options import Shared, argument, option
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import check_writable, open_output, remark, write_json, write_lines, write_result
from agent.system.text import printable
from agent.system.times import parse_duration

if TYPE_CHECKING:
    from agent.messages.command import Action


@dataclass(frozen=True)
class _Target:
    subject: Annotated[
        str | None, argument("SUBJECT", "The array or device, or the id of one of the alarm's events.")
    ] = None
    kind: Annotated[
        str | None, argument("KIND", "Such as short_circuit. By default all of the subject's.")
    ] = None
    note: Annotated[str | None, option("TEXT", "A remark that goes with the event.")] = None


def ack(target: _Target, shared: Shared) -> None:
    """Acknowledge an alarm: someone has seen it. It stays active until its cause is gone.

    Example: ivwatch ack east short_circuit --note "Diode ordered"
    """
    _operate("acknowledge", target, shared)


def shelve(
    target: _Target,
    shared: Shared,
    period: Annotated[str, option("TIME", "How long, such as 90m, 12h, 3d or 2w.", "--for")],
) -> None:
    """Keep an alarm quiet for a set time. If its cause is there when that ends, it is back.

    Example: ivwatch shelve east partial_shading --for 3d --note "Scaffolding until Friday"
    """
    _operate("shelve", target, shared, parse_duration(period, "--for"))


def unshelve(target: _Target, shared: Shared) -> None:
    """End a shelf before its time.

    Example: ivwatch unshelve east partial_shading
    """
    _operate("unshelve", target, shared)


def accept(target: _Target, shared: Shared) -> None:
    """Take an array's present behaviour as normal, after a false alarm or with new modules.

    Its alarms end, or the one of that kind. It goes on being watched, and a further loss is raised.

    Example: ivwatch accept east short_circuit --note "One module was taken out"
    """
    _operate("accept", target, shared)


def _operate(action: "Action", target: _Target, shared: Shared, seconds: float | None = None) -> None:
    from agent.messages.command import LONGEST_NOTE, Command
    from agent.sources.operator import carry_out, meant_alarm
    from agent.store.opening import read_state
    from agent.store.reader import Selection

    note = target.note and printable(target.note)
    if note and len(note) > LONGEST_NOTE:
        raise UsageError(f"--note is limited to {LONGEST_NOTE} characters, not {len(note)}")
    reader = read_state(shared.state)
    with open_output(shared.output) as out:
        words = [printable(word) for word in (shared.array, target.subject, target.kind) if word]
        subject, kind = meant_alarm(reader, words)
        _, before = reader.last_ids()
        done = carry_out(Command(action, subject, kind, seconds, note), shared.config, shared.state)
        if shared.json:
            for event in read_state(shared.state).events(Selection(subject, kind), after=before):
                write_json(out, event)
        else:
            write_lines(out, done)


def backup(
    shared: Shared, output: Annotated[Path | None, option("FILE", "The backup to write.")] = None
) -> None:
    """Copy history, alarms, baselines and undelivered events into one file, while the daemon runs on.

    The site file, and the models and passwords that it names, are not in it.

    Example: ivwatch backup --output roof.db
    """
    from agent.messages.words import size
    from agent.store.backup import back_up
    from agent.store.opening import read_state_and_site, state_files

    if output is None or str(output) == "-":
        raise UsageError("name the file to write, as in --output roof.db")
    reader, site = read_state_and_site(shared.state, shared.config)
    check_writable("--output", output, state_files(shared.state, site))
    overview = reader.overview()
    back_up(state_folder(shared.state), output)
    if overview.storage_problem:
        remark("Warning: what the daemon could not store is not in the backup.")
    if shared.json:
        write_result(sys.stdout, site=overview.site, backup=output, bytes=output.stat().st_size)
    else:
        write_lines(sys.stdout, f"Backed {overview.site} up to {output}: {size(output.stat().st_size)}.")


def restore(
    source: Annotated[Path, argument("BACKUP", "A file from `ivwatch backup`, or a whole state folder.")],
    shared: Shared,
) -> None:
    """Bring a backup back, here or on a new card. Stop the daemon first.

    The database that it replaces is kept beside it.

    Example: ivwatch restore roof.db
    """
    from agent.store import backup
    from agent.store.opening import read_state

    folder = state_folder(shared.state)
    with open_output(shared.output, [source]) as out:
        replaced = backup.restore(source, folder)
        site = read_state(folder).overview().site
        if shared.json:
            write_result(out, site=site, state=folder, replaced=replaced)
        else:
            kept = f" The database that was there is now {replaced.name}." if replaced else ""
            write_lines(out, f"Restored {site} to {folder}.{kept}")
