"""`ivwatch run`."""

import signal
import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from agent.cli.options import Config, Json, Output, State, choose_array, site_from, state_folder
from agent.cli.output import open_output, remark, write_json
from agent.system.errors import JobError, UsageError

if TYPE_CHECKING:
    from agent.daemon import Daemon


def run(
    config: Config = None,
    state: State = None,
    array: Annotated[str | None, typer.Option(metavar="NAME", help="Poll only this array.")] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Measure each array once, print the verdicts and exit.")
    ] = False,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"] | None,
        typer.Option(help="By default info, or error with --once. Debug logs every verdict."),
    ] = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Poll the devices, diagnose, and raise alarms, until stopped.

    SIGTERM stops it cleanly. SIGHUP reloads the site file, and keeps the old settings if the new are wrong.
    The log goes to standard error; with --once, --json or --output the verdicts are printed too.

    Example: ivwatch run --config site.toml --state ./state
    """
    # Loading takes a second or so, and a signal in that time must do no harm either.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    import asyncio

    from agent.daemon import Daemon
    from agent.messages.verdict import Verdict
    from agent.system.logs import configure_logging
    from agent.views.lines import VerdictTable

    configure_logging(log_level or ("error" if once else "info"))
    site = site_from(config)
    only = None if array is None else choose_array(site, array).name
    unmeasured = {name for name, each in site.arrays.items() if each.polled and only in (None, name)}
    if (once or only) and not unmeasured:
        lack = f"array {only} has no tracer or inverter" if only else "no array has a tracer or an inverter"
        raise UsageError(f"{site.path}: {lack}, so there is nothing to measure")
    with open_output(output, [site.path], live=not once) as out:
        table = VerdictTable(out, site.arrays)

        def show(verdict: Verdict) -> None:
            unmeasured.discard(verdict.array)
            if json:
                write_json(out, verdict)
            else:
                table.add(verdict)
            out.flush()

        daemon = Daemon(
            site, state_folder(state), on_verdict=show if once or json or output else None, only=only
        )
        signal.signal(signal.SIGHUP, lambda *_: daemon.reload())
        signal.signal(signal.SIGTERM, lambda *_: daemon.stop())
        signal.signal(signal.SIGINT, lambda *_: daemon.stop())
        asyncio.run(daemon.run(once))
    if once:
        _judge_round(daemon, unmeasured)


def _judge_round(daemon: "Daemon", unmeasured: set[str]) -> None:
    from agent.sources.polling.devices import ASLEEP

    states = daemon.device_states
    failures = [
        f"device {name}: {state.detail}" for name, state in states.items() if state.detail and state != ASLEEP
    ]
    if failures:
        raise JobError("\n".join([*failures, "`ivwatch probe` names the likely cause"]))
    for name in sorted(unmeasured):
        remark(f"{name} gave no measurement: its device is asleep, or will not sweep now.")
