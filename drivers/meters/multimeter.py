"""Keithley 2000 and 2700 multimeters, reading a Pt100 or a reference cell."""

import re
from abc import abstractmethod
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from drivers.driver import Context, Role
from drivers.failures import GarbledError, excerpt
from drivers.links.scpi import INVALID, Scpi, ScpiDriver
from drivers.links.text import NUMBER
from drivers.meters.weather import PLAUSIBLE_IRRADIANCE, PLAUSIBLE_TEMPERATURE, rtd_temperature
from drivers.readings import Reading, SensorError

_READING = re.compile(rf"({NUMBER.pattern}) *([A-Z][A-Z0-9]*)?(?:,.*)?")


def parse_reading(reply: str, unit: str, place: str) -> float:
    """Return the first value of a reply, which may carry its unit and be followed by other elements."""
    found = _READING.fullmatch(reply)
    if not found:
        raise GarbledError(f"{place}: {excerpt(reply)} is not a reading")
    if abs(value := float(found[1])) >= INVALID:
        raise SensorError(f"{place}: the reading overflows; the sensor may be disconnected")
    if found[2] and not found[2].startswith(unit):
        raise GarbledError(f"{place}: {excerpt(reply)} is not in {unit}")
    return value


class MultimeterDriver(ScpiDriver):
    timeout: float = Field(default=3.0, gt=0, le=120)
    sensor: Literal["pt100", "reference-cell"] = "pt100"
    millivolts: float | None = Field(default=None, gt=0)  # of the reference cell at 1000 W/m²

    @model_validator(mode="after")
    def _check_sensitivity(self) -> Self:
        if (self.sensor == "reference-cell") != (self.millivolts is not None):
            raise ValueError('sensor = "reference-cell" and millivolts, its output at 1000 W/m², go together')
        return self

    @abstractmethod
    def set_up_commands(self) -> list[str]:
        """Return the commands after which READ? gives one reading of this sensor."""

    def check_inputs(self, scpi: Scpi) -> None:
        """Raise SensorError if the instrument would read other terminals than this sensor's."""

    def roles(self) -> set[Role]:
        return {"temperature"} if self.sensor == "pt100" else {"irradiance"}

    def open(self, context: Context) -> "Multimeter":
        return Multimeter(self.connect(context), self)


class Keithley2000Driver(MultimeterDriver):
    baud: int = Field(default=4800, ge=50, le=4_000_000)

    def set_up_commands(self) -> list[str]:
        return [":CONF:FRES", ":SENS:FRES:RANG 1000"] if self.sensor == "pt100" else [":CONF:VOLT:DC"]


class Keithley2700Driver(MultimeterDriver):
    protocol: ClassVar[str | None] = "Keithley 2700 SCPI"

    channel: int | None = Field(default=None, ge=101, le=599)

    def seat(self) -> tuple[int | None, str | None]:
        return None, None if self.channel is None else str(self.channel)

    def set_up_commands(self) -> list[str]:
        function = "FUNC 'FRES'" if self.sensor == "pt100" else "FUNC 'VOLT'"
        single = ["INIT:CONT OFF", "TRIG:COUN 1", "FORM:ELEM READ"]
        if self.channel is None:
            return [*single, function]
        # A function with a list of channels holds only in a scan. A closed channel is read with the plain
        # one, and four wires are refused while a channel of the card's upper half is closed.
        opening = ["ROUT:OPEN:ALL"] if self.sensor == "pt100" else []
        return [*single, *opening, function, f"ROUT:CLOS (@{self.channel})"]

    def check_inputs(self, scpi: Scpi) -> None:
        if self.channel is not None and scpi.query_if_known("SYST:FRSW?") == "1":
            raise SensorError(f"{self.port}: set the INPUTS switch to REAR, to read channel {self.channel}")


class Multimeter:
    def __init__(self, scpi: Scpi, settings: MultimeterDriver) -> None:
        self._scpi = scpi
        self._settings = settings
        self._was_reset = False

    def read(self) -> Reading:
        place, millivolts = self._settings.port, self._settings.millivolts
        if millivolts is None:
            ohms = parse_reading(self._measure(), "OHM", place)
            temperature = rtd_temperature(ohms)
            if not PLAUSIBLE_TEMPERATURE[0] <= temperature <= PLAUSIBLE_TEMPERATURE[1]:
                raise SensorError(f"{place}: the Pt100 reads {ohms:g} Ω; it is broken or shorted")
            return Reading(temperature=temperature)
        volts = parse_reading(self._measure(), "VDC", place)
        irradiance = volts * 1e6 / millivolts
        if not PLAUSIBLE_IRRADIANCE[0] <= irradiance <= PLAUSIBLE_IRRADIANCE[1]:
            raise SensorError(f"{place}: the reference cell reads {volts:g} V, or {irradiance:.0f} W/m²")
        return Reading(irradiance=irradiance)

    def _measure(self) -> str:
        # Every time, because a late reading may be another channel's, and a power cut resets the function.
        self._scpi.identify()
        if not self._was_reset:
            self._scpi.write("*RST")
            self._was_reset = True
        self._settings.check_inputs(self._scpi)
        self._scpi.write(*self._settings.set_up_commands())
        return self._scpi.query("READ?")
