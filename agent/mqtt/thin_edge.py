"""Alarms and health on the topics of thin-edge.io."""

import os
import threading
import time
from contextlib import suppress

from agent.config.tables import MqttSettings
from agent.messages.event import AlarmEvent
from agent.mqtt.connection import BrokerError, Connection, connect, delays
from agent.mqtt.topics import THIN_EDGE_ALARMS, Publication, slug
from agent.system.text import encode

OUR_ALARMS = f"{THIN_EDGE_ALARMS}ivwatch-"
_SERVICE = "te/device/main/service/ivwatch"
_HEALTH = f"{_SERVICE}/status/health"
_CHECKS = (f"{_SERVICE}/cmd/health/check", "te/device/main///cmd/health/check")
_DOWN = Publication(_HEALTH, encode({"status": "down"}))


def alarm(event: AlarmEvent) -> Publication:
    """Return the mirror of an event. thin-edge.io knows no shelves, so a shelved alarm is cleared there."""
    topic = f"{OUR_ALARMS}{slug(event.subject)}-{event.kind}"
    if not event.active or event.shelved:
        return Publication(topic, "")
    # Nested, since the cloud behind thin-edge.io has its own meaning for such keys as `id`.
    own = event.model_dump(include={"id", "site", "subject", "kind", "advice"})
    text, since = f"{event.subject}: {event.text}", event.since or event.time
    return Publication(
        topic, encode({"text": text, "severity": event.severity, "time": since, "ivwatch": own})
    )


def report_health(settings: MqttSettings, client_id: str, stop: threading.Event) -> None:
    """Keep the service's health up until `stop`. It takes a connection of its own, for a second will."""
    pauses = delays()
    while not stop.is_set():
        # The publisher reports what is wrong with the broker.
        with suppress(BrokerError):
            connection = connect(settings, f"{client_id}-te", _DOWN, stop.is_set)
            try:
                _answer_checks(connection, stop)
            finally:
                # With no goodbye, the broker publishes the will.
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
