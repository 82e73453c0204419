"""The one way to connect to a broker, for the agent that publishes and for the drivers that subscribe.

Each connection has a paho client of its own, and is driven by the caller's thread and none of paho's. So
nothing is queued, resent or reordered behind the caller's back, and no exception dies unseen in a callback.
"""

import random
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from drivers.mqtt.login import Broker, BrokerError, DroppedError, LoginError, UnreachableError

_IN_FLIGHT = 20  # unacknowledged messages; what Mosquitto allows by default
_BRIEF_WAIT = 1.5  # s for an answer to MQTT 5, before 3.1.1 is tried
_LARGEST_PACKET = 256 * 1024  # bytes, either way
_PACKET_OVERHEAD = 10  # bytes, at most, around a topic and payload
_OTHER_NAME = (62, 64)  # OpenSSL's codes for a certificate that is not for this host name, or address
# MQTT's reason codes.
_UNSUPPORTED_VERSION = 0x84
_LOGIN_REFUSED = (0x86, 0x87)
_UNFIT_MESSAGE = (0x95, 0x99)  # too large; bad format

_SILENT = "the broker does not answer"
_CLOSED = "the broker closed the connection"


class _SilenceError(UnreachableError):
    """The broker took the packet and said nothing."""


class _VersionError(BrokerError):
    """The broker does not speak this version of MQTT."""


class _OtherNameError(LoginError):
    """The broker's certificate is trusted, but is for another host name."""


@dataclass(frozen=True)
class Publication:
    """A message to send. A retained one with no payload clears its topic."""

    topic: str
    payload: str
    retain: bool = True
    qos: int = 1


@dataclass(frozen=True)
class Refusal:
    """Why a message was not accepted."""

    cause: str
    lasting: bool = False  # the message itself is at fault, rather than the client's rights or quota


_TOO_LARGE = Refusal("Packet too large", lasting=True)


@dataclass(frozen=True)
class Received:
    """A message from anyone."""

    topic: str
    payload: bytes
    retained: bool


def connect(
    broker: Broker, client_id: str, will: Publication | None, abandon: Callable[[], bool]
) -> "Connection":
    """Connect, on MQTT 5 wherever possible: only there does a broker say that it refused a message.

    Every wait on the connection ends with a BrokerError once `abandon` returns true.
    """

    def attempt(
        protocol: str, will: Publication | None, timeout: float = broker.answer_timeout
    ) -> Connection:
        try:
            return Connection(broker, protocol, client_id, will, abandon, timeout)
        except _OtherNameError:
            if not (broker.may_be_pinned and broker.login.ca_file):
                raise
        return Connection(broker, protocol, client_id, will, abandon, timeout, pinned=True)

    if broker.protocol != "auto":
        return attempt(broker.protocol, will)
    try:
        try:
            return attempt("5", will, _BRIEF_WAIT)
        except (DroppedError, _SilenceError):
            # Some old brokers hang up on version 5, and amqtt waits for bytes that never come. A new broker
            # that is slow or shutting down looks the same, so 5 is tried again once 3.1.1 has been answered.
            began = time.monotonic()
            attempt("3.1.1", None).close()
            with suppress(DroppedError, _SilenceError):
                return attempt("5", will, _BRIEF_WAIT + 2 * (time.monotonic() - began))
    except _VersionError:
        pass
    return attempt("3.1.1", will)


def delays() -> Iterator[float]:
    """Yield the pauses [s] between attempts, scattered so that a fleet does not return all at once."""
    delay = 0.25
    while True:
        yield delay * random.uniform(0.5, 1)
        delay = min(2 * delay, 10)


class Connection:
    """Connected once it is made. Its methods raise BrokerError when that ends."""

    def __init__(
        self,
        broker: Broker,
        protocol: str,
        client_id: str,
        will: Publication | None,
        abandon: Callable[[], bool],
        timeout: float,
        pinned: bool = False,
    ) -> None:
        self.protocol = protocol
        self.received: deque[Received] = deque(maxlen=1000)
        self.on_message: Callable[[Received], None] = self.received.append
        self._largest = _LARGEST_PACKET
        self._highest_qos = 2
        self._in_flight = _IN_FLIGHT
        self._timeout = timeout  # s for an answer
        self._abandon = abandon
        self._answers: dict[int, list[ReasonCode]] = {}  # by message id; CONNACK is 0
        self._farewell: ReasonCode | None = None
        self._trouble = ""
        version = paho.MQTTv5 if protocol == "5" else paho.MQTTv311
        client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        client.connect_timeout = broker.connect_timeout
        client.max_inflight_messages_set(0)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = lambda _client, _data, mid, code, _properties: self._answers.update({mid: [code]})
        client.on_subscribe = lambda _client, _data, mid, codes, _properties: self._answers.update(
            {mid: codes}
        )
        client.on_message = self._on_message
        client.on_log = self._on_log
        if will:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        self._client = client
        try:
            self._open(broker, pinned)
            self._await_welcome()
        except BaseException:
            self.drop()
            raise
        self._timeout = broker.answer_timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self.drop()
        else:
            self.close()

    def send(self, messages: Sequence[Publication]) -> list[Refusal | None]:
        """Publish in order, and return the broker's answer to each: None where it accepted."""
        outcomes: list[Refusal | None] = []
        flying: deque[int | None] = deque()
        for message in messages:
            if len(flying) >= self._in_flight:
                outcomes.append(self._outcome(flying.popleft()))
            data = message.payload.encode()
            fits = len(data) + len(message.topic.encode()) + _PACKET_OVERHEAD <= self._largest
            qos = min(message.qos, self._highest_qos)
            flying.append(
                self._client.publish(message.topic, data, qos, message.retain).mid if fits else None
            )
        return outcomes + [self._outcome(mid) for mid in flying]

    def subscribe(self, *topics: str, as_published: bool = False) -> bool:
        """Subscribe to these at once, and return whether the broker allows them all.

        A message shows as retained if it was there before us or, with `as_published` on MQTT 5, if it stays;
        then our own messages do not come back either.
        """
        # With no session to resume, QoS 1 would gain nothing. And Mosquitto 2.0 counts each message that is
        # too large for us as unacknowledged, and sends no more after twenty.
        if as_published and self.protocol == "5":
            options = SubscribeOptions(qos=0, noLocal=True, retainAsPublished=True)
            _, mid = self._client.subscribe([(topic, options) for topic in topics])
        else:
            _, mid = self._client.subscribe([(topic, 0) for topic in topics])
        if mid is None:
            raise self._loss()
        return not any(code.is_failure for code in self._await(mid))

    def pump(self, timeout: float, wake: socket.socket | None = None) -> None:
        """Do the network's work, waiting at most `timeout` seconds for it or for data on `wake`."""
        channel = self._client.socket()
        if channel is None:
            raise self._loss()
        poll = select.poll()
        poll.register(channel, select.POLLIN | (select.POLLOUT if self._client.want_write() else 0))
        if wake:
            poll.register(wake, select.POLLIN)
        if not (isinstance(channel, ssl.SSLSocket) and channel.pending()):
            poll.poll(timeout * 1000)
        try:
            for step in (self._client.loop_read, self._client.loop_write, self._client.loop_misc):
                step()
        except Exception as error:  # paho lets out whatever a malformed packet causes
            raise UnreachableError(f"the answer is not valid MQTT ({type(error).__name__})") from None

    def close(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        self._client.disconnect()
        self.drop()

    def drop(self) -> None:
        """Hang up without a goodbye, so that the broker publishes the will."""
        if channel := self._client.socket():
            with suppress(OSError):
                channel.close()

    def _open(self, broker: Broker, pinned: bool) -> None:
        properties = None
        if self.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = _LARGEST_PACKET
        password, context = broker.read_secrets(pinned)
        if broker.login.username:
            self._client.username_pw_set(broker.login.username, password)
        if context:
            self._client.tls_set_context(context)
        try:
            self._client.connect(broker.host, broker.port, broker.keepalive, properties=properties)
        except ssl.SSLCertVerificationError as error:
            kind = _OtherNameError if error.verify_code in _OTHER_NAME else LoginError
            raise kind(f"the broker's certificate is not trusted: {error.verify_message}") from None
        except ssl.SSLError as error:
            raise BrokerError(f"TLS failed: {error.reason or 'the connection ended'}") from None
        except TimeoutError:
            raise UnreachableError(_SILENT) from None
        except (OSError, UnicodeError) as error:
            raise UnreachableError(str(getattr(error, "strerror", None) or error)) from None
        if isinstance(channel := self._client.socket(), socket.socket):
            with suppress(OSError):
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _await_welcome(self) -> None:
        code = self._await(0)[0]
        if code.value == _UNSUPPORTED_VERSION:
            raise _VersionError(f"the broker does not speak MQTT {self.protocol}")
        if code.value in _LOGIN_REFUSED:
            raise LoginError(f"the broker refused the login: {code}")
        if code.is_failure:
            raise BrokerError(f"the broker refused the connection: {code}")

    def _outcome(self, mid: int | None) -> Refusal | None:
        if mid is None:
            return _TOO_LARGE
        code = self._await(mid)[0]
        return Refusal(str(code), lasting=code.value in _UNFIT_MESSAGE) if code.is_failure else None

    def _await(self, mid: int) -> list[ReasonCode]:
        deadline = time.monotonic() + self._timeout
        while mid not in self._answers:
            if self._abandon() or time.monotonic() > deadline:
                raise _SilenceError(_SILENT)
            self.pump(0.2)
        return self._answers.pop(mid)

    def _loss(self) -> BrokerError:
        if "CERTIFICATE" in self._trouble or "UNKNOWN_CA" in self._trouble:
            return LoginError("the broker wants a client certificate that it trusts")
        if self._farewell is None:
            return DroppedError(_CLOSED)
        if str(self._farewell) == "Keep alive timeout":
            return UnreachableError(_SILENT)
        return DroppedError(f"{_CLOSED}: {self._farewell}")

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: ReasonCode, limits: Any) -> None:
        self._answers[0] = [code]
        self._in_flight = min(_IN_FLIGHT, getattr(limits, "ReceiveMaximum", _IN_FLIGHT))
        self._highest_qos = max(1, getattr(limits, "MaximumQoS", 2))
        self._largest = min(_LARGEST_PACKET, getattr(limits, "MaximumPacketSize", _LARGEST_PACKET))

    def _on_disconnect(
        self, _client: Any, _data: Any, _flags: Any, code: ReasonCode, _properties: Any
    ) -> None:
        if self._farewell is None and code.is_failure and str(code) != "Unspecified error":
            self._farewell = code

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self.on_message(Received(message.topic, bytes(message.payload), bool(message.retain)))

    def _on_log(self, _client: Any, _data: Any, level: int, text: str) -> None:
        # With TLS 1.3 a client certificate is refused after the handshake, and paho says so only here.
        if level == paho.MQTT_LOG_ERR:
            self._trouble += text
