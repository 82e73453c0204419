"""NREL's OPET, a load and tracer that speaks text on RS-485."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from drivers.driver import Context, Driver, Objection, Rating, Role, limits_exceeded
from drivers.failures import GarbledError, MismatchError, SilenceError, excerpt
from drivers.links.link import Link
from drivers.links.text import parse_numbers
from drivers.meters.weather import PLAUSIBLE_TEMPERATURE
from drivers.readings import DeviceError, OperatingPoint, Reading, SensorError, Sweep

OUTPUT_ON, NEW_CURVE = 1 << 0, 1 << 9
CALIBRATION_MODE, BAD_VOLTAGE, BAD_CURRENT = 1 << 1, 1 << 2, 1 << 3 | 1 << 4
# Bit 8 (loop overrun) is normal after a sweep; bits 10 and 11 are range hold timers.
HARDWARE_FAULTS = {
    5: "bias supply fault (it needs at least 1 V)",
    6: "board temperature fault (stock firmware works from 0 to 45 °C)",
    7: "MOSFET temperature fault",
}
SWEEP_FAULTS = {
    0: "over-current bypass",
    1: "cancelled for temperature",
    2: "bias supply fault",
    4: "voltage above the range",
    5: "voltage below the range",
    6: "current above the range",
    7: "current below the range",
}
_LOAD_MODES = {"open": 1, "mppt": 5}
_REJECTIONS = ("?", "ERR_ADR!", "ERR_VAL!")
_MARKER = "*IDN?"  # asked only to get back in step, so its values never matter
_OUTPUT_START = 0.06  # s; the output comes on in the next turn of a 25 ms loop, and only then can it sweep
_SWEEP_START = 0.03  # s; asked sooner than 20 ms, *OPC? answers before the sweep has begun
_LONGEST_SWEEP = 250 * 61.0  # s
_LONGEST_REPLY = 250 * 2 * 13  # characters


def _named_bits(word: int, names: Mapping[int, str]) -> str:
    return ", ".join(name for bit, name in names.items() if word >> bit & 1)


def parse_curve(fields: list[str], place: str) -> Sweep:
    """Return the sweep in the fields of an IV:DATA? reply."""
    numbers = parse_numbers(fields, place)
    if len(numbers) % 2 == 0 or not numbers[0].is_integer():
        raise GarbledError(f"{place}: a curve of {len(numbers)} values is not a status and pairs")
    status = int(numbers[0])
    flaw = (_named_bits(status, SWEEP_FAULTS) or f"sweep status {status}") if status else None
    if len(numbers) < 7:
        return Sweep.failed(flaw or "the sweep has fewer than three points")
    return Sweep(np.array(numbers[1::2]), np.array(numbers[2::2]), flaw)


class OpetDriver(Driver):
    protocol: ClassVar[str | None] = "OPET"

    baud: int = Field(default=200_000, ge=50, le=4_000_000)
    unit: int = Field(default=1, ge=0, le=31)
    load: Literal["mppt", "open"] = "mppt"
    points: int | None = Field(default=None, ge=3, le=250)
    settle: float | None = Field(default=None, ge=0.001, le=60)

    def roles(self) -> set[Role]:
        return {"tracer", "temperature", "inverter"} if self.load == "mppt" else {"tracer", "temperature"}

    def seat(self) -> tuple[int | None, str | None]:
        return self.unit, None

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        # Open hardware is built in many ratings, so the stock limits give a warning only.
        limits = (
            limits_exceeded(rating, Rating(100, 15, math.inf), fatal=False) if role != "temperature" else []
        )
        return super().objections(role, channel, rating) + limits

    def open(self, context: Context) -> "Opet":
        return Opet(context.bus.shared(OpetLine), self)


class OpetLine:
    """Requests and replies on a line of up to 32 units."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._unanswered: dict[str, float] = {}  # by command, until when a late reply is waited out

    def ask(self, unit: int, request: str, timeout: float) -> list[str]:
        """Return the values of the reply."""
        place = f"{self.link.port}, unit {unit}"
        command = request.partition("\t")[0]
        # A reply names its command but not its unit, so a late one could pass for a neighbour's.
        self.link.pause(self._unanswered.pop(command, 0.0) - time.monotonic())
        self.link.discard()
        self.link.send(f"{chr(64 + unit)}#{request}\n".encode("ascii"))
        deadline = time.monotonic() + timeout
        stray = None
        try:
            while True:
                line = self.link.read_line(deadline)
                name, *values = line.strip("\0 \t").split("\t")
                if name.rstrip("?") == command.rstrip("?") and values:
                    return values
                if (command, name) == ("*OPC?", "1"):
                    return [name]  # the released firmware leaves the command out of this one reply
                if name in _REJECTIONS:
                    raise MismatchError(f"{place}: {command} was rejected with {excerpt(name)}")
                stray = line
        except (SilenceError, GarbledError) as error:
            if command != _MARKER:
                self._unanswered[command] = time.monotonic() + min(timeout, 1.0)
            if stray is not None:
                raise GarbledError(f"{place}: {command} was answered with {excerpt(stray)}") from None
            if isinstance(error, SilenceError):
                raise SilenceError(f"{place}: no answer to {command}") from None
            raise


class Opet:
    """One unit. It keeps holding the module at maximum power when the agent stops."""

    def __init__(self, line: OpetLine, settings: OpetDriver) -> None:
        self._line = line
        self._settings = settings
        self._place = f"{settings.port}, unit {settings.unit}"
        self._loaded = False
        self._in_step = True
        self._flags_new_curves = False

    def sweep(self, channel: str | None = None) -> Sweep:
        with self._conversation():
            duration = self._start_sweep()
            self._line.link.pause(_SWEEP_START)
            self._number("*OPC?", longer=2 * min(duration, _LONGEST_SWEEP) + 1)
            status = self._status()
            fields = self._ask("IV:DATA?", longer=self._line.link.transfer_time(_LONGEST_REPLY))
            sweep = parse_curve(fields, self._place)
        if status is None:
            return sweep
        if status & CALIBRATION_MODE:
            return Sweep.failed("the unit is in calibration mode and gives raw counts")
        if status & NEW_CURVE:
            self._flags_new_curves = True
        elif self._flags_new_curves or not status & OUTPUT_ON:
            # Only a unit that has raised the flag before is held to it.
            return Sweep.failed("stale curve: the unit ran no new sweep")
        return sweep

    def operating_point(self, channel: str | None = None) -> OperatingPoint:
        with self._conversation():
            fresh = self._load()
            status, volts, amps, *_ = self._readings()
        word = int(status)
        if word & CALIBRATION_MODE:
            raise SensorError(f"{self._place}: the unit is in calibration mode and gives raw counts")
        if not word & OUTPUT_ON:
            self._loaded = False
        return OperatingPoint(
            math.nan if word & BAD_VOLTAGE else volts,
            math.nan if word & BAD_CURRENT else amps,
            # A tracker that was started a moment ago has not found the maximum yet.
            self._loaded and not fresh and not _named_bits(word, HARDWARE_FAULTS),
        )

    def read(self) -> Reading:
        with self._conversation():
            values = self._readings()
        if len(values) < 8:
            raise SensorError(f"{self._place}: the temperature probe is not enabled")
        if int(values[0]) & CALIBRATION_MODE:
            raise SensorError(f"{self._place}: the unit is in calibration mode and gives raw counts")
        if not PLAUSIBLE_TEMPERATURE[0] <= values[7] <= PLAUSIBLE_TEMPERATURE[1]:
            raise SensorError(f"{self._place}: the temperature probe reads {values[7]:g} °C")
        return Reading(temperature=values[7])

    @contextmanager
    def _conversation(self) -> Iterator[None]:
        """After a failure, set the unit up afresh: it may have rebooted."""
        try:
            if not self._in_step:
                # A unit answers in order, so this reply comes after any that it still owes.
                with suppress(MismatchError):
                    self._ask(_MARKER)
                self._in_step = True
            yield
        except DeviceError as error:
            self._loaded = False
            self._in_step = isinstance(error, SensorError)
            raise

    def _load(self) -> bool:
        """Set the unit up unless that is done; say whether it was needed."""
        if self._loaded:
            return False
        settings = self._settings
        if settings.points is not None:
            self._number(f"IV:POINTS\t{settings.points}")
        if settings.settle is not None:
            self._number(f"IV:DELAY\t{round(settings.settle * 1000)}")
        self._number(f"LOAD:MODE\t{_LOAD_MODES[settings.load]}")
        self._number("OUTP\t1")
        self._line.link.pause(_OUTPUT_START)
        self._loaded = True
        return True

    def _start_sweep(self) -> float:
        """Return the seconds that the sweep will take."""
        fresh = self._load()
        milliseconds = self._number("IV:MEAS")
        if milliseconds <= 0 and not fresh:
            # A reboot between two sweeps leaves the output off.
            self._loaded = False
            self._load()
            milliseconds = self._number("IV:MEAS")
        if milliseconds <= 0:
            why = _named_bits(self._status() or 0, HARDWARE_FAULTS) or "its output stays off"
            raise SensorError(f"{self._place}: the unit refuses to sweep: {why}")
        return milliseconds / 1000

    def _status(self) -> int | None:
        try:
            return int(self._number("*SBR?"))
        except MismatchError:
            return None

    def _readings(self) -> list[float]:
        values = parse_numbers(self._ask("READ?"), self._place)
        if len(values) < 7:
            raise GarbledError(f"{self._place}: READ? gave {len(values)} values in place of 7 or 8")
        return values

    def _number(self, request: str, longer: float = 0.0) -> float:
        return parse_numbers(self._ask(request, longer), self._place)[0]

    def _ask(self, request: str, longer: float = 0.0) -> list[str]:
        return self._line.ask(self._settings.unit, request, self._settings.timeout + longer)
