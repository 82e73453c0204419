"""Electronic loads, stepped down from Voc in constant-voltage mode."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from drivers.driver import Context, Objection, Rating, Role, limits_exceeded
from drivers.failures import GarbledError, excerpt
from drivers.links.scpi import INVALID, Scpi, ScpiDriver
from drivers.links.text import parse_numbers
from drivers.readings import SensorError, Sweep
from drivers.tracers.switched import Switch

_NO_VOLTAGE = 0.1  # V; below it there is nothing to step through
_LOWEST = 0.03  # of Voc: a passive load cannot pull an array to 0 V
_RESET_TIME = 3.0  # s that are allowed for it; no manual gives a figure
_MOST_ERRORS = 20  # that a queue holds
_ERROR_BITS = 0b11_1100  # of *ESR?: errors of query, device, execution and command


class LoadDriver(ScpiDriver):
    """The limits default to those of the family's smallest model."""

    # The query that says whether a list or a test has the input, on a make where FUNC does not end those.
    program_query: ClassVar[str | None] = None

    terminator: Literal["cr", "lf", "crlf"] = "lf"
    timeout: float = Field(default=2.0, gt=0, le=120)
    points: int = Field(default=50, ge=10, le=1000)
    settle: float = Field(default=0.05, ge=0, le=10)
    four_wire: bool = False
    max_voltage: float = Field(default=150.0, gt=0)
    max_current: float = Field(default=40.0, gt=0)
    max_power: float = Field(default=200.0, gt=0)

    @abstractmethod
    def set_up_commands(self) -> list[str]:
        """Return the commands for range, current limit and sensing, which differ by make."""

    @abstractmethod
    def take_error(self, scpi: Scpi) -> str | None:
        """Return the oldest error that the load has noted, which it then forgets."""

    def roles(self) -> set[Role]:
        return {"tracer"}

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        limits = limits_exceeded(
            rating, Rating(self.max_voltage, self.max_current, self.max_power), fatal=True
        )
        return super().objections(role, channel, rating) + limits

    def open(self, context: Context) -> "ElectronicLoad":
        return ElectronicLoad(self.connect(context), self, context.rating)


class RigolDriver(LoadDriver):
    program_query: ClassVar[str | None] = ":SOUR:FUNC:MODE?"

    def set_up_commands(self) -> list[str]:
        return [
            f":SOUR:VOLT:RANG {self.max_voltage:g}",
            f":SOUR:VOLT:ILIM {self.max_current:g}",
            f":SOUR:SENS {'ON' if self.four_wire else 'OFF'}",
        ]

    def take_error(self, scpi: Scpi) -> str | None:
        reply = scpi.query_if_known(":SYST:ERR?")
        return reply if reply and parse_numbers(reply.split(",")[:1], self.port)[0] else None


class SiglentDriver(LoadDriver):
    max_current: float = Field(default=30.0, gt=0)

    def set_up_commands(self) -> list[str]:
        return [
            f":SOUR:VOLT:VRANG {self.max_voltage:g}",
            f":SOUR:VOLT:IRANG {self.max_current:g}",
            f":SOUR:CURR:PROT:LEV {self.max_current:g}",
            ":SOUR:CURR:PROT:STAT ON",
            f"SYST:SENS {'ON' if self.four_wire else 'OFF'}",
        ]

    def take_error(self, scpi: Scpi) -> str | None:
        # Its programming guide has the standard event register; an error queue was not found there.
        reply = scpi.query_if_known("*ESR?")
        status = int(parse_numbers([reply], self.port)[0]) if reply else 0
        return f"event status {status}" if status & _ERROR_BITS else None


class ElectronicLoad:
    def __init__(self, scpi: Scpi, settings: LoadDriver, rating: Rating | None) -> None:
        self._scpi = scpi
        self._settings = settings
        self._rating = rating
        self._input = Switch(scpi, ":SOUR:INP:STAT")
        self._was_reset = False

    def sweep(self, channel: str | None = None) -> Sweep:
        scpi, settings = self._scpi, self._settings
        self._input.make_safe()
        self._refuse(self._rating)
        scpi.identify()
        self._input.off()
        self._set_up()
        scpi.link.pause(settings.settle)
        voc = self._measure("VOLT")
        self._refuse(Rating(voc, 0.0, 0.0))
        if voc < _NO_VOLTAGE:
            return Sweep(np.zeros(2), np.zeros(2))
        # Steps are smallest near Voc, where the current changes fastest.
        levels = voc * (1 - (1 - _LOWEST) * np.linspace(0, 1, settings.points)[1:] ** 1.5)
        points = [(voc, 0.0)]
        # The level at power-on is 0 V, which would short the array.
        scpi.write(f":SOUR:VOLT:LEV:IMM {voc:.3f}")
        with self._input.on():
            for level in levels:
                scpi.write(f":SOUR:VOLT:LEV:IMM {level:.3f}")
                scpi.link.pause(settings.settle)
                volts, amps = self._measure("VOLT"), self._measure("CURR")
                self._refuse(Rating(volts, amps, volts * amps))
                points.append((volts, amps))
            tripped = not scpi.number(":SOUR:INP:STAT?")
        voltage, current = np.array(points).T
        return Sweep(voltage, current, "the load switched itself off during the sweep" if tripped else None)

    def close(self) -> None:
        self._input.make_safe()

    def _set_up(self) -> None:
        """Put the load into constant-voltage mode, and make sure of it: another mode may short the array."""
        scpi, settings = self._scpi, self._settings
        if not self._was_reset:
            # Whoever used it last may have left a short, a transient or a timer on.
            scpi.write("*RST")
            scpi.query("*IDN?", longer=_RESET_TIME)
            self._was_reset = True
        self._end_program()
        for _ in range(_MOST_ERRORS):  # those from before are not ours
            if not settings.take_error(scpi):
                break
        scpi.write(":SOUR:FUNC VOLT", *settings.set_up_commands())
        if error := settings.take_error(scpi):
            raise SensorError(f"{settings.port}: the load refuses its settings: {excerpt(error)}")
        mode = scpi.query_if_known(":SOUR:FUNC?")
        if mode is not None and not mode.strip('"').upper().startswith(("CV", "VOLT")):
            raise SensorError(
                f"{settings.port}: the load stays in mode {excerpt(mode)}, not constant voltage"
            )

    def _end_program(self) -> None:
        query = self._settings.program_query
        if query and not (self._scpi.query_if_known(query) or "FIX").startswith("FIX"):
            self._scpi.write(f"{query.rstrip('?')} FIX")
            if not (mode := self._scpi.query(query)).startswith("FIX"):
                place = self._settings.port
                raise SensorError(f"{place}: the load stays in mode {excerpt(mode)}; switch it off and on")

    def _measure(self, quantity: str) -> float:
        value = self._scpi.number(f":MEAS:{quantity}?")
        if abs(value) >= INVALID:
            raise GarbledError(f"{self._settings.port}: the load gives no value for {quantity}")
        return value

    def _refuse(self, rating: Rating | None) -> None:
        for objection in self._settings.objections("tracer", None, rating):
            raise SensorError(f"{self._settings.port}: the load {objection.text}")
