"""One connection to a broker, driven by the caller's thread.

Each connection has a paho client of its own and none of paho's threads. So nothing is queued, resent or
reordered behind the outbox's back, and no exception dies unseen in a callback.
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
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.config.tables import MqttSettings
from agent.mqtt.security import SecretError, read_password, tls_context
from agent.mqtt.topics import Publication
from agent.system.errors import JobError

_IN_FLIGHT = 20  # unacknowledged messages; what Mosquitto allows by default
_BRIEF_WAIT = 1.5  # s for an answer to MQTT 5, before 3.1.1 is tried
_LARGEST_PACKET = 256 * 1024  # bytes, either way
_PACKET_OVERHEAD = 10  # bytes, at most, around a topic and payload
_UNSUPPORTED_VERSION = 0x84
_LOGIN_REFUSED = (0x86, 0x87)
_UNFIT_MESSAGE = (0x95, 0x99)  # too large; bad format
_SILENT = "the broker does not answer"
_CLOSED = "the broker closed the connection"


class BrokerError(JobError):
    """The connection failed or ended. The message is the cause, and holds no secret."""


class DroppedError(BrokerError):
    """The broker hung up."""


class LoginError(BrokerError):
    """Trying again will not help until someone changes a password or a certificate."""


class _SilenceError(BrokerError):
    """The broker took the packet and said nothing."""


class _VersionError(BrokerError):
    """The broker does not speak this version of MQTT."""


@dataclass(frozen=True)
class Refusal:
    """Why a message was not accepted."""

    cause: str
    lasting: bool = False  # the message itself is at fault, rather than the client's rights or quota


TOO_LARGE = Refusal("Packet too large", lasting=True)


@dataclass(frozen=True)
class Received:
    """A message from anyone."""

    topic: str
    payload: bytes
    retained: bool


def connect(
    settings: MqttSettings, client_id: str, will: Publication | None, abandon: Callable[[], bool]
) -> "Connection":
    """Connect, on MQTT 5 wherever possible: only there does a broker say that it refused a message.

    Every wait on the connection ends with a BrokerError once `abandon` returns true.
    """

    def attempt(protocol: str, will: Publication | None, patience: float = settings.keepalive) -> Connection:
        return Connection(settings, protocol, client_id, will, abandon, patience)

    if settings.protocol != "auto":
        return attempt(settings.protocol, will)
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
        settings: MqttSettings,
        protocol: str,
        client_id: str,
        will: Publication | None,
        abandon: Callable[[], bool],
        patience: float,
    ) -> None:
        self.protocol = protocol
        self.received: deque[Received] = deque(maxlen=1000)
        self.on_message: Callable[[Received], None] = self.received.append
        self.largest = _LARGEST_PACKET
        self._highest_qos = 2
        self._in_flight = _IN_FLIGHT
        self._patience = patience
        self._abandon = abandon
        self._answers: dict[int, list[ReasonCode]] = {}  # by message id; CONNACK is 0
        self._farewell: ReasonCode | None = None
        self._trouble = ""
        version = paho.MQTTv5 if protocol == "5" else paho.MQTTv311
        client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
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
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        self._client = client
        try:
            self._open(settings)
            self._await_welcome()
        except BaseException:
            self.drop()
            raise
        self._patience = settings.keepalive

    def send(self, messages: Sequence[Publication]) -> list[Refusal | None]:
        """Publish in order, and return the broker's answer to each: None where it accepted."""
        outcomes: list[Refusal | None] = []
        flying: deque[int | None] = deque()
        for message in messages:
            if len(flying) >= self._in_flight:
                outcomes.append(self._outcome(flying.popleft()))
            data = message.payload.encode()
            fits = len(data) + len(message.topic.encode()) + _PACKET_OVERHEAD <= self.largest
            qos = min(message.qos, self._highest_qos)
            flying.append(
                self._client.publish(message.topic, data, qos, message.retain).mid if fits else None
            )
        return outcomes + [self._outcome(mid) for mid in flying]

    def subscribe(self, topic: str, as_published: bool = False) -> bool:
        """Subscribe, and return whether the broker allows it.

        A message shows as retained if it was there before us or, with `as_published` on MQTT 5, if it stays;
        then our own messages do not come back either.
        """
        # With no session to resume, QoS 1 would gain nothing. And Mosquitto 2.0 counts each message that is
        # too large for us as unacknowledged, and sends no more after twenty.
        if as_published and self.protocol == "5":
            _, mid = self._client.subscribe(
                topic, options=SubscribeOptions(qos=0, noLocal=True, retainAsPublished=True)
            )
        else:
            _, mid = self._client.subscribe(topic, qos=0)
        if mid is None:
            raise self._loss()
        return not self._await(mid).is_failure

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
            raise BrokerError(f"the answer is not valid MQTT ({type(error).__name__})") from None

    def close(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        self._client.disconnect()
        self.drop()

    def drop(self) -> None:
        if channel := self._client.socket():
            with suppress(OSError):
                channel.close()

    def _open(self, settings: MqttSettings) -> None:
        properties = None
        if self.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = _LARGEST_PACKET
        try:
            if settings.username:
                self._client.username_pw_set(settings.username, read_password(settings))
            if context := tls_context(settings):
                self._client.tls_set_context(context)
            self._client.connect(settings.host, settings.tcp_port, settings.keepalive, properties=properties)
        except SecretError as error:
            raise LoginError(str(error)) from None
        except ssl.SSLCertVerificationError as error:
            raise LoginError(f"the broker's certificate is not trusted: {error.verify_message}") from None
        except ssl.SSLError as error:
            raise BrokerError(f"TLS failed: {error.reason or 'the connection ended'}") from None
        except TimeoutError:
            raise BrokerError(_SILENT) from None
        except (OSError, UnicodeError) as error:
            raise BrokerError(str(getattr(error, "strerror", None) or error)) from None
        if isinstance(channel := self._client.socket(), socket.socket):
            with suppress(OSError):
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _await_welcome(self) -> None:
        code = self._await(0)
        if code.value == _UNSUPPORTED_VERSION:
            raise _VersionError(f"the broker does not speak MQTT {self.protocol}")
        if code.value in _LOGIN_REFUSED:
            raise LoginError(f"the broker refused the login: {code}")
        if code.is_failure:
            raise BrokerError(f"the broker refused the connection: {code}")

    def _outcome(self, mid: int | None) -> Refusal | None:
        if mid is None:
            return TOO_LARGE
        code = self._await(mid)
        return Refusal(str(code), lasting=code.value in _UNFIT_MESSAGE) if code.is_failure else None

    def _await(self, mid: int) -> ReasonCode:
        deadline = time.monotonic() + self._patience
        while mid not in self._answers:
            if self._abandon() or time.monotonic() > deadline:
                raise _SilenceError(_SILENT)
            self.pump(0.2)
        return self._answers.pop(mid)[0]

    def _loss(self) -> BrokerError:
        if "CERTIFICATE" in self._trouble or "UNKNOWN_CA" in self._trouble:
            return LoginError("the broker wants a client certificate that it trusts")
        if self._farewell is None:
            return DroppedError(_CLOSED)
        if str(self._farewell) == "Keep alive timeout":
            return BrokerError(_SILENT)
        return DroppedError(f"{_CLOSED}: {self._farewell}")

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: ReasonCode, limits: Any) -> None:
        self._answers[0] = [code]
        self._in_flight = min(_IN_FLIGHT, getattr(limits, "ReceiveMaximum", _IN_FLIGHT))
        self._highest_qos = max(1, getattr(limits, "MaximumQoS", 2))
        self.largest = min(_LARGEST_PACKET, getattr(limits, "MaximumPacketSize", _LARGEST_PACKET))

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
