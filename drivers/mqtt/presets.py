"""Ready layouts for programs that publish an inverter's values."""

from typing import Literal

from pydantic import Field, field_validator

from drivers.failures import SilenceError
from drivers.inverters.inputs import InverterState
from drivers.mqtt.driver import MqttDriver
from drivers.mqtt.topics import InputTopics, LatestValues, StateTopic, Topic, TopicLayout, TopicValue

_AT_LIMIT = 0.95  # of the limit on AC power, which a Hoymiles holds only roughly


class OpenDtuDriver(MqttDriver):
    """Hoymiles microinverters through OpenDTU. Source: its firmware and its list of topics."""

    serial: str = Field(pattern=r"^[0-9a-f]{12}$")
    prefix: Topic = "solar/"

    @field_validator("serial", mode="before")
    @classmethod
    def _as_in_topics(cls, serial: object) -> str:
        return str(serial).lower()

    def layout(self) -> TopicLayout:
        # Channel 0 is the AC side.
        inputs: dict[str | None, InputTopics] = {
            str(n): InputTopics(voltage=self._source(f"{n}/voltage"), current=self._source(f"{n}/current"))
            for n in range(1, 7)
        }
        status = ("reachable", "producing", "limit_relative", "limit_absolute")
        return TopicLayout(
            inputs, others=(self._source("0/power"), *(self._source(f"status/{s}") for s in status))
        )

    def state(self, values: LatestValues) -> InverterState:
        def value(path: str) -> float:
            return values.number_or_nan(self._source(path))

        if value("status/reachable") == 0:
            # OpenDTU may go on to publish zeros for it.
            raise SilenceError(f"{self.port}: OpenDTU cannot reach inverter {self.serial}")
        if value("0/power") >= _AT_LIMIT * value("status/limit_absolute"):
            return "limited"
        if value("status/producing") == 0:
            return "off"
        # Some models share a limit out among the inputs, so one may be held down while the sum is below it.
        return "tracking" if value("status/limit_relative") >= 100 else "running"

    def _source(self, path: str) -> TopicValue:
        return TopicValue(topic=f"{self.prefix.rstrip('/')}/{self.serial}/{path}")


class VenusDriver(MqttDriver):
    """A Victron solar charger, Inverter RS or Multi RS on Venus OS. Source: victronenergy/dbus-flashmq."""

    portal: str = Field(pattern=r"^\w{1,64}$")
    instance: int = Field(ge=0, le=65535)
    service: Literal["solarcharger", "inverter", "multi"] = "solarcharger"

    def layout(self) -> TopicLayout:
        inputs: dict[str | None, InputTopics] = {None: self._input("Pv/V", "Yield/Power", "MppOperationMode")}
        for k in range(4):
            inputs[str(k + 1)] = self._input(f"Pv/{k}/V", f"Pv/{k}/P", f"Pv/{k}/MppOperationMode")
        fault = StateTopic(topic=self._topic("State"), field="value", values=[2], means="fault")
        return TopicLayout(inputs, (fault,), keepalive=f"R/{self.portal}/keepalive")

    def _input(self, voltage: str, power: str, mode: str) -> InputTopics:
        return InputTopics.model_validate(
            {
                "voltage": {"topic": self._topic(voltage), "field": "value"},
                "power": {"topic": self._topic(power), "field": "value"},
                "states": [
                    {"topic": self._topic(mode), "field": "value", "values": [number], "means": means}
                    for number, means in enumerate(("off", "limited", "tracking"))
                ],
            }
        )

    def _topic(self, path: str) -> str:
        return f"N/{self.portal}/{self.service}/{self.instance}/{path}"


class SolarAssistantDriver(MqttDriver):
    """Any inverter that Solar Assistant reads. Source: its users' public Home Assistant files."""

    prefix: Topic = "solar_assistant/"
    number: int = Field(default=1, ge=1, le=99)  # of the inverter
    export_barred: bool = False

    def layout(self) -> TopicLayout:
        def source(path: str) -> TopicValue:
            return TopicValue(topic=f"{self.prefix.rstrip('/')}/{path}/state")

        suffixes: dict[str | None, str] = {**{str(n): f"_{n}" for n in range(1, 5)}, None: ""}
        own = f"inverter_{self.number}"
        inputs = {
            name: InputTopics(voltage=source(f"{own}/pv_voltage{n}"), current=source(f"{own}/pv_current{n}"))
            for name, n in suffixes.items()
        }
        return TopicLayout(
            inputs, battery=source("total/battery_state_of_charge") if self.export_barred else None
        )
