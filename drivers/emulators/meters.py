"""Modbus meters. Each takes callables for W/m² or °C; a temperature of NaN is a broken probe."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from drivers.emulators.modbus import Slave, words
from drivers.meters.weather import resistance

Signal: TypeAlias = Callable[[], float]


def imt_cell(irradiance: Signal, temperature: Signal, external: Signal | None = None) -> Slave:
    def encodings(source: Signal | None) -> tuple[int, int, int]:
        if source is None:
            return 0, 0, 0
        celsius = source()
        tenths = 0x7FFF if math.isnan(celsius) else round(celsius * 10)
        return min(max(tenths + 250, 0), 1000), tenths + 1000, tenths

    def registers() -> dict[int, int]:
        cell, probe = encodings(temperature), encodings(external)
        light = round(min(max(irradiance(), 0), 1500) * 10)
        return dict(enumerate([light, cell[0], probe[0], 0, 0, cell[1], probe[1], cell[2], probe[2]]))

    return Slave(registers, functions=[4])


def _pt100(source: Signal) -> tuple[int, int]:
    celsius = source()
    # What a real module shows for a broken probe is unknown. A plausible temperature is the hardest case.
    return (0, 0xFFFF) if math.isnan(celsius) else (round(celsius * 10), round(resistance(celsius) * 10))


def pta9b01(temperature: Signal) -> Slave:
    return Slave(lambda: dict(enumerate([*_pt100(temperature), 1, 3, 0, 0, 0])), functions=[3])


def pta8c04(temperatures: Sequence[Signal]) -> Slave:
    def registers() -> dict[int, int]:
        found = {}
        for k in range(4):
            found[k], found[32 + k] = _pt100(temperatures[k] if k < len(temperatures) else lambda: math.nan)
        return found

    return Slave(registers, functions=[3])


def kipp_zonen_smp(irradiance: Signal, scale: int = 0, status: int = 0, mode: int = 1) -> Slave:
    def registers() -> dict[int, int]:
        value = round(irradiance() * 10.0**scale)
        return dict(enumerate([633, 100, mode, status, scale, value, value, 0, 248, 234]))

    return Slave(registers)


def hukseflux(irradiance: Signal, unit: int = 1, pv_model: bool = False) -> Slave:
    def registers() -> dict[int, int]:
        value = round(irradiance() * 100)
        table = words("HHiihHHHi", unit, 5, value, value, 2500, 1000, 100, 100, value * 100)
        return dict(enumerate(table, 0x1000 if pv_model else 0))

    return Slave(registers, max_registers=5)


def eko_s_series(irradiance: Signal) -> Slave:
    return Slave(lambda: dict(enumerate(words("HHf8xf", 0x0110, 0, irradiance(), 25.0))))
