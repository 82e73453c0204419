"""The IV Swinger 2, an Arduino that traces one module by charging a capacitor."""

import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.driver import Context, Driver, Objection, Rating, Role, limits_exceeded
from drivers.failures import GarbledError, SilenceError, excerpt
from drivers.links.link import Link
from drivers.meters.weather import PLAUSIBLE_TEMPERATURE
from drivers.readings import DeviceError, Reading, Sweep

FULL_SCALE = 4095
_DECIMAL = r"(-?[0-9]{1,10}(?:\.[0-9]{1,6})?)"
_COUNT = r"([0-9]{1,5})"
_ENTRY = re.compile(rf"EEPROM addr: {_COUNT} +value: {_DECIMAL}")
_POINT = re.compile(rf"{_COUNT} CH0: ?{_COUNT} CH1: ?{_COUNT}")
_ISC = re.compile(rf"Isc CH0: ?0 CH1: ?{_COUNT}")
_VOC = re.compile(rf"Voc CH0: ?{_COUNT} CH1: ?{_COUNT}")
_TOTAL = re.compile(rf"Number of recorded points: {_COUNT}")
_BANDGAP = re.compile(r"Bandgap total ADC: ([0-9]{1,9}) iterations: ([0-9]{1,9})")
_PROBE = re.compile(rf"Temperature at sensor #{_COUNT} is {_DECIMAL} degrees")
_PHOTODIODE = re.compile(rf"\(pyranometer photodiode\) raw value: {_DECIMAL}")
_PHOTODIODE_TEMPERATURE = re.compile(rf"\(pyranometer temp sensor\) raw value: {_DECIMAL}")
_VALID_EEPROM = 123456.789
# Address, and the factor from the stored unit to the field's.
_EEPROM = {
    "r1": (8, 1.0),
    "r2": (12, 1.0),
    "rf": (16, 1.0),
    "rg": (20, 1.0),
    "shunt": (24, 1e-6),
    "voltage_slope": (28, 1e-6),
    "current_slope": (32, 1e-6),
    "voltage_offset": (48, 1e-6),
    "current_offset": (52, 1e-6),
    "bandgap": (56, 1e-6),
}

REST = 1.0  # s between sweeps, for the bleed resistor to cool; the board does not enforce it
BOOT_TIME = 3.0  # s from opening the port to the first Ready
LONGEST_SWEEP = 70.0  # s of silence, at the sketch's cap of a million samples
_MAX_LINES = 1000
_BANNER = "IV Swinger2 sketch version"
_IDLE = "Waiting for go message"
_ECHO = "Received host message:"


@dataclass(frozen=True)
class BoardCalibration:
    """A board's resistors [Ω] and corrections; the defaults are those of the stock module version."""

    r1: float = 150_000.0
    r2: float = 7500.0
    rf: float = 75_000.0
    rg: float = 1000.0
    shunt: float = 0.005
    voltage_slope: float = 1.0
    current_slope: float = 1.0
    voltage_offset: float = 0.0  # V
    current_offset: float = 0.0  # A
    bandgap: float = 0.0  # V; 0 when it was never calibrated


@dataclass(frozen=True)
class Sensors:
    """Which DS18B20 is on the module, and the pyranometer's A·x² + B·x, which the board does not store."""

    probe: int = 1
    quadratic: float = 0.0
    linear: float = 4.3


def parse_calibration(lines: Iterable[str], place: str) -> BoardCalibration:
    """Return the calibration in an EEPROM dump, with defaults for the entries that it lacks."""
    entries = {}
    for line in lines:
        if found := _ENTRY.fullmatch(line.strip()):
            entries[int(found[1])] = float(found[2])
        elif "EEPROM addr" in line or "value:" in line:
            raise GarbledError(f"{place}: the EEPROM dump is damaged")
    if abs(entries.get(0, 0.0) - _VALID_EEPROM) > 0.01:
        return BoardCalibration()
    stored = {name: entries[at] * factor for name, (at, factor) in _EEPROM.items() if at in entries}
    calibration = BoardCalibration(**stored)
    for field in fields(calibration):
        value = getattr(calibration, field.name)
        may_be_zero = field.name in ("r1", "rf", "bandgap")
        if not field.name.endswith("offset") and (value < 0 or (value == 0 and not may_be_zero)):
            raise GarbledError(f"{place}: the EEPROM holds {value:g} for {field.name}, which cannot be")
    return calibration


def parse_sweep(lines: list[str], calibration: BoardCalibration, sensors: Sensors, place: str) -> Sweep:
    """Return the sweep in the lines that follow `Go`, or raise GarbledError."""
    points = [[int(n) for n in found.groups()] for line in lines if (found := _POINT.fullmatch(line))]
    isc, voc, total = (_find(pattern, lines) for pattern in (_ISC, _VOC, _TOTAL))
    if not (points and isc and voc and total):
        raise GarbledError(f"{place}: lines of the sweep are missing")
    if int(total[1]) != len(points) or [k for k, _, _ in points] != list(range(len(points))):
        raise GarbledError(f"{place}: {len(points)} points in order came of the {total[1]} recorded")
    counts = np.array([*(point[1:] for point in points), (int(voc[1]), int(voc[2]))], dtype=float)
    if counts.max() > FULL_SCALE:
        raise GarbledError(f"{place}: a count of {counts.max():g} does not fit twelve bits")
    weather = _weather(lines, sensors)
    if int(voc[1]) == 0:
        # No error: in good light, a module that gives nothing is a finding.
        return Sweep(np.zeros(len(counts)), np.zeros(len(counts)), None, weather)
    if any("Polling for stable Isc timed out" in line for line in lines):
        return Sweep(np.empty(0), np.empty(0), "too little or unsteady current to start a sweep", weather)

    c = calibration
    step = _reference(lines, c, place) / 4096
    volts = counts[:, 0] * step * (c.r1 + c.r2) / c.r2 * c.voltage_slope + c.voltage_offset
    amps = counts[:, 1] * step / (1 + c.rf / c.rg) / c.shunt * c.current_slope + c.current_offset
    amps[-1] = 0.0  # the Voc line carries the noise floor in place of a current
    if counts[-2, 0] > counts[-1, 0]:
        # The relay's coil pulls the reference down, so the points overshoot the Voc taken before it closed.
        volts[:-1] *= counts[-1, 0] / counts[-2, 0]
    return Sweep(volts, amps, _flaw(counts, int(isc[1])), weather)


def _find(pattern: re.Pattern[str], lines: list[str]) -> re.Match[str] | None:
    # Within lines, because the warning about an unsteady TMP36 has no line end.
    return next(filter(None, map(pattern.search, lines)), None)


def _reference(lines: list[str], calibration: BoardCalibration, place: str) -> float:
    found = _find(_BANDGAP, lines)
    if not (calibration.bandgap and found):
        return 5.0
    volts = round(calibration.bandgap * 1024 * int(found[2]) / max(int(found[1]), 1), 3)
    if not 4.0 <= volts <= 6.0:
        raise GarbledError(f"{place}: the bandgap reading implies a supply of {volts:g} V")
    return volts


def _flaw(counts: NDArray[np.float64], isc: int) -> str | None:
    if max(counts[:, 1].max(), isc) >= FULL_SCALE:
        return "current clipped at the top of the range"
    if counts[:, 0].max() >= FULL_SCALE:
        return "voltage clipped at the top of the range"
    if isc <= counts[:, 1].min():
        return "the current is no higher than the noise floor"
    if counts[-2, 1] > isc / 2 and counts[-2, 0] < 0.9 * counts[-1, 0]:
        return "the sweep ended before the knee of the curve"
    return None


def _weather(lines: list[str], sensors: Sensors) -> Reading:
    probes = {int(found[1]): float(found[2]) for line in lines if (found := _PROBE.search(line))}
    temperature = probes.get(sensors.probe)
    flaw = None
    # A lost probe reads -127.
    if probes and (
        temperature is None or not PLAUSIBLE_TEMPERATURE[0] <= temperature <= PLAUSIBLE_TEMPERATURE[1]
    ):
        temperature, flaw = None, f"temperature probe {sensors.probe} gives no value"
    irradiance = None
    if photodiode := _find(_PHOTODIODE, lines):
        x = abs(float(photodiode[1])) / 64
        if own := _find(_PHOTODIODE_TEMPERATURE, lines):
            x *= 1 + 0.0016 * ((float(own[1]) / 16 - 500) / 10 - 25)
        irradiance = sensors.quadratic * x**2 + sensors.linear * x
    elif any("photodiode not stable" in line for line in lines):
        flaw = "the pyranometer is unsteady"
    return Reading(irradiance, temperature, flaw)


class IvSwingerDriver(Driver):
    baud: int = Field(default=57_600, ge=50, le=4_000_000)
    timeout: float = Field(default=5.0, gt=0, le=120)
    points: int = Field(default=140, ge=20, le=275)
    min_isc_counts: int = Field(default=100, ge=1, le=4095)
    temperature_probe: int = Field(default=1, ge=1)
    pyranometer_a: float = 0.0
    pyranometer_b: float = Field(default=4.3, gt=0)

    def roles(self) -> set[Role]:
        return {"tracer"}

    def objections(self, role: Role, channel: str | None, rating: Rating | None) -> list[Objection]:
        # Boards are built for other ratings too, so the stock limits give a warning only.
        return super().objections(role, channel, rating) + limits_exceeded(
            rating, Rating(80, 13.15, math.inf), fatal=False
        )

    def open(self, context: Context) -> "IvSwinger":
        return IvSwinger(context.link, self)


class _RebootError(DeviceError):
    """The board restarted, and has lost its settings."""


class IvSwinger:
    """Never writes the EEPROM, and never holds the relay."""

    def __init__(self, link: Link, settings: IvSwingerDriver) -> None:
        self._link = link
        self._settings = settings
        self._sensors = Sensors(settings.temperature_probe, settings.pyranometer_a, settings.pyranometer_b)
        self._calibration = BoardCalibration()
        self._idle = False  # the handshake is over
        self._configurable = True  # sketches up to 1.3.2 take settings during the handshake only
        self._rested_at = 0.0

    def sweep(self, channel: str | None = None) -> Sweep:
        self._link.pause(self._rested_at - time.monotonic())
        try:
            try:
                return self._sweep()
            except _RebootError:
                self._idle = False
                self._link.pause(self._rested_at - time.monotonic())
                return self._sweep()
        except DeviceError:
            # Reopening resets the board, whatever state it hangs in.
            self._idle = False
            self._link.close()
            raise

    def _sweep(self) -> Sweep:
        self._link.discard()
        if not (self._idle and self._link.is_open):
            self._handshake()
        elif self._configurable:
            self._restore_threshold()
        try:
            self._send("Go")
            lines = self._lines_until("Output complete", wait=LONGEST_SWEEP)
        finally:
            self._rested_at = time.monotonic() + REST
        if not self._configurable:
            # On these, only a reset undoes the creep of the threshold.
            self._link.close()
        return parse_sweep(lines, self._calibration, self._sensors, self._link.port)

    def _handshake(self) -> None:
        self._idle = False
        booted = self._await_ready()
        if not booted:
            # Behind a gateway the board is not reset; it sits idle, and only echoes.
            self._send("Ready")
        if booted or self._configurable:
            self._configure(f"MAX_IV_POINTS {self._settings.points}")
            self._restore_threshold()
            self._calibration = parse_calibration(self._configure("DUMP_EEPROM"), self._link.port)
        if booted:
            self._send("Ready")
            self._configurable = "config" in self._lines_until(_IDLE)[-1]
        self._idle = True

    def _await_ready(self) -> bool:
        deadline = time.monotonic() + min(BOOT_TIME, self._settings.timeout)
        try:
            while self._link.read_line(deadline).strip() != "Ready":
                pass
        except (SilenceError, GarbledError):
            return False
        return True

    def _restore_threshold(self) -> None:
        # Each sweep adds the noise floor to the stored threshold, until good modules time out.
        self._configure(f"MIN_ISC_ADC {self._settings.min_isc_counts}")

    def _configure(self, setting: str) -> list[str]:
        self._send(f"Config: {setting}")
        # An old sketch that lacks a setting rejects it, and works on with its default.
        return self._lines_until("Config processed", "Config not processed")

    def _send(self, message: str) -> None:
        """Send one line and wait for its echo: the board's input buffer holds no second one."""
        self._link.send(f"{message}\n".encode("ascii"))
        self._lines_until(f"{_ECHO} {message}")

    def _lines_until(self, *ends: str, wait: float = 0.0) -> list[str]:
        """Return the lines up to the first that starts with one of `ends`."""
        lines: list[str] = []
        deadline = time.monotonic() + self._settings.timeout + wait
        while len(lines) < _MAX_LINES:
            try:
                line = self._link.read_line(deadline).strip()
            except SilenceError:
                if not lines:
                    raise
                break
            lines.append(line)
            if line.startswith(ends):
                return lines
            if _BANNER in line or (self._idle and line == "Ready"):
                raise _RebootError(f"{self._link.port}: the board keeps rebooting; check its USB supply")
            if line.startswith(_IDLE) and wait:
                break
            if wait and not line.startswith("Bandgap"):
                # The long silence is over once the report has begun.
                deadline = time.monotonic() + self._settings.timeout
        raise GarbledError(
            f'{self._link.port}: "{ends[0]}" never came; the last line was {excerpt(lines[-1])}'
        )
