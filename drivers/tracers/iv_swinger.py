"""The IV Swinger 2, an Arduino that traces one module by charging a capacitor."""

import math
import time

from pydantic import Field

from drivers.driver import Context, Driver, Objection, Rating, Role, beyond
from drivers.failures import GarbledError, SilenceError, excerpt
from drivers.links.link import Link
from drivers.readings import DeviceError, Sweep
from drivers.tracers.iv_swinger_report import BoardCalibration, Sensors, parse_calibration, parse_sweep

REST = 1.0  # s between sweeps, for the bleed resistor to cool; the board does not enforce it
BOOT_TIME = 3.0  # s from opening the port to the first Ready
LONGEST_SWEEP = 70.0  # s of silence, at the sketch's cap of a million samples
_MAX_LINES = 1000
_BANNER = "IV Swinger2 sketch version"
_IDLE = "Waiting for go message"
_ECHO = "Received host message:"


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
        return super().objections(role, channel, rating) + beyond(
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
