"""The curve of an array of strings, modules and bypass groups, under any faults."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from models.curves.curve import Curve
from models.physics import circuit
from models.physics.faults import HEALTHY, Faults, Shade
from models.physics.module import Module

_DARKEST = 1e-3  # W/m²
_Runs: TypeAlias = list[tuple[Curve, float]]  # a string from its negative end: so many of each group


@dataclass(frozen=True)
class Array:
    """Equal strings of one module type, in parallel."""

    module: Module
    modules_per_string: int
    strings: int
    blocking_diodes: bool = False

    @property
    def groups_per_string(self) -> int:
        return self.modules_per_string * self.module.datasheet.groups

    @property
    def rated_ohms(self) -> float:
        """Vmp/Imp at STC: the scale against which a resistance is large or small."""
        sheet = self.module.datasheet
        return sheet.vmp * self.modules_per_string / (sheet.imp * self.strings)


def simulate(
    array: Array, irradiance: float, temperature: float, faults: Faults = HEALTHY, points: int = 200
) -> Curve:
    """Return the curve at evenly spaced voltages from 0 to Voc, at an irradiance [W/m²] and temperature [°C].

    Raises ValueError for a fault that this array cannot have.
    """
    return Simulator(array, irradiance, temperature).curve(faults).resampled(points)


def healthy_curve(array: Array, irradiance: float, temperature: float) -> Curve:
    """Return the curve without faults, which is explicit in the junction voltage and so is quick."""
    diode = array.module.at(max(irradiance, _DARKEST), temperature)
    junction, lost = circuit.forward_junction(diode)
    current = diode.photocurrent - lost
    voltage = junction - current * diode.series_ohms
    return circuit.first_quadrant(Curve(voltage * array.modules_per_string, current * array.strings))


class Simulator:
    """One array in one weather, for trying many faults."""

    def __init__(self, array: Array, irradiance: float, temperature: float) -> None:
        self._array = array
        self._sheet = array.module.datasheet
        self._cell = circuit.Cell(array.module, array.module.at(max(irradiance, _DARKEST), temperature))
        self._group_cells = self._sheet.series_cells / self._sheet.groups
        self._clear = self._lit_group(1.0)

    def curve(self, faults: Faults) -> Curve:
        """Return the curve from 0 V to Voc, with its nodes closest where it bends."""
        _check(self._array, faults)
        live = self._array.strings - faults.open_strings
        if live == 0:
            return Curve(np.zeros(2), np.zeros(2))
        light = 1 - faults.current_loss
        clear = self._clear if light == 1 else self._lit_group(light)
        parts = []
        singles = list(range(live))
        if (bridge := faults.bridge) and bridge.start[0] < live and bridge.end[0] < live:
            ends = [self._split(faults, clear, *end) for end in (bridge.start, bridge.end)]
            parts.append((circuit.bridged(ends[0], ends[1], bridge.ohms), 1))
            singles = [string for string in singles if string not in (bridge.start[0], bridge.end[0])]
        # Strings with equal faults are solved once.
        alike = Counter(_faults_of(faults, string) for string in singles)
        parts += [(self._joined(self._runs(*own, clear, light)), count) for own, count in alike.items()]
        curve = circuit.in_parallel(parts)
        current = curve.current - curve.voltage / faults.shunt_ohms
        return circuit.first_quadrant(Curve(curve.voltage - current * faults.series_ohms, current))

    def _lit_group(self, light: float) -> Curve:
        return self._with_diode(self._cell.lit(light).scaled(self._group_cells, 1.0))

    def _with_diode(self, cells: Curve) -> Curve:
        return circuit.bypassed(cells, self._array.module.bypass_drop) if self._sheet.bypass_diodes else cells

    def _shaded_group(self, shade: Shade, light: float) -> Curve:
        dim = self._group_cells if shade.cells is None else min(shade.cells, self._group_cells)
        parts = [(self._cell.lit(light * (1 - shade.depth)), dim)]
        if dim < self._group_cells:
            parts.append((self._cell.lit(light), self._group_cells - dim))
        cells = circuit.in_series(parts)
        if shade.one_half and self._sheet.half_cut:
            other_half = self._cell.lit(light).scaled(self._group_cells, 1.0)
            cells = circuit.in_parallel([(cells, 0.5), (other_half, 0.5)])
        return cells if shade.bypass_open else self._with_diode(cells)

    def _runs(self, shades: tuple[Shade, ...], shorted: float, clear: Curve, light: float) -> _Runs:
        groups = self._sheet.groups
        runs = [(self._shaded_group(shade, light), shade.modules * groups) for shade in shades]
        if shorted:
            runs.append((circuit.WIRE, shorted * groups))
        rest = self._array.groups_per_string - sum(count for _, count in runs)
        return [*runs, (clear, rest)] if rest > 1e-9 else runs

    def _joined(self, runs: _Runs) -> Curve:
        string = circuit.in_series(runs)
        return circuit.blocked(string) if self._array.blocking_diodes else string

    def _split(self, faults: Faults, clear: Curve, string: int, modules: float) -> tuple[Curve, Curve]:
        """Return the parts of a string below and above a point; a blocking diode is at the top."""
        lower, upper = [], []
        room = modules * self._sheet.groups
        for group, count in self._runs(*_faults_of(faults, string), clear, 1 - faults.current_loss):
            below = min(count, room)
            room -= below
            if below > 0:
                lower.append((group, below))
            if count > below:
                upper.append((group, count - below))
        return circuit.in_series(lower), self._joined(upper)


def _faults_of(faults: Faults, string: int) -> tuple[tuple[Shade, ...], float]:
    """Return a string's shades, without the string's number, and its shorted modules."""
    shades = tuple(
        Shade(shade.modules, shade.depth, 0, shade.cells, shade.one_half, shade.bypass_open)
        for shade in faults.shades
        if shade.string == string
    )
    return shades, sum(short.modules for short in faults.shorts if short.string == string)


def _check(array: Array, faults: Faults) -> None:
    used = [0.0] * array.strings
    for fault in faults.shades + faults.shorts:
        _require("a fault's string", fault.string, array.strings - 1)
        _require("a fault's modules", fault.modules, array.modules_per_string)
        used[fault.string] += fault.modules
    _require("the shaded and shorted modules of a string", max(used), array.modules_per_string)
    for shade in faults.shades:
        _require("a shade's depth", shade.depth, 1)
    _require("open_strings", faults.open_strings, array.strings)
    _require("current_loss", faults.current_loss, 1)
    _require("series_ohms", faults.series_ohms, math.inf)
    if not faults.shunt_ohms > 0:
        raise ValueError(f"shunt_ohms must be positive, not {faults.shunt_ohms}")
    if bridge := faults.bridge:
        _require("a bridge's ohms", bridge.ohms, math.inf)
        for string, modules in (bridge.start, bridge.end):
            _require("a bridge's string", string, array.strings - 1)
            _require("a bridge's place in the string", modules, array.modules_per_string)
        if bridge.start[0] == bridge.end[0]:
            raise ValueError("a bridge joins two different strings; within one string it is a short")


def _require(what: str, value: float, most: float) -> None:
    if not 0 <= value <= most + 1e-9:
        raise ValueError(f"{what} must be from 0 to {most}, not {value}")
