"""SCPI instruments: a SourceMeter, two electronic loads and two multimeters."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal

import numpy as np

from drivers.emulators.curves import CurveSource
from drivers.emulators.lines import Emulator, Stream, WireFaults


class Instrument(Emulator):
    """Keeps its `settings` by header. An unknown command goes to `errors` and gets no reply."""

    headers: ClassVar[str]  # of the commands that only store a setting
    command_end: ClassVar[bytes] = b"\r"

    has_error_queue = True

    def __init__(self, name: str) -> None:
        self.faults = WireFaults()
        self.reply_end = "\r"
        self.settings: dict[str, str] = {}
        self.errors: list[str] = []
        self.refused: set[str] = set()  # headers that give an error
        self.ignored: set[str] = set()  # and those that do nothing at all
        self.resets = 0
        self._name = name

    @abstractmethod
    def execute(self, header: str, argument: str) -> str | None:
        """Return the reply to a command that does more than store a setting; raise KeyError if unknown."""

    def serve(self, stream: Stream) -> None:
        while True:
            line = (stream.read_until(self.command_end) or b"").rpartition(b"\x03")[2]
            header, _, argument = line.decode("latin-1").strip().lstrip(":").partition(" ")
            reply = self._dispatch(header.upper(), argument) if header else None
            if reply is not None:
                self.faults.send(stream, (reply + self.reply_end).encode("ascii"), self.faults.next())

    def _dispatch(self, header: str, argument: str) -> str | None:
        if header == "*IDN?":
            return self._name
        if header == "SYST:ERR?" and self.has_error_queue:
            return self.errors.pop(0) if self.errors else '0,"No error"'
        if header == "*RST":
            self.settings.clear()
            self.resets += 1
        elif header == "SYST:CLE":
            self.errors.clear()
        elif header in self.refused:
            self.errors.append('-222,"Data out of range"')
        elif header in self.ignored:
            pass
        elif header in self.headers.split():
            self.settings[header] = argument
        else:
            try:
                return self.execute(header, argument)
            except (KeyError, ValueError):
                self.errors = [*self.errors[:9], '-113,"Undefined header"']
        return None


class Keithley2400(Instrument):
    """Set `interlocked` to have the enable line block the output. `fed` is the most that it drove in."""

    headers = (
        "OUTP:SMOD SYST:RSEN SOUR:FUNC SENS:FUNC SENS:CURR:PROT SENS:CURR:NPLC SOUR:VOLT:STAR SOUR:VOLT:STOP "
        "SOUR:SWE:SPAC SOUR:SWE:POIN SOUR:VOLT:MODE SOUR:VOLT:LEV TRIG:COUN SOUR:DEL FORM:ELEM"
    )

    def __init__(self, curve: CurveSource, model: str = "2400") -> None:
        super().__init__(
            f"KEITHLEY INSTRUMENTS INC.,MODEL {model},0000001,C30   Mar 17 2006 09:29:29/A02  /K/J"
        )
        self.interlocked = False
        self.fed = 0.0  # A
        self.relay_closings = 0
        self._curve = curve

    @property
    def on(self) -> bool:
        return self.settings.get("OUTP") == "ON"

    def _dispatch(self, header: str, argument: str) -> str | None:
        # The relay is open only in the high-impedance off state, which *RST ends.
        was_open = self._is_open()
        reply = super()._dispatch(header, argument)
        self.relay_closings += was_open and not self._is_open()
        if self.on and header in ("SOUR:VOLT:LEV", "SENS:CURR:PROT"):
            self._source(np.array([float(self.settings.get("SOUR:VOLT:LEV", 0))]))
        return reply

    def _is_open(self) -> bool:
        return self.settings.get("OUTP:SMOD") == "HIMP" and not self.on

    def _source(self, levels):
        """Return volts, amps and whether in compliance, where the voltage gives way to hold the current."""
        voltage, current = self._curve()
        slope = (current[-1] - current[-2]) / (voltage[-1] - voltage[-2])
        voltage, amps = np.append(voltage, voltage[-1] + 1e3), -np.append(current, current[-1] + slope * 1e3)
        wanted, limit = np.interp(levels, voltage, amps), float(self.settings["SENS:CURR:PROT"])
        held, limited = wanted.clip(-limit, limit), abs(wanted) > limit
        self.fed = max(self.fed, held.max())
        return np.where(limited, np.interp(held, amps, voltage), levels), held, limited

    def execute(self, header: str, argument: str) -> str | None:
        if header == "OUTP?":
            return f"{self.on:d}"
        if header == "OUTP" and argument == "ON" and self.interlocked:
            self.errors.append('802,"OUTPUT blocked by output enable"')
        elif header == "OUTP":
            self.settings[header] = argument
        elif header != "READ?":
            raise KeyError(header)
        elif self.on:
            return self._readings()
        else:
            self.errors.append('803,"Not permitted with OUTPUT off"')
        return None

    def _readings(self) -> str:
        settings = self.settings
        if settings.get("SOUR:VOLT:MODE") == "SWE":
            start, stop = float(settings["SOUR:VOLT:STAR"]), float(settings["SOUR:VOLT:STOP"])
            levels = np.linspace(start, stop, int(settings["SOUR:SWE:POIN"]))
        else:
            levels = np.full(2500, float(settings.get("SOUR:VOLT:LEV", 0)))
        volts, amps, limited = self._source(levels[: int(settings.get("TRIG:COUN", 1))])
        status = 0x5804 + 8 * limited
        columns = {
            "VOLT": volts,
            "CURR": amps,
            "RES": np.full(len(volts), 9.91e37),
            "TIME": np.arange(len(volts)) * 0.05,
            "STAT": status,
        }
        chosen = [column for name, column in columns.items() if name in settings.get("FORM:ELEM", name)]
        return ",".join(f"{value:+.6E}" for value in np.column_stack(chosen).ravel())


class ElectronicLoad(Instrument):
    """A Rigol DL3021 or a Siglent SDL1000X, which switches itself off above `trip_power` watts."""

    headers = "SOUR:FUNC SOUR:VOLT:LEV:IMM SOUR:INP:STAT"
    command_end = b"\n"
    _OWN_HEADERS: ClassVar[dict[str, str]] = {
        "rigol": "SOUR:VOLT:RANG SOUR:VOLT:ILIM SOUR:SENS SOUR:FUNC:MODE",
        "siglent": "SOUR:VOLT:VRANG SOUR:VOLT:IRANG SOUR:CURR:PROT:LEV SOUR:CURR:PROT:STAT SYST:SENS",
    }
    _LOWEST = 0.5  # V that it needs in order to draw current

    def __init__(self, curve: CurveSource, make: Literal["rigol", "siglent"] = "rigol") -> None:
        rigol = "RIGOL TECHNOLOGIES,DL3021,DL3A000000001,00.01.05.00.01"
        super().__init__(rigol if make == "rigol" else "emulated SDL1000X")
        self.reply_end = "\n"
        self.has_error_queue = make == "rigol"
        self.trip_power = float("inf")
        self._curve = curve
        self._make = make

    @property
    def on(self) -> bool:
        return self.settings.get("SOUR:INP:STAT") == "ON"

    def execute(self, header: str, argument: str) -> str | None:
        if header in self._OWN_HEADERS[self._make].split():
            self.settings[header] = argument
            return None
        if header == "SOUR:INP:STAT?":
            return f"{self.on:d}"
        regulates_voltage = self.settings.get("SOUR:FUNC") == "VOLT"
        program = self.settings.get("SOUR:FUNC:MODE", "FIX")
        if header == "SOUR:FUNC?":
            return {"rigol": ("CC", "CV"), "siglent": ("CURRENT", "VOLTAGE")}[self._make][regulates_voltage]
        if (header, self._make) == ("SOUR:FUNC:MODE?", "rigol"):
            return program
        if (header, self._make) == ("*ESR?", "siglent"):
            status, self.errors = 32 * bool(self.errors), []
            return str(status)
        voltage, current = self._curve()
        volts = float(voltage[-1])
        if self.on and self.settings.get("SOUR:SHOR") == "ON":
            volts = self._LOWEST
        elif self.on and regulates_voltage and program == "FIX":
            volts = min(max(float(self.settings.get("SOUR:VOLT:LEV:IMM", 0)), self._LOWEST), volts)
        amps = float(np.interp(volts, voltage, current))
        if volts * amps > self.trip_power:
            self.settings["SOUR:INP:STAT"] = "OFF"
        return f"{ {'MEAS:VOLT?': volts, 'MEAS:CURR?': amps}[header]:.6f}"


class KeithleyMultimeter(Instrument):
    """`inputs` gives a unit and its value by scanner channel; 0 is the front panel.

    Infinity is an open circuit. `front` is the position of the INPUTS switch.
    """

    headers = "SENS:FRES:RANG INIT:CONT TRIG:COUN FORM:ELEM ROUT:CLOS"

    def __init__(self, inputs: Mapping[int, tuple[str, Callable[[], float]]], model: str = "2000") -> None:
        super().__init__(f"KEITHLEY INSTRUMENTS INC.,MODEL {model},0000001,A20  /A02")
        self.front = 0 in inputs
        self._inputs = inputs
        self._suffixes = model != "2000"

    def execute(self, header: str, argument: str) -> str | None:
        closed = _channel(self.settings.get("ROUT:CLOS", ""))
        if header in ("CONF:FRES", "CONF:VOLT:DC", "FUNC"):
            unit = "OHM4W" if "FRES" in header + argument else "VDC"
            if unit == "OHM4W" and closed % 100 > 10:
                self.errors.append('-221,"Settings conflict"')
            elif not _channel(argument):  # a function for a list of channels holds only in a scan
                self.settings["FUNC"] = unit
            return None
        if header == "ROUT:OPEN:ALL":
            self.settings.pop("ROUT:CLOS", None)
            return None
        if header == "SYST:FRSW?":
            return f"{self.front:d}"
        if header != "READ?":
            raise KeyError(header)
        function = self.settings.get("FUNC", "VDC")
        unit, value = self._inputs.get(0 if self.front else closed, ("", float))
        # A resistor gives no voltage, and anything else no resistance.
        number = value() if unit == function else 0.0 if function == "VDC" else float("inf")
        reading = f"{min(number, 9.9e37):+.8E}"
        if self._suffixes and self.settings.get("FORM:ELEM") != "READ":
            return f"{reading}{function},+1.000SECS,+00001RDNG#"
        return reading


def _channel(argument: str) -> int:
    found = re.search(r"\(@(\d+)\)", argument)
    return int(found[1]) if found else 0
