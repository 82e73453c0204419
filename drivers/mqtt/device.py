"""An inverter and a meter made of the latest messages on a broker."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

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
from drivers.links.link import Link
from drivers.meters.weather import PLAUSIBLE, PLAUSIBLE_IRRADIANCE, read_weather
from drivers.mqtt.subscription import Subscription
from drivers.mqtt.topics import InputTopics, Snapshot, TopicValue
from drivers.readings import NotReadyError, OperatingPoint, Reading, SensorError

if TYPE_CHECKING:
    from drivers.mqtt.driver import MqttDriver

# A publisher sends one reading as a burst of messages. Values from the middle of it would be of two moments.
_BURST_GAP = 0.2  # s without a message that end a burst
_LONGEST_BURST = 2.0  # s; a publisher that never pauses has no old values either
_KEEPALIVE_PERIOD = 30.0  # s; Venus OS stops publishing 60 s after it was last asked


class MqttDevice(MultiInput):
    def __init__(self, link: Link, settings: "MqttDriver") -> None:
        self._settings = settings
        self._layout = settings.layout()
        self._subscription = Subscription(link, settings, self._layout.topics())
        self._asked_at = -math.inf
        self._used_until = -math.inf  # the arrival of the last message that went into an operating point

    def close(self) -> None:
        self._subscription.close()

    def inputs(self) -> list[str]:
        """Return the inputs that are being published: a ready layout has those of the largest model."""
        known = self._layout.inputs

        def heard(values: Snapshot) -> list[str | None]:
            return [name for name, topics in known.items() if _has(values, [topics.voltage, topics.flow])]

        # Who joins in the middle of a burst has heard only the later inputs.
        firsts = {next(iter(known)), None, "1"}
        names = heard(self._await(lambda values: firsts.intersection(heard(values))))
        if not names:
            first = next(iter(known.values()))
            raise self._silence(self._values(), [first.voltage, first.flow])
        return [name for name in (known if self._settings.lists_its_inputs else names) if name]

    def operating_points(self, channels: Sequence[str | None]) -> Poll:
        def wanted(values: Snapshot) -> list[TopicValue]:
            inputs = (self._topics_of(name, values) for name in channels)
            return [source for topics in inputs for source in (topics.voltage, topics.flow)]

        def is_new(values: Snapshot) -> bool:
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
            low, high = PLAUSIBLE_IRRADIANCE if source is light else PLAUSIBLE
            if not low <= (value := values.number(source)) <= high:
                raise SensorError(f"{source.topic} gives {value:g}, outside {low:g} to {high:g}")
            return value

        return read_weather(self._settings.port, plausible, light, heat)

    def _topics_of(self, name: str | None, values: Snapshot) -> InputTopics:
        """Return an input's topics. A model with one input has no number in them."""
        known = self._layout.inputs
        topics = known.get(name) or next(iter(known.values()))
        unnumbered = name == "1" and None in known and not self._settings.lists_its_inputs
        if unnumbered and not any(_has(values, [known[key].voltage]) for key in known if key):
            return known[None] if values.is_fresh(known[None].voltage) else topics
        return topics

    def _point(self, values: Snapshot, topics: InputTopics, usual: InverterState) -> OperatingPoint:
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

    def _await(self, enough: Callable[[Snapshot], object]) -> Snapshot:
        """Return the values once they are `enough` and their burst has ended, or else after the timeout."""
        subscription, settings = self._subscription, self._settings
        is_new = subscription.connect()
        due = time.monotonic() - self._asked_at > min(_KEEPALIVE_PERIOD, settings.max_age / 2)
        if self._layout.keepalive and (is_new or due):
            # It then sends everything once, and after that whatever changes.
            subscription.forget()
            subscription.publish(self._layout.keepalive)
            self._asked_at = time.monotonic()
        subscription.wait(lambda: enough(self._values()), settings.timeout)
        subscription.wait(self._is_quiet, _LONGEST_BURST)
        return self._values()

    def _is_quiet(self) -> bool:
        return all(time.monotonic() - m.arrived > _BURST_GAP for m in self._subscription.messages().values())

    def _values(self) -> Snapshot:
        return Snapshot(self._subscription.messages(), self._settings.max_age)

    def _silence(self, values: Snapshot, sources: Iterable[TopicValue]) -> SilenceError:
        """Return the error that gives the reason why the first of these values is missing."""
        reason = "no values"
        try:
            for source in sources:
                values.number(source)
        except SensorError as error:
            reason = str(error)
        return SilenceError(f"{self._settings.port}: {reason}")


def _has(values: Snapshot, sources: Iterable[TopicValue]) -> bool:
    return not any(math.isnan(values.number_or_nan(source)) for source in sources)
