"""The demo's parts, started and stopped in order, and a subscriber that sees what they publish."""

import asyncio
import tempfile
import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from agent.daemon import Daemon
from agent.demo.broker import embedded_broker
from agent.demo.plant import INCIDENTS, Day, emulated_site
from agent.messages.event import AlarmEvent
from agent.mqtt.watch import listen
from agent.system.output import remark

EVENTS = "ivwatch/demo/events"
STATUS = "ivwatch/demo/status"
SHORTEST_DAY = 12.0  # s; in less, a slow machine would sweep too seldom to raise an alarm
LAST_WORD = 3.0  # s to wait for the broker to pass on that the daemon has stopped


def alarm_events(duration: float, day_length: float, state: Path | None) -> Generator[AlarmEvent, None, None]:
    """Run the demo for `duration` seconds, in which the day repeats if it is shorter."""
    day = Day(max(day_length, SHORTEST_DAY))
    if state:
        state.mkdir(parents=True, exist_ok=True)
    with (
        nullcontext(state) if state else tempfile.TemporaryDirectory(prefix="ivwatch-demo-") as folder,
        embedded_broker() as port,
        emulated_site(day, Path(folder), port) as site,
        ThreadPoolExecutor(1, "daemon") as thread,
    ):
        assert site.mqtt
        daemon = Daemon(site, Path(folder), day.clock())
        subscribed, finished = threading.Event(), threading.Event()

        async def for_a_while() -> None:
            day.begin()
            asyncio.get_running_loop().call_later(duration, daemon.stop)
            await daemon.run()

        def serve() -> None:
            try:
                if not subscribed.wait(30):
                    raise TimeoutError("the demo's broker does not answer")
                asyncio.run(for_a_while())
                finished.wait(LAST_WORD)
            finally:
                finished.set()

        _introduce(day, port, Path(folder))
        serving = thread.submit(serve)
        try:
            for message in listen(site.mqtt, [EVENTS, STATUS], finished, subscribed.set):
                if message.topic == EVENTS:
                    yield AlarmEvent.decode(message.payload)
                elif message.topic == STATUS and message.payload == b"offline":
                    break
        finally:
            daemon.stop()
            subscribed.set()
            finished.set()
        serving.result()


def _introduce(day: Day, port: int, folder: Path) -> None:
    remark(f"A day on a roof with three arrays, in {day.length:g} seconds. What will go wrong:")
    for incident in INCIDENTS:
        hours = " to ".join(f"{int(h):02}:{h % 1 * 60:02.0f}" for h in (incident.start, incident.end))
        remark(f"  {hours}  {incident.array}: {incident.story}")
    remark("To listen along, or look inside, in another terminal:")
    remark(f"  mosquitto_sub -h 127.0.0.1 -p {port} -t 'ivwatch/demo/#' -v")
    remark(f"  ivwatch status --config {folder / 'site.toml'} --state {folder}")
    remark("")
