"""`ivwatch demo`."""

import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.errors import require_extra
from agent.cli.options import Json, Output, state_folder
from agent.cli.output import open_output, remark, write_json
from agent.system.errors import UsageError

DAY = 32.0  # s from sunrise to sunset
SHORTEST_DAY = 12.0  # s; in less, a slow machine would sweep too seldom to raise an alarm


def demo(
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to run. A long demo repeats the day.")
    ] = DAY,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new folder in which to keep the site file and history."),
    ] = None,
    output: Output = None,
    json: Json = False,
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
    from agent.demo.plant import INCIDENTS, Day
    from agent.system.logs import configure_logging
    from agent.views.lines import write_event

    # The subscriber tells of the alarms, so the daemon's log would only say it all twice.
    configure_logging("critical")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if state:
        state.mkdir(parents=True, exist_ok=True)
    day = Day(min(max(duration, SHORTEST_DAY), DAY))

    def introduce(port: int, folder: Path) -> None:
        remark(f"A day on a roof with three arrays, in {day.length:g} seconds. What will go wrong:")
        for incident in INCIDENTS:
            hours = " to ".join(f"{int(h):02}:{h % 1 * 60:02.0f}" for h in (incident.start, incident.end))
            remark(f"  {hours}  {incident.array}: {incident.story}")
        remark("To listen along, or look inside, in another terminal:")
        remark(f"  mosquitto_sub -h 127.0.0.1 -p {port} -t 'ivwatch/demo/#' -v")
        remark(f"  ivwatch status --config {folder / 'site.toml'} --state {folder}")
        remark("")

    with (
        open_output(output) as out,
        suppress(KeyboardInterrupt),
        closing(alarm_events(duration, day, state, introduce)) as events,
    ):
        for event in events:
            (write_json if json else write_event)(out, event)
            out.flush()
