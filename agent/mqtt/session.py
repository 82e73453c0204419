"""Delivery over one connection: `online`, then the backlog, then fresh retained state.

`Session` sends. `Troubles` outlives it, and remembers what the broker has refused. `Readback` hears what the
broker really retains, which can differ from what the agent last sent: after a replay, a lost store, or a
broker that fell back to an older save.
"""

import json
import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence

import structlog

from agent.config.tables import MqttSettings
from agent.mqtt import home_assistant, thin_edge
from agent.mqtt.content import Content
from agent.mqtt.topics import Topics
from agent.store.store import Store
from drivers.mqtt.connection import Connection, Publication, Received, Refusal
from drivers.mqtt.login import DroppedError

_STEADY = 30  # s that a connection must last to count as a recovery
_FLAPS = 5  # shorter connections in a row, after which they are no longer logged
_STRIKES = 3  # times that a broker must hang up on a message before the message is blamed
_CAUTIOUS_MESSAGES = 100  # that go one at a time after the broker has hung up
_HANGS_UP = Refusal("the broker hangs up on it; it may be too large", lasting=True)

_READBACK_PAUSE = 1.0  # s between corrections, so that two agents with one name do not flood the broker
_MOST_READ_BACK = 20_000  # topics; 500 arrays have fewer, and anyone on the broker can make up more

_BATCH = 64  # messages that wait for their acknowledgements together
_RETRY = 2  # s, before what was refused is offered again; it doubles up to _SLOWEST_RETRY
_SLOWEST_RETRY = 15
_SECOND_CHANCE = 3600  # s, the same for events that were passed over as too large
_HEALTH_PERIOD = 60  # s

log = structlog.get_logger()


class Troubles:
    """Remembers outages, refusals, and messages that make the broker hang up."""

    def __init__(self, address: str) -> None:
        self._log = log.bind(broker=address)
        self._outage: str | None = None
        self._causes: set[str] = set()
        self._connected_at: float | None = None
        self._flaps = 0
        self._refused: dict[str, Refusal] = {}  # by topic
        self._refusals_logged: set[Refusal] = set()
        self._strikes: Counter[str] = Counter()
        self._fatal_size: dict[str, int] = {}  # by topic
        self._caution = 0
        self._unreadable = False

    @property
    def summary(self) -> str | None:
        refusals = (f"{topic} is refused: {refusal.cause}" for topic, refusal in self._refused.items())
        return self._outage or next(refusals, None)

    @property
    def any_refused(self) -> bool:
        return bool(self._refused)

    @property
    def cautious(self) -> bool:
        """Whether messages should go one at a time, to find out which one the broker hangs up on."""
        return self._caution > 0

    def connected(self, protocol: str) -> None:
        self._outage, self._connected_at = None, time.monotonic()
        if self._flaps < _FLAPS:
            self._causes.clear()
            self._log.info("broker_connected", protocol=protocol)

    def disconnected(self, cause: str) -> bool:
        """Note a lost connection or a failed attempt. Return whether it ended a steady connection."""
        steady = False
        if self._connected_at is not None:
            steady = time.monotonic() - self._connected_at > _STEADY
            self._flaps = 0 if steady else self._flaps + 1
            if steady:
                self._causes.clear()
            elif self._flaps == _FLAPS:
                self._log.warning("broker_unsteady", advice="does another client use the same client_id?")
        self._outage, self._connected_at = cause, None
        if cause not in self._causes:
            self._causes.add(cause)
            self._log.warning("broker_unavailable", cause=cause, effect="messages wait in the outbox")
        return steady

    def unreadable(self, topics: str) -> None:
        """Note that the broker denies a subscription to the site's own retained topics."""
        if not self._unreadable:
            self._unreadable = True
            self._log.warning("readback_denied", topics=topics, effect="stale retained messages may stay")

    def answered(self, message: Publication, refusal: Refusal | None) -> None:
        self._caution = max(0, self._caution - 1)
        self._strikes.pop(message.topic, None)
        if refusal:
            self._refused[message.topic] = refusal
            if refusal not in self._refusals_logged:
                self._refusals_logged.add(refusal)
                self._log.error(
                    "message_refused", topic=message.topic, cause=refusal.cause, size=len(message.payload)
                )
        elif self._refused.pop(message.topic, None) and not self._refused:
            # The next oversized message is no news, whatever was accepted in between.
            passed = {refusal for refusal in self._refusals_logged if not refusal.lasting}
            self._refusals_logged -= passed
            if passed:
                self._log.info("messages_accepted_again")

    def hung_up(self, message: Publication | None) -> None:
        """Note that the broker hung up during a send: of this one message, or of several."""
        self._caution = _CAUTIOUS_MESSAGES
        if message:
            self._strikes[message.topic] += 1
            if self._strikes[message.topic] >= _STRIKES:
                self._fatal_size[message.topic] = len(message.payload)

    def foreseen(self, message: Publication) -> Refusal | None:
        """Return the refusal of a message that would only end the connection again."""
        fatal = self._fatal_size.get(message.topic)
        return _HANGS_UP if fatal is not None and len(message.payload) >= fatal else None

    def forgive(self) -> None:
        """Give such messages another chance: the broker's settings may have changed."""
        self._fatal_size.clear()


class Readback:
    """Gathers the messages on the site's retained topics, for the session to hold against its own."""

    def __init__(self, settings: MqttSettings, topics: Topics) -> None:
        self._site = topics.site
        self.filters = [
            f"{topics.base}/{level}/#" for level in ("alarms", "verdicts", "problems", "readings", "energy")
        ]
        self._prefixes = tuple(each.removesuffix("#") for each in self.filters)
        self._exact = {topics.problems()}
        if settings.home_assistant:
            devices = f"{settings.discovery_prefix}/device/"
            own = devices + home_assistant.identifier(topics.site)
            self.filters.append(f"{devices}+/config")
            self._prefixes += (f"{own}/", f"{own}-")
        if settings.thin_edge:
            self.filters.append(f"{thin_edge.ALARMS}+")
        self._heard: dict[str, str] = {}
        self._due = 0.0

    @property
    def due_in(self) -> float:
        """The seconds until `take` has something."""
        return max(0.0, self._due - time.monotonic()) if self._heard else math.inf

    def hear(self, message: Received) -> None:
        if len(self._heard) < _MOST_READ_BACK and self._is_ours(message):
            self._heard[message.topic] = message.payload.decode(errors="replace")

    def forget(self, topics: Iterable[str]) -> None:
        """What is sent now replaces what was heard."""
        for topic in topics:
            self._heard.pop(topic, None)

    def take(self) -> dict[str, str]:
        """Return the payloads by topic that were heard since the last time, unless that was just now."""
        if self.due_in:
            return {}
        heard, self._heard = self._heard, {}
        self._due = time.monotonic() + _READBACK_PAUSE
        return heard

    def _is_ours(self, message: Received) -> bool:
        if message.topic.startswith(thin_edge.OUR_ALARMS):
            # These topics do not name the site, but their payloads do.
            try:
                return not message.payload or json.loads(message.payload)["ivwatch"]["site"] == self._site
            except (ValueError, KeyError, TypeError, RecursionError):
                return False
        return message.topic in self._exact or message.topic.startswith(self._prefixes)


class Session:
    """Sends in small steps, so that its thread stays responsive."""

    def __init__(
        self,
        connection: Connection,
        store: Store,
        content: Content,
        troubles: Troubles,
        readback: Readback | None,
        guest: bool,
    ) -> None:
        """With a `readback`, what the broker retains is corrected.

        A `guest` is a replay beside the site's running daemon. It retains nothing.
        """
        self._readback, self._guest = readback, guest
        self.progress = 0  # messages retired
        self._connection, self._store, self._content, self._troubles = connection, store, content, troubles
        self._topics = content.topics
        self._outbox = store.outbox
        self._known = store.outbox.retained_topics()
        self._retained: dict[str, str] = {}  # what the broker has had from us on this connection
        self._refused: set[str] = set()  # topics that wait for the next retry
        self._retry_at, self._retry = math.inf, _RETRY
        self._second_chance_at = time.monotonic() + _SECOND_CHANCE
        self._sequence = 0  # events up to here are delivered, or passed over
        # An accepted event must not overtake a refused one, so the batch grows only while all goes well.
        self._batch = 1
        self._shut_out = False  # the broker refuses all that we send
        self._health: object = None  # the news in the last health message
        self._health_at = time.monotonic()

    def step(self) -> bool:
        """Send what is next, and return whether there was any backlog."""
        now = time.monotonic()
        if now >= self._retry_at:
            self._refused.clear()
            self._retry_at, self._retry = math.inf, min(2 * self._retry, _SLOWEST_RETRY)
        if now >= self._second_chance_at:
            self._troubles.forgive()
            self._sequence, self._second_chance_at = 0, now + _SECOND_CHANCE
        if self._guest:
            return self._send_events() | self._send_verdicts()
        self._take_readback()
        self._bring_up_to_date({self._topics.status: "online"})
        # Taken first: if the backlog is empty afterwards, nothing older than this can follow it.
        state = self._content.state()
        busy = self._send_events() | self._send_verdicts()
        if not busy:
            stale = self._known - state.keys() - {self._topics.status, self._topics.health}
            self._bring_up_to_date(state | dict.fromkeys(stale, ""))
        self._send_health(busy)
        return busy

    @property
    def due_in(self) -> float:
        """The seconds until what was refused is offered again, or what was read back is mended."""
        retry = max(0.0, self._retry_at - time.monotonic())
        return min(retry, self._readback.due_in) if self._readback else retry

    def forget(self, topic: str | None = None) -> None:
        """Have one retained topic sent again, or all of them."""
        if topic:
            self._retained.pop(topic, None)
        else:
            self._retained.clear()
            self._health = None

    def say_goodbye(self) -> None:
        if self._guest:
            return
        self._health = None
        self._send_health(busy=False)
        self.send([Publication(self._topics.status, "offline")])

    def send(self, messages: Sequence[Publication]) -> list[Refusal | None]:
        """Publish, keeping track of refusals and of what the broker retains."""
        if self._troubles.cautious and len(messages) > 1:
            return [outcome for message in messages for outcome in self.send([message])]
        # Noted beforehand, so that no crash leaves a topic that we would never clear.
        new = {message.topic for message in messages if message.retain and message.payload} - self._known
        self._outbox.note_retained(added=new)
        self._known |= new
        outcomes = self._transmit(messages)
        for message, refusal in zip(messages, outcomes, strict=True):
            self._troubles.answered(message, refusal)
            if refusal and not refusal.lasting:
                self._refused.add(message.topic)
                self._retry_at = min(self._retry_at, time.monotonic() + self._retry)
            elif message.retain:
                self._retained[message.topic] = message.payload
        cleared = {
            message.topic for message in messages if self._retained.get(message.topic) == ""
        } & self._known
        self._outbox.note_retained(cleared=cleared)
        self._known -= cleared
        return outcomes

    def _transmit(self, messages: Sequence[Publication]) -> list[Refusal | None]:
        if self._readback:
            self._readback.forget(message.topic for message in messages)
        foreseen = [self._troubles.foreseen(message) for message in messages]
        hopeful = [message for message, refusal in zip(messages, foreseen, strict=True) if not refusal]
        try:
            answers = iter(self._connection.send(hopeful))
        except DroppedError:
            # A broker may hang up because of what it refused before, or of troubles of its own.
            to_blame = len(hopeful) == 1 and hopeful[0].topic != self._topics.status and not self._refused
            self._troubles.hung_up(hopeful[0] if to_blame else None)
            raise
        return [refusal or next(answers) for refusal in foreseen]

    def _send_events(self) -> bool:
        topic = self._topics.events
        if topic in self._refused or not (waiting := self._outbox.events(self._sequence, self._batch)):
            return False
        messages = [message for _, payload in waiting for message in self._content.event(payload)]
        # While a topic is refused, the alarms' retained topics are left to the refresh of the state: an old
        # event that is offered again and again must not keep replacing the present one.
        if self._troubles.any_refused or self._guest:
            messages = [message for message in messages if not message.retain]
        outcomes = zip(messages, self.send(messages), strict=True)
        refusals = [refusal for message, refusal in outcomes if message.topic == topic]
        accepted = []
        for (sequence, _), refusal in zip(waiting, refusals, strict=True):
            if refusal and not refusal.lasting:
                break
            # One that the broker cannot take is passed over, and stays in the outbox for a second chance.
            self._sequence = sequence
            if not refusal:
                accepted.append(sequence)
        self._outbox.retire_events(accepted)
        self.progress += len(accepted)
        self._batch = 1 if any(refusals) else min(2 * self._batch, _BATCH)
        return True

    def _send_verdicts(self) -> bool:
        if self._shut_out and self._topics.health in self._refused:
            return False
        if not (waiting := self._outbox.verdicts(1 if self._shut_out else _BATCH)):
            return False
        refusals = self.send(
            [Publication(self._topics.verdict(array), text, not self._guest) for _, array, text in waiting]
        )
        # A broker that refuses the health message too is refusing us altogether, and the verdicts wait.
        # Otherwise a refused one is dropped, so that one array's topic does not hold up the others.
        self._shut_out = False
        if any(refusal and not refusal.lasting for refusal in refusals):
            self._health = None
            self._send_health(busy=False)
            self._shut_out = self._topics.health in self._refused
        for (number, *_), refusal in zip(waiting, refusals, strict=True):
            if refusal and self._shut_out:
                break
            if refusal:
                self._store.count_dropped("telemetry")
            self._outbox.retire_verdicts(number)
            self.progress += 1
        return True

    def _take_readback(self) -> None:
        """Go by what the broker really has. The next refresh of the state then replaces or clears it."""
        if self._readback is None:
            return
        for topic, payload in self._readback.take().items():
            if payload != self._retained.get(topic, ""):
                self._retained.pop(topic, None)
                self._known.add(topic)

    def _bring_up_to_date(self, wanted: dict[str, str]) -> None:
        messages = [
            Publication(topic, payload, qos=thin_edge.qos_of(topic))
            for topic, payload in wanted.items()
            if self._retained.get(topic) != payload and topic not in self._refused
        ]
        if messages:
            self.send(messages)

    def _send_health(self, busy: bool) -> None:
        now = time.monotonic()
        if (
            self._guest
            or self._topics.health in self._refused
            or (busy and now - self._health_at < _HEALTH_PERIOD)
        ):
            return
        # An event is news too, and so is the end of a backlog that was announced.
        news = self._store.condition(), self._sequence, busy, self._troubles.any_refused
        if news != self._health or now - self._health_at >= _HEALTH_PERIOD:
            self._health, self._health_at = news, now
            [refusal] = self.send([self._content.health(self._connection.protocol)])
            if refusal and not refusal.lasting:
                self._health = None
