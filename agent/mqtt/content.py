"""What is published: the messages for an event or a verdict, and the retained state of the whole site."""

import json
import platform
from collections.abc import Collection
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import islice

from agent.config.mqtt import MqttSettings
from agent.messages.base import SCHEMA, Payload
from agent.mqtt import home_assistant, thin_edge
from agent.mqtt.topics import Message, Topics
from agent.store.store import Store
from agent.system.text import encode, timestamp

# Devices, and arrays, named in the health message; it must fit the packet size of any broker.
_MOST_LISTED = 100


class Content:
    """Turns what the store holds into messages. It does no input or output of its own."""

    def __init__(
        self, settings: MqttSettings, store: Store, arrays: Collection[str], devices: Collection[str]
    ) -> None:
        self.topics = Topics(store.site)
        self._settings, self._store = settings, store
        self._verdict_topics = {array: self.topics.verdict(array) for array in arrays}
        self._subjects = {*arrays, *devices}
        self._versions = {name: version(name) for name in ("ivwatch", "onnxruntime")}
        self._versions["python"] = platform.python_version()
        self._discovery: dict[str, str] = {}
        if settings.home_assistant:
            self._discovery = home_assistant.discovery(settings.discovery_prefix, self.topics, arrays)
        self._alarms: list[str] | None = None
        self._alarm_state: dict[str, str] = {}

    def event(self, payload: str) -> list[Message]:
        """Return the retained messages for an event and, last, the event itself."""
        return [
            *self._retained_for(json.loads(payload), payload),
            Message(self.topics.events, payload, False),
        ]

    def verdict(self, payload: str) -> Message:
        return Message(self.topics.verdict(json.loads(payload)["array"]), payload)

    def state(self) -> dict[str, str]:
        """Return all that the broker should retain, by topic, apart from status and health."""
        verdicts, alarms = self._store.current()
        if alarms != self._alarms:
            self._alarms, self._alarm_state = alarms, self._state_of(alarms)
        latest = {
            topic: verdicts[array] for array, topic in self._verdict_topics.items() if array in verdicts
        }
        return self._discovery | self._alarm_state | latest

    def health(self, condition: Payload, protocol: str) -> Message:
        devices = sorted(condition["devices"].items(), key=lambda item: item[1]["online"] is not False)
        payload = {
            "schema": SCHEMA,
            "site": self.topics.site,
            "time": timestamp(datetime.now(UTC).replace(microsecond=0)),
            **condition,
            "devices": dict(devices[:_MOST_LISTED]),
            "devices_offline": sum(state["online"] is False for _, state in devices),
            "arrays": dict(islice(condition["arrays"].items(), _MOST_LISTED)),
            **self._store.figures(),
            "versions": self._versions | {"mqtt": protocol},
        }
        return Message(self.topics.health, encode(payload))

    def _retained_for(self, event: Payload, payload: str) -> list[Message]:
        own = Message(self.topics.alarm(event["subject"], event["kind"]), payload)
        return [own, thin_edge.alarm(event)] if self._settings.thin_edge else [own]

    def _state_of(self, payloads: list[str]) -> dict[str, str]:
        alarms = [(json.loads(payload), payload) for payload in payloads]
        alarms = [(event, payload) for event, payload in alarms if event["subject"] in self._subjects]
        messages = [message for alarm in alarms for message in self._retained_for(*alarm)]
        state = {message.topic: message.payload for message in messages if message.payload}
        if self._settings.home_assistant:
            state |= home_assistant.problems(
                self.topics, self._verdict_topics, [event for event, _ in alarms]
            )
        return state
