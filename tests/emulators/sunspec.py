"""A SunSpec inverter, with optional inputs and weather sensors."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from drivers.emulators.meters import Signal
from drivers.emulators.modbus import Slave, words

PointSource: TypeAlias = Callable[[], tuple[float, float, int]]  # volts, amps and the state: 4 is tracking
_NO_U16, _NO_S16 = 0xFFFF, 0x8000
_SIGNED_IN_103 = (6, 13, 14, 15, 17, 18, 19, 20, 21, 22, 23, 26, 28, 30, 31, 32, 33, 34, 35, 36, 37)


def _scaled(value: float, per_unit: float, missing: int = _NO_U16) -> int:
    return missing if math.isnan(value) else round(value * per_unit)


def _common() -> list[int]:
    return [1, 66, *words("32s32s16s16s32s", b"ivwatch", b"emulator", b"", b"1", b"0001"), 1, _NO_S16]


def _integer_inverter(model: int, volts: float, amps: float, state: int) -> list[int]:
    block = [model, 50, *(_NO_S16 if offset in _SIGNED_IN_103 else _NO_U16 for offset in range(2, 52))]
    block[24:26] = [0, 0]
    block[27:33] = [_scaled(amps, 100), -2, _scaled(volts, 10), -1, _scaled(volts * amps, 0.1, _NO_S16), 1]
    block[38] = state
    return block


def _float_inverter(model: int, volts: float, amps: float, state: int) -> list[int]:
    block = [model, 60, *words("23f", *[math.nan] * 23), state, *[_NO_U16] * 13]
    block[34:40] = words("3f", amps, volts, volts * amps)
    return block


def _inputs(sources: Sequence[PointSource]) -> list[int]:
    block = [160, 8 + 20 * len(sources), -2, -1, 1, _NO_S16, 0, 0, len(sources), _NO_U16]
    for k, source in enumerate(sources, 1):
        volts, amps, state = source()
        block += [k, *words("16s", f"String {k}".encode())]
        block += [_scaled(amps, 100), _scaled(volts, 10), _scaled(volts * amps, 0.1)]
        block += [0, 0, _NO_U16, _NO_U16, _NO_S16, state, 0, 0]
    return block


class SunSpecInverter(Slave):
    """`model` is 101 to 103 or 111 to 113. A NaN is served as "not implemented"."""

    def __init__(
        self,
        point: PointSource,
        inputs: Sequence[PointSource] = (),
        irradiance: Signal | None = None,
        temperature: Signal | None = None,
        model: int = 103,
        base: int = 40_000,
    ) -> None:
        def registers() -> dict[int, int]:
            inverter = _float_inverter if model > 110 else _integer_inverter
            chain = [*words("4s", b"SunS"), *_common(), *inverter(model, *point())]
            if inputs:
                chain += _inputs(inputs)
            if irradiance:
                chain += [302, 5, _NO_U16, _scaled(irradiance(), 1), _NO_U16, _NO_U16, _NO_U16]
            if temperature:
                chain += [303, 1, _scaled(temperature(), 10, _NO_S16)]
            return dict(enumerate([*chain, 0xFFFF, 0], base))

        super().__init__(registers, functions=[3])
