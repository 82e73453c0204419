"""`ivwatch run`, `demo` and `watch`, which go on until they are stopped."""

import signal
import sys
import threading
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

import typer

from agent.cli.options import JsonOption, OutputOption, Shared, option, switch
from agent.config.tables import check_name
from agent.system.errors import UsageError, blamed_on, require_extra
from agent.system.locations import state_folder
from agent.system.output import open_output

if TYPE_CHECKING:
    from agent.messages.verdict import Verdict

_DEMO_DAY = 32.0  # s from sunrise to sunset: long enough to read each alarm as it comes

_File = Annotated[Path | None, option("FILE", "As in [mqtt].")]


def run(
    shared: Shared,
    array: Annotated[str | None, option("NAME", "Poll only this array.")] = None,
    once: Annotated[bool, switch("Measure each array once, print the verdicts and exit.", "--once")] = False,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"] | None,
        typer.Option(help="By default info, or error with --once. Debug logs every verdict."),
    ] = None,
) -> None:
    """Poll the devices, diagnose, and raise alarms, until stopped.

    SIGTERM stops it cleanly. SIGHUP reloads the site file, and keeps the old settings if the new are wrong.
    At the start, too, a wrong site file gives way to the last good one that ran with this state.
    The log goes to standard error; with --once, --json or --output the verdicts are printed too.

    Example: ivwatch run --config site.toml --state ./state
    """
    # Loading takes a second or so, and a signal in that time must do no harm either.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    import asyncio

    from agent.daemon import Daemon, starting_site
    from agent.sources.polling.devices import judge_round
    from agent.system.logs import configure_logging

    configure_logging(log_level or ("error" if once else "info"))
    state = state_folder(shared.state)
    site, refusal = (shared.site(), None) if once else starting_site(shared.config, state)
    only = None if array is None else site.choose_array(array).name
    unmeasured = site.arrays_to_measure(only, once)
    with open_output(shared.output, [site.path], live=not once) as out:
        printing = once or shared.json or shared.output
        show = _verdict_printer(out, shared.json, site.arrays, unmeasured) if printing else None
        daemon = Daemon(site, state, on_verdict=show, only=only, refusal=refusal)
        signal.signal(signal.SIGHUP, lambda *_: daemon.reload())
        signal.signal(signal.SIGTERM, lambda *_: daemon.stop())
        signal.signal(signal.SIGINT, lambda *_: daemon.stop())
        asyncio.run(daemon.run(once))
    if once:
        judge_round(daemon.device_states, unmeasured)


def _verdict_printer(
    out: TextIO, as_json: bool, arrays: Collection[str], unmeasured: set[str]
) -> Callable[["Verdict"], None]:
    """Return what prints a verdict, and takes its array off the `unmeasured`. A service is spared it."""
    from agent.views.log import LogPrinter

    printer = LogPrinter(out, as_json, arrays, verdicts=True)

    def show(verdict: "Verdict") -> None:
        unmeasured.discard(verdict.array)
        printer.add(verdict)
        out.flush()

    return show


def demo(
    duration: Annotated[
        float, option("SECONDS", "How long to run. A long demo repeats the day.")
    ] = _DEMO_DAY,
    state: Annotated[
        Path | None, option("DIR", "A new folder in which to keep the site file and history.")
    ] = None,
    output: OutputOption = None,
    json: JsonOption = False,
) -> None:
    """Show a sped-up day with faults, on emulated devices and a built-in broker.

    The daemon is the real one, and the alarms are printed as an MQTT subscriber receives them.

    Example: ivwatch demo --duration 20
    """
    if not 0 < duration <= 86400:
        raise UsageError(f"--duration must be more than 0 and at most 86400 seconds, not {duration:g}")
    if state and state_folder(state).exists() and any(state.iterdir()):
        raise UsageError(f"--state: {state} is not empty; made-up history must not mix with what is there")
    with require_extra("demo"):
        from agent.demo.show import alarm_events
    from agent.system.logs import configure_logging
    from agent.views.log import LogPrinter

    # The subscriber tells of the alarms, so the daemon's log would only say it all twice.
    configure_logging("critical")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    events = alarm_events(duration, min(duration, _DEMO_DAY), state)
    with open_output(output) as out, suppress(KeyboardInterrupt), closing(events):
        printer = LogPrinter(out, json)
        for event in events:
            printer.add(event)
            out.flush()


@dataclass(frozen=True)
class _BrokerFlags:
    """The keys of [mqtt] that `watch` takes as flags. One that is None was not given."""

    host: Annotated[str | None, option("NAME", "The broker; then no site file is needed.")] = None
    port: Annotated[int | None, option("N", "By default 1883, or 8883 with TLS.")] = None
    username: Annotated[str | None, option("NAME", "As in [mqtt].")] = None
    password_file: _File = None
    tls: Annotated[bool | None, switch("Use TLS, and verify the broker.", "--tls")] = None
    ca_file: _File = None
    cert_file: _File = None
    key_file: _File = None


def watch(
    broker: _BrokerFlags,
    shared: Shared,
    site: Annotated[str | None, option("NAME", "By default the site file's, or all with --host.")] = None,
    everyone: Annotated[bool, switch("Every site on the broker.", "--all")] = False,
    duration: Annotated[float | None, option("S", "Stop after this many seconds.", min=0, max=1e9)] = None,
) -> None:
    """Show the alarms of one site, or of every site on a broker, as they happen.

    Active alarms come first. Each event shows once; gaps in the sequence and offline agents are flagged.

    Example: ivwatch watch --host broker.example --all
    """
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    from agent.mqtt.watch import choose_broker, follow
    from agent.views.log import LogPrinter

    if site and everyone:
        raise UsageError("give --site or --all, not both")
    settings, own = choose_broker(shared.config, asdict(broker))
    with blamed_on("--site"):
        name = check_name(site) if site else None if everyone else own
    if duration is not None:
        timer = threading.Timer(duration, stop.set)
        timer.daemon = True
        timer.start()
    with open_output(shared.output) as out:
        printer = LogPrinter(out, shared.json)
        for entry in follow(settings, name, shared.array, stop):
            printer.add(entry)
            out.flush()
