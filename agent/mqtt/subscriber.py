"""Listening to a broker, through its outages."""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence

from agent.config.mqtt import MqttSettings
from agent.mqtt.connection import BrokerError, LoginError, Received, connect, delays


def listen(
    settings: MqttSettings,
    topics: Sequence[str],
    stop: threading.Event,
    on_ready: Callable[[], object] | None = None,
    on_loss: Callable[[BrokerError], object] | None = None,
) -> Iterator[Received]:
    """Yield messages until `stop` is set. `on_ready` is called each time the subscriptions stand."""
    # Never the agent's own id: two clients with one id evict each other.
    client_id = f"ivwatch-watch-{uuid.uuid4().hex[:8]}"
    pauses = delays()
    while not stop.is_set():
        try:
            connection = connect(settings, client_id, None, stop.is_set)
            try:
                for topic in topics:
                    if not connection.subscribe(topic):
                        raise LoginError(f"the broker does not allow subscribing to {topic}")
                    while connection.received:
                        yield connection.received.popleft()
                pauses = delays()
                if on_ready:
                    on_ready()
                while not stop.is_set():
                    connection.pump(0.2)
                    while connection.received:
                        yield connection.received.popleft()
            finally:
                connection.close()
        except BrokerError as error:
            if on_loss and not stop.is_set():
                on_loss(error)
            stop.wait(next(pauses))
