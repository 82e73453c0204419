"""The demo's Modbus meters. Each takes callables for W/m² or °C; a temperature of NaN is a broken probe."""

import math
from collections.abc import Callable
from typing import TypeAlias

from drivers.emulators.modbus import Slave
from drivers.meters.weather import rtd_resistance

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


def pt100_registers(source: Signal) -> tuple[int, int]:
    """Return tenths of a degree, and tenths of an ohm."""
    celsius = source()
    # What a real module shows for a broken probe is unknown. A plausible temperature is the hardest case.
    return (0, 0xFFFF) if math.isnan(celsius) else (round(celsius * 10), round(rtd_resistance(celsius) * 10))


def pta9b01(temperature: Signal) -> Slave:
    return Slave(lambda: dict(enumerate([*pt100_registers(temperature), 1, 3, 0, 0, 0])), functions=[3])
