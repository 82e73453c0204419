"""Alarms and health on the topics of thin-edge.io."""

import os
import threading
import time
from contextlib import suppress

from agent.messages.event import AlarmEvent
from agent.mqtt.topics import slug
from agent.system.text import encode
from drivers.mqtt.connection import Connection, Publication, connect, delays
from drivers.mqtt.login import Broker, BrokerError

ALARMS = "te/device/main///a/"
OUR_ALARMS = f"{ALARMS}ivwatch-"
_SERVICE = "te/device/main/service/ivwatch"
_HEALTH = f"{_SERVICE}/status/health"
_CHECKS = (f"{_SERVICE}/cmd/health/check", "te/device/main///cmd/health/check")
_DOWN = Publication(_HEALTH, encode({"status": "down"}))


def alarm(event: AlarmEvent) -> Publication:
    """Return the mirror of an event. thin-edge.io knows no shelves, so a shelved alarm is cleared there."""
    topic = f"{OUR_ALARMS}{slug(event.subject)}-{event.kind}"
    if not event.active or event.shelved:
        return Publication(topic, "", qos=qos_of(topic))
    # Nested, since the cloud behind thin-edge.io has its own meaning for such keys as `id`.
    own = event.model_dump(include={"id", "site", "subject", "kind", "advice"})
    text, since = f"{event.subject}: {event.text}", event.since or event.time
    payload = encode({"text": text, "severity": event.severity, "time": since, "ivwatch": own})
    return Publication(topic, payload, qos=qos_of(topic))


def qos_of(topic: str) -> int:
    """Return 1, but 2 for alarms: thin-edge.io asks for that, as it forwards each delivery to its cloud."""
    return 2 if topic.startswith(ALARMS) else 1


def report_health(broker: Broker, client_id: str, stop: threading.Event) -> None:
    """Keep the service's health up until `stop`. It takes a connection of its own, for a second will."""
    pauses = delays()
    while not stop.is_set():
        # The publisher reports what is wrong with the broker.
        with suppress(BrokerError):
            connection = connect(broker, f"{client_id}-te", _DOWN, stop.is_set)
            try:
                _answer_checks(connection, stop)
            finally:
                connection.drop()
        stop.wait(next(pauses))


def _answer_checks(connection: Connection, stop: threading.Event) -> None:
    for topic in _CHECKS:
        connection.subscribe(topic)
    while not stop.is_set():
        connection.received.clear()
        connection.send(
            [Publication(_HEALTH, encode({"status": "up", "pid": os.getpid(), "time": time.time()}))]
        )
        while not (connection.received or stop.is_set()):
            connection.pump(0.5)
