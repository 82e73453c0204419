"""`ivwatch status`, `alarms` and `log`, which only read, whether or not the daemon runs."""

import signal
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

import typer

from agent.cli.options import Config, Json, Output, State
from agent.cli.output import open_output, remark, write_json
from agent.cli.stored import (
    Kind,
    Since,
    Subject,
    Until,
    nothing_found,
    open_state,
    select,
    state_files,
    subjects_of,
)
from agent.system.errors import UsageError

if TYPE_CHECKING:
    from agent.messages.event import AlarmEvent
    from agent.messages.verdict import Verdict
    from agent.views.journal import Journal

SCREEN_OF_ALARMS = 10
SCREEN_OF_LOG = 20
FOLLOW_PERIOD = 0.3  # s

All = Annotated[bool, typer.Option("--all", help="Leave nothing out, however long it gets.")]
Last = Annotated[int | None, typer.Option(metavar="N", min=0, max=10**9, help="Only the last N.")]


def status(
    everything: All = False,
    config: Config = None,
    state: State = None,
    array: Subject = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Show alarms, arrays, devices, broker and disk on one screen.

    Example: ivwatch status
    """
    from agent.views.screen import Screen
    from agent.views.status import site_status
    from agent.views.status_view import show_status

    reader, site = open_state(config, state)
    found = site_status(reader, site, select(reader, site, array))
    with open_output(output, state_files(state, site)) as out:
        if json:
            write_json(out, found.payload())
        else:
            show_status(Screen(out), found, everything)


def alarms(
    active: Annotated[bool, typer.Option("--active", help="Only the active alarms.")] = False,
    history: Annotated[bool, typer.Option("--history", "--all", help="Every cleared alarm as well.")] = False,
    details: Annotated[bool, typer.Option("--details", help="The evidence for cleared alarms too.")] = False,
    kind: Kind = None,
    since: Since = None,
    until: Until = None,
    last: Last = None,
    config: Config = None,
    state: State = None,
    array: Subject = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Show the active alarms with their evidence, and the cleared ones with what they cost.

    A terminal gets the last 10 cleared alarms, unless --history, --since or --last asks for others.

    Example: ivwatch alarms --array east --since 30d
    """
    from agent.views.alarms import active_alarms, idle_shelves, past_alarms
    from agent.views.alarms_view import show_active, show_past, show_shelves
    from agent.views.explanation import Explainer
    from agent.views.screen import Screen

    if active and history:
        raise UsageError("--active leaves out what --history asks for: give one of them")
    reader, site = open_state(config, state)
    selection = select(reader, site, array, kind, since, until)
    overview, explainer = reader.overview(), Explainer(reader, site, remark)
    present = active_alarms(reader, overview, selection)
    past = [] if active else list(past_alarms(reader, selection))
    with open_output(output, state_files(state, site)) as out:
        if last is None and out.isatty() and not (history or since or json):
            last = SCREEN_OF_ALARMS
        shown = list(deque(past, last))
        if json:
            for alarm in (*present, *shown):
                evidence = explainer.behind(alarm) if alarm.active or details else None
                write_json(out, alarm.payload(overview.site) | {"evidence": evidence and evidence.payload()})
            return
        screen = Screen(out)
        if not overview.running:
            screen.paragraph("The daemon is not running; this is what was last stored.", meaning="warning")
        show_active(screen, present, explainer, bool(array or kind or until))
        show_shelves(screen, idle_shelves(reader, selection))
        if past:
            show_past(screen, past, shown, explainer if details else None)


def log(
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep printing what is stored.")] = False,
    level: Annotated[
        Literal["info", "warning", "minor", "major", "critical"],
        typer.Option(help="The least to show. Faulty verdicts are warnings; events have their severity."),
    ] = "info",
    events: Annotated[bool, typer.Option("--events", help="Only alarm events.")] = False,
    details: Annotated[bool, typer.Option("--details", help="Add extents, reasons and advice.")] = False,
    everything: All = False,
    kind: Kind = None,
    since: Since = None,
    until: Until = None,
    last: Last = None,
    config: Config = None,
    state: State = None,
    array: Subject = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Show verdicts and alarm events in order of time.

    A terminal, and --follow, start with the last 20, unless --all, --since or --last asks for others.
    --kind also takes healthy, fault and inconclusive.

    Example: ivwatch log --array east --since 2h --level warning --follow
    """
    from agent.views.journal import Journal
    from agent.views.log_view import LogView
    from agent.views.screen import Screen

    if follow and until:
        raise UsageError("--follow has no end, so it cannot be given with --until")
    reader, site = open_state(config, state)
    journal = Journal(reader, select(reader, site, array, kind, since, until), level, events)
    with open_output(output, state_files(state, site)) as out:
        if last is None and (follow or (out.isatty() and not json)) and not (everything or since):
            last = SCREEN_OF_LOG
            remark(f"The last {last} at most; --since or --all shows more, and --level warning only trouble.")
        view = LogView(Screen(out), [array] if array else subjects_of(reader, None), details)
        show: Callable[[Verdict | AlarmEvent], None] = partial(write_json, out) if json else view.add
        found = False
        for entry in journal.read(last):
            found = True
            show(entry)
        if follow:
            _follow(journal, show, out)
        elif not (found or json):
            remark(nothing_found(reader, "verdict or event"))


def _follow(journal: "Journal", show: Callable[["Verdict | AlarmEvent"], None], out: TextIO) -> None:
    from agent.store.errors import NoStoreError

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        while True:
            out.flush()
            time.sleep(FOLLOW_PERIOD)
            # For a moment there is no database, while the daemon replaces a damaged one.
            with suppress(NoStoreError):
                for entry in journal.read():
                    show(entry)
