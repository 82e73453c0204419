"""What an operating point is set against. Each witness gives one deviation: ln(measured / expected)."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from models.diagnosis.types import Measurement, Sister
from models.physics.peaks import PeakTable, usual_temperature

Quantity: TypeAlias = Literal["voltage", "current"]
# One point, or an hour's medians: the light [W/m²], the output as a share of the rating, and the deviations
Sample: TypeAlias = tuple[float | None, ...]

LIGHT, OUTPUT, ALONE, PROBE, SENSOR, FIRST_SISTER = range(6)
MOST_SISTERS = 3  # enough for a vote
WIDTH = FIRST_SISTER + 2 * MOST_SISTERS

# Voltages are compared only while the currents agree this well: shade and clipping raise a string's voltage.
_SAME_CURRENT = 0.2


@dataclass(frozen=True)
class Witness:
    """All sizes are deviations. They leave room above what the sound plants of `benchmarks.plants` do."""

    quantity: Quantity
    words: str  # ends "the voltage was 10 % below ..."
    scatter: float  # of a sound array's hours, until its own is learnt; a third of it is the least believed
    day_scatter: float  # likewise, of whole days
    step: float  # the least sudden drop that is a fault
    drift: float  # the least drop from the array's best weeks
    misfit: float  # the least drop from the datasheet, which may be the wrong one


# Without a probe the weather moves the voltage by 0.4 % a kelvin, so the best weeks were only the coldest.
_ALONE = Witness("voltage", "what its current leads one to expect", 0.025, 0.03, 0.038, math.inf, 0.18)
_PROBE = Witness("voltage", "what the temperature leads one to expect", 0.015, 0.012, 0.025, 0.04, 0.18)
_SENSOR = Witness("current", "what the irradiance leads one to expect", 0.06, 0.04, 0.12, 0.18, 0.30)
_SISTER_VOLTAGE = Witness("voltage", "what its sisters lead one to expect", 0.012, 0.008, 0.02, 0.028, 0.13)
_SISTER_CURRENT = Witness("current", "what its sisters lead one to expect", 0.03, 0.018, 0.06, 0.08, 0.20)
# A sister of the same module and layout shares the datasheet's errors, so less of a misfit is a fault.
TWIN_MISFIT: dict[Quantity, float] = {"voltage": 0.045, "current": 0.13}

WITNESSES: dict[int, Witness] = {ALONE: _ALONE, PROBE: _PROBE, SENSOR: _SENSOR} | {
    column: (_SISTER_VOLTAGE, _SISTER_CURRENT)[(column - FIRST_SISTER) % 2]
    for column in range(FIRST_SISTER, WIDTH)
}


def sample_of(
    point: Measurement, table: PeakTable, sisters: tuple[str, ...], least_light: float
) -> Sample | None:
    """Set a point that gives power against each witness; None in less light. `sisters` has their keys."""
    voltage, current = abs(point.voltage.item()), abs(point.current.item())
    own, irradiance = table.irradiance_of(current), point.reading("irradiance")
    beside = {sister.key: sister for sister in point.sisters if sister.voltage > 0 and sister.current > 0}
    light = irradiance
    if light is None:
        # Not its own light where there is another, or a loss of current would move it to a dimmer bin.
        currents = sorted(
            each.power / table.vmp if each.optimisers else each.current for each in beside.values()
        )
        light = table.irradiance_of(currents[len(currents) // 2]) if currents else own
    if light < least_light:
        return None
    row: list[float | None] = [light // 1, voltage * current / (table.vmp * table.imp) * 1e4 // 1 / 1e4]
    temperature = point.reading("temperature")
    for heat in (usual_temperature(own), temperature):
        row.append(None if heat is None or point.optimisers else _deviation(voltage, table.at(own, heat)[0]))
    heat = usual_temperature(light) if temperature is None else temperature
    row.append(None if irradiance is None else _deviation(current, table.at(irradiance, heat)[1]))
    for key in sisters:
        row += (
            _against(beside[key], voltage, current, bool(point.optimisers)) if key in beside else (None, None)
        )
    return (*row, *(None,) * (WIDTH - len(row)))


def _against(sister: Sister, voltage: float, current: float, optimisers: bool) -> tuple[float | None, float]:
    if optimisers or sister.optimisers:
        return None, _deviation(voltage * current, sister.power)
    amps = _deviation(current, sister.current)
    return _deviation(voltage, sister.voltage) if abs(amps) < _SAME_CURRENT else None, amps


def _deviation(measured: float, expected: float) -> float:
    return (math.log(measured / expected) * 1e4 + 0.5) // 1 / 1e4  # short to store, and quicker than round()
