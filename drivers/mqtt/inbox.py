"""A tracer that publishes each sweep as a message."""

import time
from collections import deque
from typing import TYPE_CHECKING

from drivers.deliveries import Delivery, ReadFile, as_sweep
from drivers.links.link import Link
from drivers.mqtt.subscription import LiveMessage, Subscription
from drivers.mqtt.sweeps import parse_sweep
from drivers.readings import NotReadyError, SensorError, Sweep

if TYPE_CHECKING:
    from drivers.mqtt.driver import MqttDriver

# Of the sweeps that wait to be judged.
LONGEST_BACKLOG = 1000
LARGEST_BACKLOG = 8 * 2**20  # bytes


class TopicInbox:
    def __init__(self, link: Link, settings: "MqttDriver", topic: str) -> None:
        self._topic = topic
        self._timeout = settings.timeout
        self._subscription = Subscription(link, settings, [topic], self._keep)
        self._backlog: deque[LiveMessage] = deque()
        self._dropped = self._dropped_and_told = 0
        self._first_due = time.monotonic() + settings.timeout  # a single round waits so long for a sweep

    def collect(self, read: ReadFile) -> Delivery:
        if self._backlog:
            self._first_due = 0.0
            message = self._backlog.popleft()
            try:
                sweep = parse_sweep(self._topic, message.payload)
            except SensorError as error:
                return Delivery(problem=str(error))
            return Delivery([sweep], age=time.monotonic() - message.arrived)
        if dropped := self._dropped - self._dropped_and_told:
            self._dropped_and_told += dropped
            return Delivery(problem=f"{self._topic}: {dropped} sweeps came faster than they could be judged")
        self._subscription.connect()
        return Delivery(more=time.monotonic() < self._first_due)

    def sweep(self, channel: str | None = None) -> Sweep:
        """Wait for a sweep to be published."""
        self._subscription.connect()
        self._subscription.wait(lambda: self._backlog, self._timeout)
        if not self._backlog:
            raise NotReadyError(f"nothing was published on {self._topic} within {self._timeout:g} s")
        return as_sweep(parse_sweep(self._topic, self._backlog[-1].payload))

    def close(self) -> None:
        self._subscription.close()

    def _keep(self, message: LiveMessage) -> None:
        waiting = self._backlog.copy()
        if len(waiting) >= LONGEST_BACKLOG or sum(len(each.payload) for each in waiting) > LARGEST_BACKLOG:
            self._dropped += 1
        elif message.payload:  # an empty one only clears what was retained
            self._backlog.append(message)
