"""The keys of a device whose readings come over MQTT, and the driver for topics of one's own."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from drivers.driver import Context, Driver, Objection, Rating, Role
from drivers.inverters.inputs import InverterState
from drivers.links.ports import parse_host
from drivers.mqtt.login import Login
from drivers.mqtt.topics import InputTopics, Snapshot, StateTopic, Topic, TopicLayout, TopicValue

if TYPE_CHECKING:
    from drivers.mqtt.device import MqttDevice
    from drivers.mqtt.inbox import TopicInbox

_SERIAL_KEYS = {"baud", "parity", "stop_bits"}


class MqttDriver(Driver, Login):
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

    def state(self, values: Snapshot) -> InverterState:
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
        from drivers.mqtt.device import MqttDevice

        return MqttDevice(context.link, self)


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
        from drivers.mqtt.inbox import TopicInbox

        return TopicInbox(context.link, self, self.sweeps) if self.sweeps else super().open(context)

    def layout(self) -> TopicLayout:
        inputs: dict[str | None, InputTopics] = dict(self.inputs.items())
        if self.voltage:
            inputs[None] = InputTopics(voltage=self.voltage, current=self.current, power=self.power)
        return TopicLayout(inputs, tuple(self.states), self.irradiance, self.temperature, self.battery)
