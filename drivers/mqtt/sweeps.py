"""A home-made tracer that publishes each sweep as a message; agent/schemas/ has the schema of that."""

import time
from collections import deque
from datetime import UTC, datetime
from typing import Annotated, Self

import numpy as np
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from drivers.deliveries import Delivery, ReadFile, as_sweep
from drivers.files.records import Record
from drivers.links.link import Link
from drivers.mqtt.login import Broker
from drivers.mqtt.subscription import Subscription
from drivers.mqtt.topics import LARGEST_PAYLOAD, LiveMessage
from drivers.readings import NotReadyError, SensorError, Sweep
from drivers.validation import explain

MOST_POINTS = 10_000
_Points = Annotated[list[float], Field(min_length=2, max_length=MOST_POINTS)]
_UnixTime = Annotated[float, Field(ge=0, le=2**33)]


# Of the sweeps that wait to be judged.
LONGEST_BACKLOG = 1000
LARGEST_BACKLOG = 8 * 2**20  # bytes


class SweepMessage(BaseModel):
    """One I-V curve, for the `mqtt` driver. Its lists are of equal length, and it is at most 256 KiB."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    voltage: _Points = Field(description="V, in any order")
    current: _Points = Field(description="A, one for each voltage")
    time: AwareDatetime | _UnixTime | None = Field(
        default=None, description="With its zone, or in Unix seconds. Without it, the time of arrival"
    )
    irradiance: float | None = Field(default=None, description="W/m², in the plane of the array")
    temperature: float | None = Field(default=None, description="°C, of the module")
    array: str | None = Field(default=None, max_length=256, description="Needed if the tracer has several")

    @field_validator("time")
    @classmethod
    def _is_set(cls, taken: datetime | float | None) -> datetime | float | None:
        # Go and .NET write year 1 for a time that was never set, and that cannot be moved to every zone.
        if isinstance(taken, datetime) and taken.year == 1:
            raise ValueError("it was never set")
        return taken

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.voltage) != len(self.current):
            raise ValueError(f"it has {len(self.voltage)} voltages and {len(self.current)} currents")
        return self


def parse_sweep(topic: str, payload: bytes) -> Record:
    """Return the sweep in a message, or raise SensorError with what is wrong."""
    if len(payload) > LARGEST_PAYLOAD:
        raise SensorError(f"{topic}: the message is over the limit of {LARGEST_PAYLOAD >> 10} KiB")
    try:
        message = SweepMessage.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = explain(error, SweepMessage)[0]
        if first.key.startswith("time"):
            cause = "time: should be such as 2026-06-14T13:05:00+02:00, or Unix seconds"
        else:
            cause = str(first).replace("a table", "a JSON object")
        raise SensorError(f"{topic}: not a sweep: {cause}") from None
    taken = datetime.fromtimestamp(message.time, UTC) if isinstance(message.time, float) else message.time
    voltage, current = np.array(message.voltage), np.array(message.current)
    return Record(
        voltage, current, topic, taken, message.irradiance, message.temperature, array=message.array
    )


class TopicInbox:
    """Keeps the sweeps that are published on a topic, and hands them out in order."""

    def __init__(self, link: Link, broker: Broker, topic: str, timeout: float) -> None:
        self._topic = topic
        self._timeout = timeout
        self._subscription = Subscription(link, broker, [topic], self._keep)
        self._backlog: deque[LiveMessage] = deque()
        self._dropped = self._dropped_and_told = 0
        self._first_due = time.monotonic() + timeout  # a single round waits so long for a sweep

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
        if not message.payload:  # it only clears what was retained
            return
        waiting = [*self._backlog.copy(), message]
        if len(waiting) > LONGEST_BACKLOG or sum(len(each.payload) for each in waiting) > LARGEST_BACKLOG:
            self._dropped += 1
        else:
            self._backlog.append(message)
