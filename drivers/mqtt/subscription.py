"""A device's connection to a broker, which keeps the latest live message of each of its topics."""

import secrets
import socket
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing, suppress
from threading import Thread

from drivers.failures import PortError
from drivers.links.link import Link
from drivers.mqtt.connection import Connection, Publication, Received, connect
from drivers.mqtt.login import Broker, BrokerError, LoginError, UnreachableError
from drivers.mqtt.topics import LARGEST_PAYLOAD, LiveMessage

_TICK = 0.02  # s between two looks at what has come
_IDLE_TURN = 1.0  # s for which the thread sleeps on a quiet connection


class Subscription:
    """Listens on a thread of its own, since messages come between polls too.

    `link` is never opened: it names the device in errors, and gives waits that end when the agent stops.
    `listener` is given every live message, on that thread. `ask_on` is the topic of `ask`.
    """

    def __init__(
        self,
        link: Link,
        broker: Broker,
        topics: Collection[str],
        listener: Callable[[LiveMessage], None] | None = None,
        ask_on: str | None = None,
    ) -> None:
        self._link = link
        self._broker = broker
        self._topics = topics
        self._listener = listener
        self._ask_on = ask_on
        self._messages: dict[str, LiveMessage] = {}
        # Only the thread may use the connection. A byte on this socket is an `ask`, and its end a `close`.
        self._running: tuple[Thread, socket.socket] | None = None

    def messages(self) -> dict[str, LiveMessage]:
        """Return the latest message of each topic, as they stand now."""
        return self._messages.copy()

    def connect(self) -> bool:
        """Connect and subscribe, unless that is done; say whether it was needed. Raises PortError."""
        if self._running and self._running[0].is_alive():
            return False
        self.close()
        try:
            connection = self._subscribed()
        except BrokerError as error:
            self._link.pause(0)  # raises if the cause is only that the agent is stopping
            if isinstance(error, UnreachableError):
                raise PortError(f"{self._link.port}: cannot connect ({error})", "unreachable") from None
            raise PortError(f"{self._link.port}: {error}", "login") from None
        ours, theirs = socket.socketpair()
        thread = Thread(target=self._listen, args=(connection, theirs), name="subscription", daemon=True)
        thread.start()
        self._running = thread, ours
        return True

    def ask(self) -> None:
        """Forget what was heard, and ask the publisher for everything anew, by an empty message."""
        self._messages.clear()
        if self._running:
            with suppress(OSError):  # the connection has just ended
                self._running[1].send(b".")

    def wait(self, condition: Callable[[], object], seconds: float) -> None:
        """Return when the condition holds, or else after this long."""
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._link.pause(_TICK)

    def close(self) -> None:
        if self._running:
            (thread, requests), self._running = self._running, None
            with requests, suppress(OSError):
                requests.shutdown(socket.SHUT_WR)
            thread.join()

    def _subscribed(self) -> Connection:
        client_id = f"ivwatch-in-{secrets.token_hex(6)}"
        with ExitStack() as stack:
            connection = stack.enter_context(
                connect(self._broker, client_id, None, self._link.is_interrupted)
            )
            connection.on_message = self._keep
            if not connection.subscribe(*self._topics):
                raise LoginError("the broker refused the subscription")
            stack.pop_all()
        return connection

    def _listen(self, connection: Connection, requests: socket.socket) -> None:
        """Run until `close`, or until the connection is lost, which the next poll then makes anew."""
        requests.setblocking(False)
        with requests, closing(connection), suppress(BrokerError):
            while True:
                connection.pump(_IDLE_TURN, wake=requests)
                with suppress(BlockingIOError):
                    if not requests.recv(4096):
                        return
                    if self._ask_on:
                        connection.send([Publication(self._ask_on, "", retain=False, qos=0)])

    def _keep(self, message: Received) -> None:
        # The flag marks what the broker had in store, which may be of any age. What is published while we
        # listen comes without it, even if the publisher asks for it to be retained.
        if not message.retained:
            # One byte over the limit is enough to show that it was passed.
            kept = LiveMessage(message.payload[: LARGEST_PAYLOAD + 1], time.monotonic())
            self._messages[message.topic] = kept
            if self._listener:
                self._listener(kept)
