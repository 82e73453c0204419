"""An IV Swinger 2 running sketch 1.4.6."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from drivers.emulators.curves import CurveSource
from drivers.emulators.lines import Emulator, Stream, WireFaults

_STOCK = {8: 150_000, 12: 7500, 16: 75_000, 20: 1000, 24: 5000, 28: 1e6, 32: 1e6, 48: 0, 52: 0, 56: 0}
_INTEGER_SETTINGS = (
    "CLK_DIV",
    "MAX_IV_POINTS",
    "MIN_ISC_ADC",
    "MAX_ISC_POLL",
    "ISC_STABLE_ADC",
    "MAX_DISCARDS",
    "ASPECT_HEIGHT",
    "ASPECT_WIDTH",
)
_BANDGAP = 1.1  # V
_READY_PERIOD = 1.0  # s


class IvSwinger2(Emulator):
    """`eeprom` holds entries by address and describes the board truly; `supply` is its USB voltage.

    A pseudo-terminal has no DTR, so opening the port does not reset the board: call `reboot()`.
    """

    def __init__(
        self,
        curve: CurveSource,
        eeprom: Mapping[int, float] | None = None,
        supply: float = 5.0,
        noise_floor: int = 3,
        temperatures: Sequence[Callable[[], float]] = (),
        irradiance: Callable[[], float] | None = None,
    ) -> None:
        self.faults = WireFaults()
        self.reboot_in_sweep = False
        self.sweep_times: list[float] = []  # on the monotonic clock, the last two
        self._curve = curve
        self._eeprom = dict(eeprom or {})
        self._supply = supply
        self._floor = noise_floor
        self._temperatures = temperatures
        self._irradiance = irradiance
        self.reboot()

    def reboot(self) -> None:
        self._settings = {"MAX_IV_POINTS": 275, "MIN_ISC_ADC": 100}
        self._state = "boot"

    def serve(self, stream: Stream) -> None:
        ready_at = 0.0
        while True:
            if self._state == "boot":
                self._state, ready_at = "handshake", time.monotonic() + 0.2
                stream.write(b"IV Swinger2 sketch version 1.4.6\r\n")
            line = stream.read_until(b"\n", 0.05)
            if line is not None:
                reply = "".join(f"{text}\r\n" for text in self._answer(line.decode("latin-1")))
                self.faults.send(stream, reply.encode("latin-1"), self.faults.next())
                ready_at = 0.0
            if self._state == "handshake" and time.monotonic() > ready_at:
                ready_at = time.monotonic() + _READY_PERIOD
                self.faults.send(stream, b"Ready\r\n", self.faults.next())

    def _answer(self, line: str) -> list[str]:
        if len(line) > 39:
            return [f"ERROR: Host message too long: {line[:39]}...."]
        lines = [f"Received host message: {line}"]
        if self._state == "handshake" and "Ready" in line:
            self._state = "idle"
            lines += self._capabilities()
        elif self._state == "idle" and "Go" in line:
            if self.reboot_in_sweep:
                self.reboot_in_sweep = False
                self.reboot()
                return lines
            lines += self._sweep()
        else:
            return lines + (self._configure(line.split()[1:]) if "Config" in line else [])
        return [*lines, "Waiting for go message or config message"]

    def _capabilities(self) -> list[str]:
        def fitted(option: object) -> str:
            return "SUPPORTED" if option else "NOT supported"

        return [
            f"DS18B20 temperature sensor is {fitted(self._temperatures)}",
            f"ADS1115-based pyranometer is {fitted(self._irradiance)}",
            "Debug capture of unfiltered IV points is NOT supported",
            f"MAX_IV_POINTS: 275   max_iv_points: {self._settings['MAX_IV_POINTS']}",
        ]

    def _configure(self, words: list[str]) -> list[str]:
        match words:
            case ["DUMP_EEPROM"]:
                entries = {0: 123456.789, 4: 13, **self._eeprom} if self._eeprom else {}
                dump = [f"EEPROM addr: {at}  value: {entries[at]:.4f}" for at in sorted(entries)]
                return [*dump, "Config processed"]
            case [name, number] if name in _INTEGER_SETTINGS and number.isdecimal():
                self._settings[name] = min(int(number), 275) if name == "MAX_IV_POINTS" else int(number)
                return ["Config processed"]
        return [f"ERROR: Unknown config type: {' '.join(words[:1])}", "Config not processed"]

    def _counts(self) -> tuple[list[int], list[int]]:
        """Return both channels along the curve, evenly spaced by distance as the sketch keeps them."""
        e = _STOCK | self._eeprom
        voltage, current = self._curve()
        per_volt = 4096 / self._supply
        ch0 = (voltage - e[48] / 1e6) / (e[28] / 1e6) * e[12] / (e[8] + e[12]) * per_volt
        ch1 = (current - e[52] / 1e6) / (e[32] / 1e6) * (1 + e[16] / e[20]) * e[24] / 1e6 * per_volt
        distance = ch0 / max(ch0[-1], 1) + (ch1[0] - ch1) / max(ch1[0], 1)
        kept = np.linspace(0.01, distance[-1], max(self._settings["MAX_IV_POINTS"] * 2 // 3, 2))
        return (
            np.interp(kept, distance, ch0).round().clip(0, 4095).astype(int).tolist(),
            np.interp(kept, distance, ch1).round().clip(self._floor, 4095).astype(int).tolist(),
        )

    def _sweep(self) -> list[str]:
        self.sweep_times = [*self.sweep_times[-1:], time.monotonic()]
        # The real sketch never takes the noise floor back off its threshold either.
        self._settings["MIN_ISC_ADC"] += self._floor
        ch0, ch1 = self._counts()
        voc, isc = ch0[-1] if ch0[-1] >= 10 else 0, ch1[0]
        stable = bool(voc) and isc > self._settings["MIN_ISC_ADC"]
        bandgap = (self._eeprom.get(56, 0) / 1e6 or _BANDGAP) * 1024 / self._supply
        points = list(zip(ch0, ch1, strict=True)) if stable else [(3, isc if voc else self._floor)]
        return [
            f"Bandgap total ADC: {round(bandgap * 1000)} iterations: 1000",
            *(["Polling for stable Isc timed out"] if voc and not stable else []),
            *self._sensors(),
            f"CH1 ADC noise floor (min):{self._floor}",
            f"CH1 ADC noise floor (max):{self._floor}",
            f"EMR Isc stable: 0  SSR Isc stable: {stable:d}",
            *(f"Isc stable point {k}: {ch0[0]},{isc}" for k in (1, 2, 3) if stable),
            f"Isc CH0:0 CH1:{isc if stable else 0}",
            *(f"{k} CH0:{v} CH1:{i}" for k, (v, i) in enumerate(points)),
            f"Voc CH0:{voc} CH1:{self._floor}",
            f"Isc poll loops: {3 if stable else 5000 if voc else 0}",
            f"Number of measurements: {2 * len(points)}",
            f"Number of recorded points: {len(points)}",
            "i_scale: 3",
            "v_scale: 8",
            "min_manhattan_distance: 140",
            f"Elapsed usecs: {130 * len(points)}",
            "Time (usecs) per i/v reading: 65.00",
            "Output complete",
        ]

    def _sensors(self) -> list[str]:
        lines = []
        if self._irradiance:
            lines.append("ADS1115 (pyranometer temp sensor) raw value: 12000")
            lines.append(
                f"ADS1115 (pyranometer photodiode) raw value: {round(self._irradiance() / 4.3 * 64)}"
            )
        for k, source in enumerate(self._temperatures, 1):
            lines.append(f"Temperature at sensor #{k} is {source():.2f} degrees Celsius")
        return lines
