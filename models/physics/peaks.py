"""An array's maximum power point in any weather, from a table: a log has far too many rows to solve each."""

import math
from functools import lru_cache
from typing import TypeVar

from models.curves.keypoints import maximum_power_point
from models.physics.array import Array, healthy_curve
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE
from models.types import Floats

# Between nodes so far apart, in ln(irradiance) and in K, straight lines are within 0.1 % of the solution.
_LIGHT_STEP, _HEAT_STEP = 0.25, 15.0
# A roof's cells where there is no probe: as warm as mild air, and this much warmer for each W/m².
_USUAL_AIR, _USUAL_HEATING = 22.0, 0.027

_Light = TypeVar("_Light", float, Floats)


def usual_temperature(irradiance: _Light) -> _Light:
    """Return the cell temperature [°C] to reckon with where none is measured. The season moves it by 20 K."""
    return _USUAL_AIR + _USUAL_HEATING * irradiance


class PeakTable:
    """Its nodes are solved when first needed."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._nodes: dict[tuple[int, int], tuple[float, float]] = {}
        self._cells: dict[tuple[int, int], tuple[float, ...]] = {}
        self.vmp, self.imp = self._node(0, 0)[0], self._node(0, 0)[1] * STC_IRRADIANCE  # at STC
        self.volts_per_kelvin = (self._node(-2, 1)[0] - self._node(-2, 0)[0]) / _HEAT_STEP  # in usual light

    def at(self, irradiance: float, temperature: float) -> tuple[float, float]:
        """Return Vmp [V] and Imp [A] at a positive irradiance [W/m²] and a temperature [°C]."""
        x, y = (
            math.log(irradiance / STC_IRRADIANCE) / _LIGHT_STEP,
            (temperature - STC_TEMPERATURE) / _HEAT_STEP,
        )
        column, row = math.floor(x), math.floor(y)
        x, y = x - column, y - row
        v00, i00, v10, i10, v01, i01, v11, i11 = self._cells.get((column, row)) or self._cell(column, row)
        volts = (v00 + (v10 - v00) * x) * (1 - y) + (v01 + (v11 - v01) * x) * y
        amps = (i00 + (i10 - i00) * x) * (1 - y) + (i01 + (i11 - i01) * x) * y
        return volts, amps * irradiance

    def irradiance_of(self, current: float) -> float:
        """Return the irradiance [W/m²] that a current at the maximum power point implies, within 3 %."""
        return STC_IRRADIANCE * current / self.imp

    def _cell(self, column: int, row: int) -> tuple[float, ...]:
        corners = (self._node(column + right, row + up) for up in (0, 1) for right in (0, 1))
        cell = self._cells[column, row] = tuple(value for corner in corners for value in corner)
        return cell

    def _node(self, column: int, row: int) -> tuple[float, float]:
        """Return Vmp, and Imp for each W/m²."""
        if (column, row) not in self._nodes:
            irradiance = STC_IRRADIANCE * math.exp(column * _LIGHT_STEP)
            curve = healthy_curve(self._array, irradiance, STC_TEMPERATURE + row * _HEAT_STEP)
            vmp, imp = maximum_power_point(curve)
            # A hot module may have no voltage left in the dark, and both are divided by.
            self._nodes[column, row] = max(vmp, 1e-9), max(imp / irradiance, 1e-12)
        return self._nodes[column, row]


@lru_cache(maxsize=64)
def peak_table(array: Array) -> PeakTable:
    """Return the table of an array, which equal arrays share."""
    return PeakTable(array)
