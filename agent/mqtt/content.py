"""What is published: the messages for an event or a verdict, and the retained state of the whole site."""

import platform
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version

from agent.config.tables import MqttSettings
from agent.messages.event import AlarmEvent
from agent.messages.health import Versions
from agent.mqtt import home_assistant, thin_edge
from agent.mqtt.topics import Topics
from agent.store.store import Store
from drivers.mqtt.connection import Publication


class Content:
    """Turns what the store holds into messages. It does no input or output of its own."""

    def __init__(
        self,
        settings: MqttSettings,
        store: Store,
        arrays: Mapping[str, home_assistant.Pace],
        devices: Collection[str],
    ) -> None:
        self.topics = Topics(store.site)
        self._settings, self._store = settings, store
        self._verdict_topics = {array: self.topics.verdict(array) for array in arrays}
        self._subjects = {*arrays, *devices, store.site}
        self._releases = {name: version(name) for name in ("ivwatch", "onnxruntime")}
        self._discovery: dict[str, str] = {}
        self._dashboard = None
        if settings.home_assistant:
            self._discovery = home_assistant.discovery(
                settings.discovery_prefix, self.topics, arrays, settings.commands
            )
            self._dashboard = home_assistant.Dashboard(store, self.topics, arrays)
        self._alarms: list[str] | None = None
        self._alarm_state: dict[str, str] = {}

    def event(self, payload: str) -> list[Publication]:
        """Return the other messages for an event and, last, the event itself."""
        events = _readable([payload])
        own = Publication(self.topics.events, payload, retain=False)
        return [*self._retained_for(events), *self._announcements(events), own]

    def reminders(self) -> list[Publication]:
        """Announce again the alarms that wait for someone, since Home Assistant may have been away."""
        latest = sorted(_readable(self._store.current()[1]).items(), key=lambda item: item[1].sequence)
        return self._announcements({text: event for text, event in latest if event.event == "raised"})

    def state(self) -> dict[str, str]:
        """Return all that the broker should retain, by topic, apart from status and health."""
        verdicts, alarms = self._store.current()
        if alarms != self._alarms:
            self._alarms, self._alarm_state = alarms, self._state_of(alarms)
        latest = {
            topic: verdicts[array] for array, topic in self._verdict_topics.items() if array in verdicts
        }
        readings = self._dashboard.state(verdicts) if self._dashboard else {}
        accounts = {
            self.topics.energy(array): text
            for array, text in self._store.accounts().items()
            if array in self._verdict_topics
        }
        return self._discovery | self._alarm_state | latest | readings | accounts

    def health(self, protocol: str) -> Publication:
        versions = Versions(**self._releases, python=platform.python_version(), mqtt=protocol)
        return Publication(self.topics.health, self._store.health(versions).encode())

    def _announcements(self, events: Mapping[str, AlarmEvent]) -> list[Publication]:
        """These reach a phone, and so tell of an incident once."""
        news = [
            text for text, event in events.items() if self._dashboard and not (event.replayed or event.repeat)
        ]
        return [Publication(self.topics.announcements, text, retain=False) for text in news]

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
