"""The thread that carries the outbox to the broker."""

import math
import socket
import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress

import structlog

from agent.config.tables import MqttSettings
from agent.messages.command import CommandHandler
from agent.messages.health import Backlog, BrokerState
from agent.mqtt import home_assistant, thin_edge
from agent.mqtt.commands import CommandDesk
from agent.mqtt.content import Content
from agent.mqtt.session import Readback, Session, Troubles
from agent.mqtt.topics import slug
from agent.store.store import Store
from drivers.mqtt.connection import Connection, Publication, Received, connect, delays
from drivers.mqtt.login import BrokerError

log = structlog.get_logger()

_LAST_DRAIN = 2  # s of sending after a stop was asked for
_GOODBYE = 1.5  # s more for the broker to take `offline`
_LOOK_AROUND = 5  # s between steps when nothing wakes the thread
_GATHER = 0.5  # s for which verdicts that follow one another are gathered, to be sent together


class Publisher:
    """Delivers at least once and in order, whenever there is a broker. Nothing ever waits for it."""

    def __init__(
        self,
        settings: MqttSettings,
        store: Store,
        arrays: Mapping[str, home_assistant.Pace],
        devices: Collection[str] = (),
        on_command: CommandHandler | None = None,
        replay: bool = False,
    ) -> None:
        """A `replay` mends nothing on the broker, and retains nothing there while a daemon is online."""
        self._replay = replay
        self.guest = False  # it is a replay that found the site's daemon online, and so retains nothing
        self.problem: str | None = None  # why something is not being delivered
        self._settings, self._store = settings, store
        self._content = Content(settings, store, arrays, devices)
        self._topics = self._content.topics
        self._troubles = Troubles(settings.address)
        self._birth_topic = home_assistant.birth_topic(settings.discovery_prefix)
        self._desk = None
        if settings.commands and on_command is not None:
            self._desk = CommandDesk(store.site, arrays, devices, on_command)
        # With the store's identity, a second agent that was given the same site name does not evict this one.
        self._client_id = settings.client_id or f"ivwatch-{slug(store.site)}-{store.identity}"
        self._stopping = threading.Event()
        self._stopped_at = math.inf
        self._progress_at = self._idle_at = -math.inf
        self._gathering = False  # the thread will look for verdicts soon, without being woken
        # A byte into the ringer ends the thread's wait on the network.
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._threads = [threading.Thread(target=self._run, name="publisher", daemon=True)]

    def start(self) -> None:
        for warning in self._settings.warnings():
            log.warning("mqtt_insecure", text=warning)
        self._store.outbox.wake = self._wake
        self._show(None)
        self._threads[0].start()

    def flush(self, timeout: float = 10) -> bool:
        """Wait until all is delivered; give up after `timeout` seconds without progress."""
        began = time.monotonic()
        while time.monotonic() - max(began, self._progress_at) < timeout:
            if self._idle_at > began and self._store.outbox.backlog() == Backlog(events=0, verdicts=0):
                return True
            self._wake()
            time.sleep(0.02)
        return False

    def stop(self) -> None:
        """Send what can be sent in a moment, say `offline`, and disconnect."""
        self._stopped_at = time.monotonic()
        self._stopping.set()
        self._wake()
        # A thread that is stuck in a name look-up or a handshake is left to find out by itself.
        for thread in self._threads:
            if thread.is_alive():
                thread.join(self._stopped_at + _LAST_DRAIN + _GOODBYE + 0.5 - time.monotonic())
        self._ringer.close()
        self._bell.close()

    def _wake(self, urgent: bool = True) -> None:
        if urgent or not self._gathering:
            with suppress(OSError):
                self._ringer.send(b".")

    def _out_of_time(self) -> bool:
        return time.monotonic() > self._stopped_at + _LAST_DRAIN + _GOODBYE

    def _run(self) -> None:
        will = Publication(self._topics.status, "offline")
        pauses = delays()
        crashed = settled = False
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                if not settled:
                    self._settle_in()
                    settled = True
                with self._connect(None if self.guest else will) as connection:
                    if not self._out_of_time():
                        self._serve(connection)
                return
            except BrokerError as error:
                cause = str(error)
            except Exception as error:
                # Were this thread to end, alarms would stop with nobody told.
                cause = f"unexpected {type(error).__name__}"
                if not crashed:
                    log.exception("publisher_failed")
                crashed = True
            if not self._stopping.is_set():
                if self._troubles.disconnected(cause) or self._progress_at > began:
                    pauses = delays()
                self._show(None)
                self._stopping.wait(next(pauses))

    def _connect(self, will: Publication | None) -> Connection:
        return connect(self._settings.broker, self._client_id, will, self._out_of_time)

    def _settle_in(self) -> None:
        """Find out whether this is a guest, and if not, start to report health to thin-edge.io."""
        self.guest = self._replay and self._finds_daemon()
        if self._settings.thin_edge and not self.guest:
            arguments = (self._settings.broker, self._client_id, self._stopping)
            self._threads.append(
                threading.Thread(target=thin_edge.report_health, args=arguments, daemon=True)
            )
            self._threads[-1].start()

    def _finds_daemon(self) -> bool:
        """Look with a connection of its own, since the will must be decided before connecting."""
        with self._connect(will=None) as connection:
            # The answer to the second subscription comes after what the first one brings.
            for topic in (self._topics.status, self._topics.replies):
                connection.subscribe(topic)
        return any(
            (each.topic, each.payload) == (self._topics.status, b"online") for each in connection.received
        )

    def _serve(self, connection: Connection) -> None:
        self._troubles.connected(connection.protocol)
        readback = None if self._replay else Readback(self._settings, self._topics)
        session = Session(connection, self._store, self._content, self._troubles, readback, self.guest)
        if not self.guest:
            self._subscribe(connection)
        if readback:
            self._read_back(connection, readback)
        gather_until = -math.inf
        while True:
            # Set before the step looks, so that a verdict which comes too late for it is not left waiting.
            self._gathering = time.monotonic() < gather_until
            stopping = self._stopping.is_set()
            began, progress = time.monotonic(), session.progress
            with suppress(BlockingIOError):
                self._bell.recv(65536)
            while connection.received:
                self._receive(connection.received.popleft(), session)
            busy = session.step()
            self._show(connection)
            if session.progress != progress:
                self._progress_at = time.monotonic()
                gather_until = self._progress_at + _GATHER
            if stopping and (not busy or began > self._stopped_at + _LAST_DRAIN):
                session.say_goodbye()
                return
            if not busy:
                self._idle_at = began
                if not connection.received:
                    pause = min(_LOOK_AROUND, self._settings.keepalive / 4, session.due_in)
                    connection.pump(min(pause, _GATHER) if self._gathering else pause, self._bell)

    def _subscribe(self, connection: Connection) -> None:
        # A replay of this site, or the late will of an earlier connection, may declare us offline.
        connection.subscribe(self._topics.status)
        if self._settings.home_assistant:
            connection.subscribe(self._birth_topic)
        if self._desk and not connection.subscribe(self._topics.commands, as_published=True):
            log.warning("commands_unavailable", cause=f"the broker denies reading {self._topics.commands}")

    def _read_back(self, connection: Connection, readback: Readback) -> None:
        addressed = (self._topics.status, self._topics.commands, self._birth_topic)

        def sort(message: Received) -> None:
            if message.topic in addressed:
                connection.received.append(message)
            elif message.retained or connection.protocol != "5":  # 3.1.1 does not say whether one stays
                readback.hear(message)

        connection.on_message = sort
        if denied := [each for each in readback.filters if not connection.subscribe(each, as_published=True)]:
            self._troubles.unreadable(denied[0])

    def _receive(self, message: Received, session: Session) -> None:
        # Some brokers also deliver what other clients subscribed to.
        if message.topic == self._topics.commands:
            if self._desk and (reply := self._desk.receive(message)):
                session.send([Publication(self._topics.replies, reply.encode(), retain=False)])
        elif (message.topic, message.payload) == (self._topics.status, b"offline"):
            session.forget(message.topic)
        elif (message.topic, message.payload) == (self._birth_topic, b"online"):
            session.forget()
            session.send(self._content.reminders())

    def _show(self, connection: Connection | None) -> None:
        self.problem = self._troubles.summary
        address, protocol = self._settings.address, connection.protocol if connection else None
        self._store.set_broker(
            BrokerState(address=address, connected=bool(connection), protocol=protocol, problem=self.problem)
        )
