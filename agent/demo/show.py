"""The demo's parts, started and stopped in order, and a subscriber that sees what they publish."""

import asyncio
import tempfile
import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from agent.daemon import Daemon
from agent.demo.broker import embedded_broker
from agent.demo.plant import Day, emulated_site
from agent.messages.event import AlarmEvent
from agent.mqtt.subscriber import listen

EVENTS = "ivwatch/demo/events"
STATUS = "ivwatch/demo/status"
LAST_WORD = 3.0  # s to wait for the broker to pass on that the daemon has stopped


def alarm_events(
    duration: float, day: Day, state: Path | None, on_start: Callable[[int, Path], None]
) -> Generator[AlarmEvent, None, None]:
    """Run the demo for `duration` seconds. `on_start` gets the broker's port and the state folder."""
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

        on_start(port, Path(folder))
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
