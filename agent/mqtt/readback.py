"""What the broker really retains on the site's topics.

It can differ from what the agent last sent: after a replay, a lost store, or a broker that fell back to an
older save.
"""

import json
import math
import time
from collections.abc import Iterable

from agent.config.mqtt import MqttSettings
from agent.mqtt import home_assistant, thin_edge
from agent.mqtt.connection import Received
from agent.mqtt.topics import THIN_EDGE_ALARMS, Topics

_PAUSE = 1.0  # s between mendings, so that two agents with one name do not flood the broker
_MOST = 20_000  # topics; 500 arrays have fewer, and anyone on the broker can make up more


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
            self.filters.append(f"{THIN_EDGE_ALARMS}+")
        self._heard: dict[str, str] = {}
        self._due = 0.0

    @property
    def due_in(self) -> float:
        """The seconds until `take` has something."""
        return max(0.0, self._due - time.monotonic()) if self._heard else math.inf

    def hear(self, message: Received) -> None:
        if len(self._heard) < _MOST and self._is_ours(message):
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
        self._due = time.monotonic() + _PAUSE
        return heard

    def _is_ours(self, message: Received) -> bool:
        if message.topic.startswith(thin_edge.OUR_ALARMS):
            # These topics do not name the site, but their payloads do.
            try:
                return not message.payload or json.loads(message.payload)["ivwatch"]["site"] == self._site
            except (ValueError, KeyError, TypeError, RecursionError):
                return False
        return message.topic in self._exact or message.topic.startswith(self._prefixes)
