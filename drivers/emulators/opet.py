"""OPET units on an RS-485 line."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from drivers.emulators.curves import CurveSource, maximum_power_point
from drivers.emulators.lines import Emulator, Stream, WireFaults

_BLOCKING_FAULTS = 0b1110_0000  # bias supply and the two temperatures
_CONTROL_LOOP = 0.025  # s; the output comes on in its next turn, which at worst is a whole one away
_NEW_CURVE = 1 << 9
_SETTINGS = {  # value at boot, lowest, highest
    "LOAD:MODE": (0, 0, 5),
    "OUTP": (0, 0, 1),
    "IV:POINTS": (100, 3, 250),
    "IV:DELAY": (5, 1, 60_000),
    "IV:MODE": (3, 0, 7),
    "IV:VOC:MULT": (1.01, 0.5, 2.0),
}


class OpetUnit:
    """One tracer. Set `status` and `sweep_status` to raise their bits, and `stuck` for stale curves."""

    def __init__(self, curve: CurveSource, temperature: Callable[[], float] | None = None) -> None:
        self.faults = WireFaults()
        self.status = 0
        self.sweep_status = 0
        self.stuck = False
        self.sweep_time = 0.01  # s
        self.sweeps = 0
        self.bias = 3.3  # V
        self.board_temperature = 31.0  # °C
        self._curve = curve
        self._temperature = temperature
        self.reboot()

    def reboot(self) -> None:
        self.settings = {name: float(limits[0]) for name, limits in _SETTINGS.items()}
        self._data: list[float] = []
        self._fresh = False
        self._busy_until = 0.0
        self._on_from = 0.0

    def answer(self, command: str, value: str, stream: Stream) -> list[str] | None:
        """Return the reply's values, or None for an unknown command."""
        if command.removesuffix("?") in _SETTINGS:
            return self._setting(command, value)
        match command:
            case "*IDN?":
                return ["OPET_R1.4B", "V1.16A-D08M03Y24", "emulated"]
            case "*SBR?":
                return [str(self._status_word())]
            case "*OPC?":
                stream.sleep(max(self._busy_until - time.monotonic(), 0))
                return ["1"]
            case "*RST":
                self.reboot()
                return ["1"]
            case "READ?":
                probe = [self._temperature()] if self._temperature else []
                values = [*self._operating_point(), 0.0, self.bias, self.board_temperature, 38.0, *probe]
                return [str(self._status_word()), *(f"{v:.5E}" for v in values)]
            case "IV:MEAS":
                return [str(self._sweep())]
            case "IV:DATA?":
                self._fresh = False
                return [str(self.sweep_status), *(f"{v:.5E}" for v in self._data)]
        return None

    def _setting(self, command: str, value: str) -> list[str] | None:
        name = command.removesuffix("?")
        if name == command:
            if not self.settings["OUTP"]:
                self._on_from = time.monotonic() + _CONTROL_LOOP
            try:
                self.settings[name] = min(max(float(value), _SETTINGS[name][1]), _SETTINGS[name][2])
            except ValueError:
                return None
            if not self.settings["LOAD:MODE"]:
                self.settings["OUTP"] = 0
        return [f"{self.settings[name]:g}"]

    def _status_word(self) -> int:
        on = bool(self.settings["OUTP"]) and time.monotonic() >= self._on_from
        faults = (self.bias < 1) << 5 | (not 0 <= self.board_temperature <= 45) << 6
        return self.status | on | faults | (_NEW_CURVE if self._fresh else 0)

    def _works(self) -> bool:
        return self._status_word() & (1 | _BLOCKING_FAULTS) == 1

    def _operating_point(self) -> tuple[float, float]:
        voltage, current = self._curve()
        if self._works() and self.settings["LOAD:MODE"] == 5:
            return maximum_power_point(voltage, current)
        return float(voltage[-1]), 0.0

    def _sweep(self) -> int:
        if not self._works():
            return 0
        if not self.stuck:
            voltage, current = self._curve()
            mode = int(self.settings["IV:MODE"])
            steps = np.linspace(0, 1, int(self.settings["IV:POINTS"]))
            if mode & 1:
                steps = np.sin(steps * np.pi / 2)
            volts = np.minimum(steps * self.settings["IV:VOC:MULT"], 1) * voltage[-1]
            pairs = np.column_stack([volts, np.interp(volts, voltage, current)])
            self._data = (pairs[::-1] if mode & 4 else pairs).ravel().tolist()
            self._fresh = True
            self.sweeps += 1
        self._busy_until = time.monotonic() + self.sweep_time
        return max(round(self.sweep_time * 1000), 1)


class OpetBus(Emulator):
    """Units by their jumper setting. `requests` keeps the last lines that the host sent."""

    def __init__(self, units: Mapping[int, OpetUnit]) -> None:
        self.requests: list[str] = []
        self._units = units

    def serve(self, stream: Stream) -> None:
        while True:
            line = (stream.read_until(b"\n") or b"").decode("latin-1")
            self.requests = [*self.requests[-99:], line]
            unit = self._units.get(ord(line[0]) - 64) if line[1:2] == "#" else None
            if unit is None:
                continue
            command, _, value = line[2:].partition("\t")
            values = unit.answer(command, value, stream)
            fault = unit.faults.next()
            name = "*IDN?" if fault == "wrong_function" else command
            # The firmware answers *OPC? with the value alone.
            reply = "?" if values is None else "\t".join(values if name == "*OPC?" else [name, *values])
            unit.faults.send(stream, f"{reply}\n".encode("latin-1"), fault)
