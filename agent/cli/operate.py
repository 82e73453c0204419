"""`ivwatch ack`, `shelve` and `unshelve`, which work whether or not the daemon runs."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.options import ArrayName, Config, Json, Output, State, parse_duration, site_from, state_folder
from agent.cli.output import open_output, write_json
from agent.system.errors import UsageError

if TYPE_CHECKING:
    from agent.messages.command import Action, Command
    from agent.store.reader import Reader

Subject = Annotated[
    str | None,
    typer.Argument(metavar="SUBJECT", help="The array or device, or the id of one of the alarm's events."),
]
Kind = Annotated[
    str | None,
    typer.Argument(metavar="KIND", help="Such as short_circuit. By default all of the subject's."),
]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="A remark that goes with the event.")]


def ack(
    subject: Subject = None,
    kind: Kind = None,
    note: Note = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Acknowledge an alarm: someone has seen it. It stays active until its cause is gone.

    Example: ivwatch ack east short_circuit --note "Diode ordered"
    """
    _operate("acknowledge", [array, subject, kind], None, note, config, state, output, json)


def shelve(
    period: Annotated[
        str, typer.Option("--for", metavar="TIME", help="How long, such as 90m, 12h, 3d or 2w.")
    ],
    subject: Subject = None,
    kind: Kind = None,
    note: Note = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Keep an alarm quiet for a set time. If its cause is there when that ends, it is back.

    Example: ivwatch shelve east partial_shading --for 3d --note "Scaffolding until Friday"
    """
    _operate(
        "shelve", [array, subject, kind], parse_duration(period, "--for"), note, config, state, output, json
    )


def unshelve(
    subject: Subject = None,
    kind: Kind = None,
    note: Note = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """End a shelf before its time.

    Example: ivwatch unshelve east partial_shading
    """
    _operate("unshelve", [array, subject, kind], None, note, config, state, output, json)


def _operate(
    action: "Action",
    words: list[str | None],
    seconds: float | None,
    note: str | None,
    config: Path | None,
    state: Path | None,
    output: Path | None,
    json: bool,
) -> None:
    from agent.messages.command import LONGEST_NOTE, Command
    from agent.store.reader import Reader
    from agent.system.text import printable

    if note and len(note) > LONGEST_NOTE:
        raise UsageError(f"--note is limited to {LONGEST_NOTE} characters, not {len(note)}")
    folder = state_folder(state)
    with Reader(folder) as reader, open_output(output) as out:
        subject, kind = _target(reader, [printable(word) for word in words if word])
        before = max((event.sequence for event in reader.events(last=1)), default=0)
        sentence = _carry_out(
            Command(action, subject, kind, seconds, note and printable(note)), config, folder
        )
        if json:
            for event in reader.events(subject, kind=kind, after=before):
                write_json(out, event)
        else:
            print(printable(sentence), file=out)


def _target(reader: "Reader", words: list[str]) -> tuple[str, str | None]:
    """Return the subject and the kind that the words name."""
    from agent.alarms.alarm import ALARM_KINDS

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
        listed = ", ".join(f"{subject} {kind}" for subject, kind in active[:20])
        raise UsageError(
            f"name the array or device; {f'the alarms are: {listed}' if active else 'no alarm is active'}"
        )
    return meant[0]


def _carry_out(command: "Command", config: Path | None, folder: Path) -> str:
    from agent.store.errors import StoreBusyError
    from agent.store.folder import is_owned
    from agent.store.requests import submit

    if not is_owned(folder):
        from agent.pipeline import Pipeline
        from agent.store.store import Store
        from agent.system.clock import is_synchronised

        site = site_from(config)
        try:
            # The event waits in the outbox, and goes to the broker when the daemon next runs.
            with Store(folder, site.name, site.storage, bool(site.mqtt), is_synchronised, wait=0) as store:
                return Pipeline(site, store).carry_out(command, datetime.now(UTC))
        except StoreBusyError:
            pass  # The daemon has started meanwhile.
    return submit(folder, command)
