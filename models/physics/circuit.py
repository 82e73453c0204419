"""Cells, diodes and wires as piecewise linear curves, and their connection in series and in parallel.

Each curve here reaches far into both reverse quadrants, so that any two can be joined by adding their
voltages, or currents, on the union of their nodes. That is exact and needs no iteration.
"""

import math
from collections.abc import Sequence

import numpy as np

from models.curves.curve import Curve
from models.physics.module import Diode, Module
from models.types import Floats

_FAR = 1e5  # A or V: beyond anything an array does
WIRE = Curve(np.array([-1e-4, 1e-4]), np.array([_FAR, -_FAR]))

# Junction voltages at which a cell is evaluated: in reverse as a share of the breakdown voltage, then as a
# share of the way to the knee, then in units of `a` around Voc, close enough for 0.01 % in voltage.
_REVERSE = np.concatenate([1 - np.geomspace(0.004, 0.5, 18), [0.35, 0.2, 0.1, 0.03]])
_FLAT = np.linspace(0.0, 0.8, 5)
_KNEE = np.concatenate([np.arange(-11, -4.6, 0.4), np.arange(-4.5, 0.4, 0.1), np.arange(0.5, 4.1, 0.35)])
_FORWARD_VOLTAGE = np.concatenate([np.zeros(len(_FLAT)), _KNEE])
_FORWARD_SHARE = np.concatenate([_FLAT, np.ones(len(_KNEE))])


def forward_junction(diode: Diode) -> tuple[Floats, Floats]:
    """Return a module's junction voltages [V] from zero to past Voc, and the current [A] lost at each."""
    voc = max(math.log1p(diode.photocurrent / diode.saturation_current), 12.0)
    knee = np.where(_FORWARD_SHARE < 1, _FORWARD_SHARE * (voc - 11), _FORWARD_VOLTAGE + voc)
    junction = knee * diode.ideality
    return junction, diode.saturation_current * np.expm1(knee) + junction * diode.shunt_siemens


class Cell:
    """The cell of a module in one weather."""

    def __init__(self, module: Module, diode: Diode) -> None:
        cells, breakdown = module.datasheet.series_cells, module.breakdown
        forward, lost = forward_junction(diode)
        reverse = _REVERSE * breakdown.voltage
        avalanche = module.datasheet.isc * breakdown.factor * _REVERSE * (1 - _REVERSE) ** -breakdown.exponent
        gained = np.minimum(avalanche - reverse * cells * diode.shunt_siemens, _REVERSE * _FAR / 2)
        self._junction = np.concatenate(
            [[breakdown.voltage], reverse, forward / cells, [forward[-1] / cells]]
        )
        self._lost = np.concatenate([[-_FAR], -gained, lost, [_FAR]])
        self._photocurrent = diode.photocurrent
        self._ohms = max(diode.series_ohms / cells, 1e-6)

    def lit(self, share: float) -> Curve:
        """Return the cell's curve under this share of the irradiance."""
        current = self._photocurrent * share - self._lost
        return Curve(self._junction - current * self._ohms, current)


def voltage_at(curve: Curve, current: Floats) -> Floats:
    return np.interp(-current, -curve.current, curve.voltage)


def _current_at(curve: Curve, voltage: Floats) -> Floats:
    return np.interp(voltage, curve.voltage, curve.current)


def in_series(parts: Sequence[tuple[Curve, float]]) -> Curve:
    """Join so many of each curve end to end."""
    if not parts:
        return WIRE
    if len(parts) == 1:
        return parts[0][0].scaled(parts[0][1], 1.0)
    current = _union([curve.current for curve, _ in parts])[::-1]
    voltage = np.zeros(len(current))
    for curve, count in parts:
        voltage += count * voltage_at(curve, current)
    return Curve(voltage, current)


def in_parallel(parts: Sequence[tuple[Curve, float]]) -> Curve:
    """Join so many of each curve side by side."""
    if len(parts) == 1:
        return parts[0][0].scaled(1.0, parts[0][1])
    voltage = _union([curve.voltage for curve, _ in parts])
    current = np.zeros(len(voltage))
    for curve, count in parts:
        current += count * _current_at(curve, voltage)
    return Curve(voltage, current)


def bypassed(curve: Curve, drop: float) -> Curve:
    """Put a diode that conducts from `drop` volts across the curve."""
    first = curve.voltage.searchsorted(-drop, side="right")
    onset = np.interp(-drop, curve.voltage, curve.current)
    return Curve(
        np.concatenate([[-drop - 1, -drop], curve.voltage[first:]]),
        np.concatenate([[onset + _FAR, onset], curve.current[first:]]),
    )


def blocked(curve: Curve) -> Curve:
    """Put an ideal blocking diode in series with the curve."""
    last = np.count_nonzero(curve.current > 0)
    voc = voltage_at(curve, np.zeros(1))
    return Curve(
        np.concatenate([curve.voltage[:last], voc, [_FAR]]),
        np.concatenate([curve.current[:last], [0.0, -1e-9]]),
    )


def bridged(first: tuple[Curve, Curve], second: tuple[Curve, Curve], ohms: float) -> Curve:
    """Join two strings, each given as its lower and upper part, through a resistor between the parts."""
    shorted = in_series([(in_parallel([(a, 1), (b, 1)]), 1) for a, b in zip(first, second, strict=True)])
    if ohms == 0:
        return shorted
    # A resistor makes it a bridge circuit, which no series and parallel steps reduce.
    from scipy.optimize.elementwise import find_root  # here, since the daemon has no room for it

    (low, high), (other_low, other_high) = first, second
    extremes = [shorted] + [in_series([(a, 1), (b, 1)]) for a, b in (first, second)]
    voc = max(voltage_at(curve, np.zeros(1))[0] for curve in extremes)
    voltage = np.linspace(-0.01, 1.01, 150) * voc

    def currents(node: Floats, voltage: Floats) -> tuple[Floats, Floats]:
        """Return the currents at both terminals, given the voltage where the resistor leaves `first`."""
        below, above = _current_at(low, node), _current_at(high, voltage - node)
        other = node - (below - above) * ohms
        return below + _current_at(other_low, other), above + _current_at(other_high, voltage - other)

    found = find_root(lambda *at: np.subtract(*currents(*at)), (-2 * voc, 3 * voc), args=(voltage,))
    # Across a bare wire even the last digit of a voltage is amperes, so the bracket's ends are interpolated.
    (left, right), (surplus, deficit) = (currents(end, voltage)[1] for end in found.bracket), found.f_bracket
    return Curve(voltage, left + (right - left) * surplus / (surplus - deficit))


def first_quadrant(curve: Curve) -> Curve:
    """Return the part from short circuit to open circuit."""
    inside = (curve.voltage > 0) & (curve.current > 0)
    isc = np.interp(0.0, curve.voltage, curve.current)
    voc = np.interp(0.0, -curve.current, curve.voltage)
    return Curve(
        np.concatenate([[0.0], curve.voltage[inside], [max(voc, 0.0)]]),
        np.concatenate([[max(isc, 0.0)], curve.current[inside], [0.0]]),
    )


def _union(nodes: list[Floats]) -> Floats:
    merged = np.concatenate(nodes)
    merged.sort(kind="stable")  # the runs are in order already
    distinct: Floats = merged[np.concatenate([[True], merged[1:] > merged[:-1]])]
    return distinct
