"""A connection to a broker that keeps the latest live message of each of its topics."""

import secrets
import ssl
import time
from collections.abc import Callable, Collection
from typing import NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.failures import PortError
from drivers.links.link import CONNECT_TIMEOUT, Link
from drivers.mqtt.login import Login, LoginError, pinned_context, read_password, tls_context

KEEPALIVE = 30  # s
_WELCOME_TIMEOUT = 5.0  # s for the broker to take the login and the topics
LARGEST_PAYLOAD = 256 * 1024  # bytes; a sweep, or all values of an inverter, take a few thousand
_OTHER_NAME = (62, 64)  # OpenSSL's codes for a certificate that is not for this host name, or address
_TICK = 0.02  # s between two looks at what has come


class LiveMessage(NamedTuple):
    payload: bytes
    arrived: float  # on the monotonic clock


class Subscription:
    """`link` is never opened: it gives the broker's address, and waits that end when the agent stops.

    `listener` is given every live message, on the connection's own thread.
    """

    def __init__(
        self,
        link: Link,
        login: Login,
        topics: Collection[str],
        listener: Callable[[LiveMessage], None] | None = None,
    ) -> None:
        self._listener = listener
        self._link = link
        self._login = login
        self._topics = topics
        self._client: paho.Client | None = None
        self._welcome: str | bool = False  # True once subscribed, or else why the broker refused
        self._messages: dict[str, LiveMessage] = {}

    def messages(self) -> dict[str, LiveMessage]:
        """Return the latest message of each topic, as they stand now."""
        return self._messages.copy()

    def connect(self) -> bool:
        """Connect and subscribe, unless that is done; say whether it was needed."""
        if self._client and self._client.is_connected():
            return False
        self.close()
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        return True

    def publish(self, topic: str) -> None:
        """Send an empty message, which is not retained."""
        if self._client:
            self._client.publish(topic)

    def forget(self) -> None:
        self._messages.clear()

    def wait(self, condition: Callable[[], object], seconds: float) -> None:
        """Return when the condition holds, or else after this long."""
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._link.pause(_TICK)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()
            client.loop_stop()

    def _open(self, pinned: bool = False) -> None:
        place, host = self._link.port, self._link.host
        assert host
        # MQTT 3.1.1, which every broker speaks. The next poll reconnects, with the secrets read afresh.
        name = f"ivwatch-in-{secrets.token_hex(6)}"
        client = self._client = paho.Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        client.connect_timeout = CONNECT_TIMEOUT
        client.suppress_exceptions = True
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = lambda *_: self._refuse("the broker closed the connection")
        client.on_message = self._on_message
        self._welcome = False
        try:
            if self._login.username:
                client.username_pw_set(self._login.username, read_password(self._login))
            if context := pinned_context(self._login) if pinned else tls_context(self._login):
                client.tls_set_context(context)
            client.connect(host.name, host.number or self._login.usual_port, KEEPALIVE)
        except (LoginError, ssl.SSLError) as error:
            if getattr(error, "verify_code", None) in _OTHER_NAME and self._login.ca_file and not pinned:
                self._open(pinned=True)
                return
            raise PortError(f"{place}: {error}", "login") from None
        except OSError as error:
            raise PortError(f"{place}: cannot connect ({error.strerror or error})", "unreachable") from None
        client.loop_start()
        self.wait(lambda: self._welcome, _WELCOME_TIMEOUT)
        if not self._welcome:
            raise PortError(f"{place}: what is there does not answer as an MQTT broker", "unreachable")
        if isinstance(self._welcome, str):
            raise PortError(f"{place}: {self._welcome}", "login")

    def _refuse(self, why: str) -> None:
        self._welcome = self._welcome or why

    def _on_connect(
        self, client: paho.Client, _data: object, _flags: object, code: ReasonCode, _: object
    ) -> None:
        if code.is_failure:
            self._refuse(f"the broker refused the login ({code})")
        else:
            client.subscribe([(topic, 0) for topic in self._topics])

    def _on_subscribe(
        self, _client: object, _data: object, _mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        if any(code.is_failure for code in codes):
            self._refuse("the broker refused the subscription")
        self._welcome = self._welcome or True

    def _on_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        # The flag marks what the broker had in store, which may be of any age. What is published while we
        # listen comes without it, even if the publisher asks for it to be retained.
        if not message.retain:
            # One byte over the limit is enough to show that it was passed.
            kept = LiveMessage(bytes(message.payload[: LARGEST_PAYLOAD + 1]), time.monotonic())
            self._messages[message.topic] = kept
            if self._listener:
                self._listener(kept)
