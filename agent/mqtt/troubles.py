"""What is wrong with delivery. It outlasts connections, so that each cause is logged once."""

import time
from collections import Counter

import structlog

from agent.mqtt.connection import Refusal
from agent.mqtt.topics import Publication

log = structlog.get_logger()

_STEADY = 30  # s that a connection must last to count as a recovery
_FLAPS = 5  # shorter connections in a row, after which they are no longer logged
_STRIKES = 3  # times that a broker must hang up on a message before the message is blamed
_CAUTIOUS_MESSAGES = 100
_HANGS_UP = Refusal("the broker hangs up on it; it may be too large", lasting=True)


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
