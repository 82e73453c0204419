"""What is published: the messages for an event or a verdict, and the retained state of the whole site."""

import platform
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version

from agent.config.mqtt import MqttSettings
from agent.messages.event import AlarmEvent
from agent.messages.health import Versions
from agent.mqtt import home_assistant, thin_edge
from agent.mqtt.topics import Publication, Topics
from agent.store.store import Store


class Content:
    """Turns what the store holds into messages. It does no input or output of its own."""

    def __init__(
        self, settings: MqttSettings, store: Store, arrays: Collection[str], devices: Collection[str]
    ) -> None:
        self.topics = Topics(store.site)
        self._settings, self._store = settings, store
        self._verdict_topics = {array: self.topics.verdict(array) for array in arrays}
        self._subjects = {*arrays, *devices}
        self._releases = {name: version(name) for name in ("ivwatch", "onnxruntime")}
        self._discovery: dict[str, str] = {}
        if settings.home_assistant:
            self._discovery = home_assistant.discovery(settings.discovery_prefix, self.topics, arrays)
        self._alarms: list[str] | None = None
        self._alarm_state: dict[str, str] = {}

    def event(self, payload: str) -> list[Publication]:
        """Return the retained messages for an event and, last, the event itself."""
        return [*self._retained_for(_readable([payload])), Publication(self.topics.events, payload, False)]

    def state(self) -> dict[str, str]:
        """Return all that the broker should retain, by topic, apart from status and health."""
        verdicts, alarms = self._store.current()
        if alarms != self._alarms:
            self._alarms, self._alarm_state = alarms, self._state_of(alarms)
        latest = {
            topic: verdicts[array] for array, topic in self._verdict_topics.items() if array in verdicts
        }
        return self._discovery | self._alarm_state | latest

    def health(self, protocol: str) -> Publication:
        versions = Versions(**self._releases, python=platform.python_version(), mqtt=protocol)
        return Publication(self.topics.health, self._store.health(versions).encode())

    def _retained_for(self, events: Mapping[str, AlarmEvent]) -> Iterator[Publication]:
        for payload, event in events.items():
            yield Publication(self.topics.alarm(event.subject, event.kind), payload)
            if self._settings.thin_edge:
                yield thin_edge.alarm(event)

    def _state_of(self, payloads: list[str]) -> dict[str, str]:
        alarms = {
            text: event for text, event in _readable(payloads).items() if event.subject in self._subjects
        }
        state = {message.topic: message.payload for message in self._retained_for(alarms) if message.payload}
        if self._settings.home_assistant:
            state |= home_assistant.problems(self.topics, self._verdict_topics, alarms.values())
        return state


def _readable(payloads: list[str]) -> dict[str, AlarmEvent]:
    """Return the events by their payloads. One that is damaged must not hold up the others."""
    events = {}
    for payload in payloads:
        with suppress(ValueError):
            events[payload] = AlarmEvent.decode(payload)
    return events
