"""The message in which a home-made tracer publishes a sweep; agent/schemas/ has its schema."""

from datetime import UTC, datetime
from typing import Annotated, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from drivers.files.records import Record
from drivers.mqtt.subscription import LARGEST_PAYLOAD
from drivers.readings import SensorError
from drivers.validation import explain

MOST_POINTS = 10_000
_Points = Annotated[list[float], Field(min_length=2, max_length=MOST_POINTS)]
_UnixTime = Annotated[float, Field(ge=0, le=2**33)]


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
    time = datetime.fromtimestamp(message.time, UTC) if isinstance(message.time, float) else message.time
    voltage, current = np.array(message.voltage), np.array(message.current)
    return Record(voltage, current, topic, time, message.irradiance, message.temperature, array=message.array)
