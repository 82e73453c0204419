"""The Modbus meters that the demo does not use. Each takes callables for W/m² or °C."""

import math

from drivers.emulators.meters import pt100_registers
from drivers.emulators.modbus import Slave, words


def pta8c04(temperatures):
    def registers():
        found = {}
        for k in range(4):
            found[k], found[32 + k] = pt100_registers(
                temperatures[k] if k < len(temperatures) else lambda: math.nan
            )
        return found

    return Slave(registers, functions=[3])


def kipp_zonen_smp(irradiance, scale=0, status=0, mode=1):
    def registers():
        value = round(irradiance() * 10.0**scale)
        return dict(enumerate([633, 100, mode, status, scale, value, value, 0, 248, 234]))

    return Slave(registers)


def hukseflux(irradiance, unit=1, pv_model=False):
    def registers():
        value = round(irradiance() * 100)
        table = words("HHiihHHHi", unit, 5, value, value, 2500, 1000, 100, 100, value * 100)
        return dict(enumerate(table, 0x1000 if pv_model else 0))

    return Slave(registers, max_registers=5)


def eko_s_series(irradiance):
    return Slave(lambda: dict(enumerate(words("HHf8xf", 0x0110, 0, irradiance(), 25.0))))
