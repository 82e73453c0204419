"""Decodes SunSpec models. A model is its registers from the id on, so offsets are those of the standard."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.mapped.registers import unpack
from drivers.readings import OperatingPoint

INTEGER_INVERTERS, FLOAT_INVERTERS = (101, 102, 103), (111, 112, 113)
INPUTS, IRRADIANCE, MODULE_TEMPERATURE = 160, 302, 303
INPUTS_HEADER, INPUT_SIZE = 10, 20
_TRACKING = 4
_KNOWN_STATES = range(1, 10)
_MISSING = {"u16": 0xFFFF, "s16": 0x8000}
_LIMITS = {"volts": 2000.0, "amps": 20_000.0}


@dataclass(frozen=True)
class Input:
    """One DC input of model 160."""

    id: int | None
    name: str
    point: OperatingPoint


def value(model: Sequence[int], offset: int, kind: str, scale_at: int | None = None) -> float:
    """Return a point, or NaN if it or its scale factor is not implemented or lies beyond the model."""
    words = model[offset : offset + (2 if kind == "f32" else 1)]
    if offset + (kind == "f32") >= len(model) or words[0] == _MISSING.get(kind):
        return math.nan
    exponent = 0.0 if scale_at is None else value(model, scale_at, "s16")
    return round(unpack(words, kind) * math.pow(10, exponent), 9) if abs(exponent) <= 10 else math.nan


def inverter_point(model: Sequence[int]) -> OperatingPoint:
    """Return the DC side of models 101 to 103 and 111 to 113."""
    if model[0] in FLOAT_INVERTERS:
        amps, volts, watts = (value(model, offset, "f32") for offset in (34, 36, 38))
        return _point(volts, amps, watts, value(model, 48, "u16"))
    amps, volts, watts = value(model, 27, "u16", 28), value(model, 29, "u16", 30), value(model, 31, "s16", 32)
    return _point(volts, amps, watts, value(model, 38, "u16"))


def inputs(model: Sequence[int]) -> list[Input]:
    """Return the inputs of model 160: as many as its length holds."""
    found = []
    for start in range(INPUTS_HEADER, len(model) - INPUT_SIZE + 1, INPUT_SIZE):
        amps, volts, watts = (value(model, start + 9 + k, "u16", 2 + k) for k in range(3))
        name = b"".join(word.to_bytes(2) for word in model[start + 1 : start + 9]).partition(b"\0")[0]
        found.append(
            Input(
                None if model[start] == _MISSING["u16"] else model[start],
                "".join(filter(str.isprintable, name.decode(errors="replace"))).strip(),
                _point(volts, amps, watts, value(model, start + 17, "u16")),
            )
        )
    return found


def plane_irradiances(model: Sequence[int]) -> list[float]:
    """Return the plane-of-array values of model 302, one to a group of five."""
    return [value(model, offset, "u16") for offset in range(3, len(model), 5)]


def module_temperatures(model: Sequence[int]) -> list[float]:
    return [value(model, offset, "s16") / 10 for offset in range(2, len(model))]


def _point(volts: float, amps: float, watts: float, state: float) -> OperatingPoint:
    # Each of the three is optional, and any two give the third.
    if math.isnan(amps) and volts > 0:
        amps = watts / volts
    elif math.isnan(volts) and amps > 0:
        volts = watts / amps
    return OperatingPoint(
        volts if abs(volts) <= _LIMITS["volts"] else math.nan,
        amps if abs(amps) <= _LIMITS["amps"] else math.nan,
        state == _TRACKING if state in _KNOWN_STATES else None,
    )
