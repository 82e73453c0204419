"""Devices whose readings come over MQTT: their keys, and the inverter or meter that the messages make."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from drivers.driver import Context, Driver, Objection, Rating, Role
from drivers.failures import SilenceError
from drivers.inverters.inputs import (
    FULL_BATTERY,
    InverterState,
    MultiInput,
    Poll,
    current_from_power,
    make_point,
    poll_each,
)
from drivers.links.link import CONNECT_TIMEOUT
from drivers.links.ports import parse_host
from drivers.meters.weather import PLAUSIBLE_IRRADIANCE, PLAUSIBLE_TEMPERATURE, read_weather
from drivers.mqtt.login import Broker, Login
from drivers.mqtt.topics import InputTopics, LatestValues, StateTopic, Topic, TopicLayout, TopicValue
from drivers.readings import NotReadyError, OperatingPoint, Reading, SensorError

if TYPE_CHECKING:
    from drivers.mqtt.subscription import Subscription
    from drivers.mqtt.sweeps import TopicInbox

_SERIAL_KEYS = {"baud", "parity", "stop_bits"}


# A publisher sends one reading as a burst of messages. Values from the middle of it would be of two moments.
_BURST_GAP = 0.2  # s without a message that end a burst
_LONGEST_BURST = 2.0  # s; a publisher that never pauses has no old values either
_KEEPALIVE_PERIOD = 30.0  # s; Venus OS stops publishing 60 s after it was last asked


class MqttDriver(Driver, Login):
    """The keys that all such devices share. A subclass says on which topics the values are."""

    protocol: ClassVar[str | None] = "MQTT"
    lists_its_inputs: ClassVar[bool] = False  # True where the layout has only the inputs that exist

    timeout: float = Field(default=15.0, gt=0, le=120)  # s to wait for fresh values
    max_age: float = Field(default=60.0, gt=0, le=3600)  # s

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        # The value is not repeated: a URL may hold a password.
        try:
            if parse_host(port, ["mqtt"]):
                return port
        except ValueError:
            pass
        raise ValueError("must be mqtt://HOST or mqtt://HOST:PORT; tls and username are keys of their own")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if keys := _SERIAL_KEYS & self.model_fields_set:
            raise ValueError(f"a broker has no serial line: drop {' and '.join(sorted(keys))}")
        return self

    @abstractmethod
    def layout(self) -> TopicLayout:
        """Return where the values are."""

    def state(self, values: LatestValues) -> InverterState:
        """Return the state where none of the layout's rules holds, or raise DeviceError."""
        return "running"

    def roles(self) -> set[Role]:
        layout = self.layout()
        offered: dict[Role, object] = {
            "inverter": layout.inputs,
            "irradiance": layout.irradiance,
            "temperature": layout.temperature,
        }
        return {role for role, part in offered.items() if part}

    def sleeps(self) -> bool:
        return "inverter" in self.roles()

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        found = []
        inputs = self.layout().inputs
        if role == "inverter" and channel not in inputs and not (channel is None and len(inputs) == 1):
            if named := ", ".join(filter(None, inputs)):
                found.append(Objection(f"needs one of its inputs after a colon: {named}"))
            else:
                found += super().objections(role, channel, rating)
        if role == "tracer":
            found += super().objections(role, channel, rating)
        if self.is_exposed:
            found.append(Objection("sends its credentials without TLS; set tls = true", fatal=False))
        return found

    def open(self, context: Context) -> "MqttDevice | TopicInbox":
        # Validating a site file must not pay for importing paho.
        from drivers.mqtt.subscription import Subscription

        layout = self.layout()
        return MqttDevice(
            Subscription(context.link, self.broker(), layout.topics(), ask_on=layout.keepalive), self
        )

    def broker(self) -> Broker:
        host = parse_host(self.port)
        assert host
        return Broker(
            host=host.name,
            port=host.number or self.usual_port,
            login=self,
            protocol="3.1.1",  # which every broker speaks
            keepalive=30,
            answer_timeout=5.0,
            connect_timeout=CONNECT_TIMEOUT,
            may_be_pinned=True,
        )


class TopicsDriver(MqttDriver):
    """The site file names each topic. An inverter with one input may have it at the top of its table."""

    lists_its_inputs: ClassVar[bool] = True

    irradiance: TopicValue | None = None
    temperature: TopicValue | None = None
    voltage: TopicValue | None = None
    current: TopicValue | None = None
    power: TopicValue | None = None
    inputs: dict[str, InputTopics] = Field(default_factory=dict)
    states: list[StateTopic] = Field(default_factory=list)
    battery: TopicValue | None = None
    export_barred: bool = False
    sweeps: Topic | None = None

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if bool(self.current) + bool(self.power) != bool(self.voltage):
            raise ValueError("voltage goes with either current or power")
        if self.export_barred != (self.battery is not None):
            raise ValueError("battery and export_barred = true go together")
        if not self.roles():
            raise ValueError(
                "needs the topics of voltage and current, inputs, irradiance, temperature or sweeps"
            )
        if self.sweeps and self.layout().topics():
            raise ValueError("sweeps need a device table of their own, which may name the same broker")
        return self

    def roles(self) -> set[Role]:
        return {"tracer"} if self.sweeps else super().roles()

    def delivers(self) -> bool:
        return bool(self.sweeps)

    def open(self, context: Context) -> "MqttDevice | TopicInbox":
        if not self.sweeps:
            return super().open(context)
        from drivers.mqtt.sweeps import TopicInbox

        return TopicInbox(context.link, self.broker(), self.sweeps, self.timeout)

    def layout(self) -> TopicLayout:
        inputs: dict[str | None, InputTopics] = dict(self.inputs.items())
        if self.voltage:
            inputs[None] = InputTopics(voltage=self.voltage, current=self.current, power=self.power)
        return TopicLayout(inputs, tuple(self.states), self.irradiance, self.temperature, self.battery)


class MqttDevice(MultiInput):
    """An inverter and a meter made of the latest messages on a broker."""

    def __init__(self, subscription: "Subscription", settings: MqttDriver) -> None:
        self._settings = settings
        self._layout = settings.layout()
        self._subscription = subscription
        self._asked_at = -math.inf
        self._used_until = -math.inf  # the arrival of the last message that went into an operating point

    def close(self) -> None:
        self._subscription.close()

    def inputs(self) -> list[str]:
        """Return the inputs that are being published: a preset names those of the largest model."""
        known = self._layout.inputs

        def heard(values: LatestValues) -> list[str | None]:
            return [name for name, topics in known.items() if _has(values, [topics.voltage, topics.flow])]

        # Wait for the first input, since a subscriber that joins within a burst hears only the later ones.
        firsts = {next(iter(known)), None, "1"}
        names = heard(self._await(lambda values: firsts.intersection(heard(values))))
        if not names:
            first = next(iter(known.values()))
            raise self._silence(self._values(), [first.voltage, first.flow])
        return [name for name in (known if self._settings.lists_its_inputs else names) if name]

    def operating_points(self, channels: Sequence[str | None]) -> Poll:
        def wanted(values: LatestValues) -> list[TopicValue]:
            inputs = (self._topics_of(name, values) for name in channels)
            return [source for topics in inputs for source in (topics.voltage, topics.flow)]

        def is_new(values: LatestValues) -> bool:
            return max(map(values.arrived, wanted(values))) > self._used_until

        values = self._await(lambda values: _has(values, wanted(values)) and is_new(values))
        inputs, sources = {name: self._topics_of(name, values) for name in channels}, wanted(values)
        usual = self._settings.state(values)
        if not any(_has(values, [topics.voltage, topics.flow]) for topics in inputs.values()):
            raise self._silence(values, sources)
        if not is_new(values):
            # One message, judged three times, would raise an alarm by itself.
            raise NotReadyError(f"{self._settings.port}: nothing new since the last poll")
        self._used_until = max(map(values.arrived, sources))
        return poll_each(lambda name: self._point(values, inputs[name], usual), channels)

    def read(self) -> Reading:
        light, heat = self._layout.irradiance, self._layout.temperature
        sources = [source for source in (light, heat) if source]
        values = self._await(lambda values: _has(values, sources))
        if not any(map(values.is_fresh, sources)):
            raise self._silence(values, sources)

        def plausible(source: TopicValue) -> float:
            low, high = PLAUSIBLE_IRRADIANCE if source is light else PLAUSIBLE_TEMPERATURE
            if not low <= (value := values.number(source)) <= high:
                raise SensorError(f"{source.topic} gives {value:g}, outside {low:g} to {high:g}")
            return value

        return read_weather(self._settings.port, plausible, light, heat)

    def _topics_of(self, name: str | None, values: LatestValues) -> InputTopics:
        """Return an input's topics. A model with one input has no number in them."""
        known = self._layout.inputs
        topics = known.get(name) or next(iter(known.values()))
        unnumbered = name == "1" and None in known and not self._settings.lists_its_inputs
        if unnumbered and not any(_has(values, [known[key].voltage]) for key in known if key):
            return known[None] if values.is_fresh(known[None].voltage) else topics
        return topics

    def _point(self, values: LatestValues, topics: InputTopics, usual: InverterState) -> OperatingPoint:
        try:
            volts, flow = values.number(topics.voltage), values.number(topics.flow)
        except SensorError as error:
            raise SensorError(f"{self._settings.port}: {error}") from None
        rule = next(filter(values.holds, (*self._layout.states, *topics.states)), None)
        state = rule.means if rule else usual
        battery = self._layout.battery
        if state in ("tracking", "running") and battery and values.number_or_nan(battery) >= FULL_BATTERY:
            state = "limited"
        amps = flow if topics.current else current_from_power(flow, volts)
        return make_point(volts, amps, state, rule.text if rule else None)

    def _await(self, enough: Callable[[LatestValues], object]) -> LatestValues:
        """Return the values once they are `enough` and their burst has ended, or else after the timeout."""
        subscription, settings = self._subscription, self._settings
        is_new = subscription.connect()
        due = time.monotonic() - self._asked_at > min(_KEEPALIVE_PERIOD, settings.max_age / 2)
        if self._layout.keepalive and (is_new or due):
            # It then sends everything once, and after that whatever changes.
            subscription.ask()
            self._asked_at = time.monotonic()
        subscription.wait(lambda: enough(self._values()), settings.timeout)
        subscription.wait(self._is_quiet, _LONGEST_BURST)
        return self._values()

    def _is_quiet(self) -> bool:
        return all(time.monotonic() - m.arrived > _BURST_GAP for m in self._subscription.messages().values())

    def _values(self) -> LatestValues:
        return LatestValues(self._subscription.messages(), self._settings.max_age)

    def _silence(self, values: LatestValues, sources: Iterable[TopicValue]) -> SilenceError:
        """Return the error that gives the reason why the first of these values is missing."""
        reason = "no values"
        try:
            for source in sources:
                values.number(source)
        except SensorError as error:
            reason = str(error)
        return SilenceError(f"{self._settings.port}: {reason}")


def _has(values: LatestValues, sources: Iterable[TopicValue]) -> bool:
    return not any(math.isnan(values.number_or_nan(source)) for source in sources)
