"""Where values stand on a broker, and how to take them out of a payload."""

import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from drivers.failures import excerpt
from drivers.links.text import NUMBER
from drivers.readings import SensorError
from drivers.validation import Table

LARGEST_PAYLOAD = 256 * 1024  # bytes; a sweep, or all values of an inverter, take a few thousand


def _check_topic(topic: str) -> str:
    if not 0 < len(topic) <= 1024 or not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("should be one topic of up to 1024 characters, without the wildcards + and #")
    return topic


Topic: TypeAlias = Annotated[str, AfterValidator(_check_topic)]


class TopicValue(Table):
    """One value. A site file may give just the topic, for a bare number."""

    topic: Topic
    field: str | None = Field(default=None, min_length=1)  # in a JSON payload, with dots between levels
    scale: float = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_topic(cls, given: object) -> object:
        return {"topic": given} if isinstance(given, str) else given


class StateTopic(TopicValue):
    """What it `means` when the value is one of `values`. The first rule that holds decides."""

    values: list[float | str | bool] = Field(min_length=1)
    means: Literal["tracking", "running", "limited", "off", "fault"]
    text: str | None = None  # the fault, in words


class InputTopics(Table):
    voltage: TopicValue
    current: TopicValue | None = None
    power: TopicValue | None = None
    states: list[StateTopic] = Field(default_factory=list)

    @property
    def flow(self) -> TopicValue:
        """The current, or else the power."""
        flow = self.current or self.power
        assert flow
        return flow

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.current is None) == (self.power is None):
            raise ValueError("needs either current or power")
        return self


@dataclass(frozen=True)
class TopicLayout:
    """All that a device publishes. The input None is that of `inverter = "name"`."""

    inputs: Mapping[str | None, InputTopics] = field(default_factory=dict)
    states: tuple[StateTopic, ...] = ()  # of the whole device; they come before an input's own
    irradiance: TopicValue | None = None
    temperature: TopicValue | None = None
    battery: TopicValue | None = None  # its charge in %, where a full one means curtailment
    others: tuple[TopicValue, ...] = ()  # that the driver itself looks at
    keepalive: str | None = None  # the topic on which it must be asked to publish

    def topics(self) -> set[str]:
        own = (s for each in self.inputs.values() for s in (each.voltage, each.flow, *each.states))
        shared = (*self.states, self.irradiance, self.temperature, self.battery, *self.others)
        return {source.topic for source in (*own, *shared) if source}


class LiveMessage(NamedTuple):
    """One that was published while we listened, and not retained from before."""

    payload: bytes
    arrived: float  # on the monotonic clock


class LatestValues:
    """The messages of one moment, of which those older than `max_age` seconds do not count."""

    def __init__(self, messages: Mapping[str, LiveMessage], max_age: float) -> None:
        self._messages = messages
        self._max_age = max_age
        self._now = time.monotonic()

    def arrived(self, source: TopicValue) -> float:
        message = self._messages.get(source.topic)
        return message.arrived if message else -math.inf

    def is_fresh(self, source: TopicValue) -> bool:
        return self._now - self.arrived(source) <= self._max_age

    def number(self, source: TopicValue) -> float:
        """Return the scaled value, or raise SensorError with the reason why there is none."""
        text = self._text(source)
        if not NUMBER.fullmatch(text) or not math.isfinite(value := float(text) * source.scale):
            raise SensorError(f"{source.topic} carries {excerpt(text)}, which is not a number")
        return value

    def number_or_nan(self, source: TopicValue) -> float:
        try:
            return self.number(source)
        except SensorError:
            return math.nan

    def holds(self, rule: StateTopic) -> bool:
        try:
            text = self._text(rule).casefold()
        except SensorError:
            return False
        number = self.number_or_nan(rule)
        return any(number == v if isinstance(v, float) else text == str(v).casefold() for v in rule.values)

    def _text(self, source: TopicValue) -> str:
        if not self.is_fresh(source):
            since = f" for over {self._max_age:g} s" if source.topic in self._messages else ""
            raise SensorError(f"nothing was published on {source.topic}{since}")
        text = self._messages[source.topic].payload.decode("utf-8-sig", errors="replace").strip()
        if source.field is None:
            return text
        try:
            value = _descend(json.loads(text), source.field)
        except (ValueError, LookupError, RecursionError):
            raise SensorError(f"{source.topic} has no field {source.field} in {excerpt(text)}") from None
        return value.strip() if isinstance(value, str) else json.dumps(value)


def _descend(value: object, path: str) -> object:
    """Return what the path names, or raise LookupError. The last key may itself have dots."""
    while not (isinstance(value, dict) and path in value):
        key, dot, path = path.partition(".")
        if isinstance(value, dict):
            value = value[key]
        elif isinstance(value, list) and key.isdecimal():
            value = value[int(key)]
        else:
            raise LookupError(key)
        if not dot:
            return value
    return value[path]
