"""The curve of an array of strings, modules and bypass groups, under any faults."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from models.curves.curve import Curve
from models.physics import circuit
from models.physics.faults import HEALTHY, Faults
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
    cable_ohms: float = 0.0  # out and back, between the array and where it is measured

    @property
    def groups_per_string(self) -> int:
        return self.modules_per_string * self.module.datasheet.groups

    @property
    def rated_power(self) -> float:
        """The datasheet's Pmp [W] of all modules together."""
        return self.module.datasheet.pmp * self.modules_per_string * self.strings

    @property
    def rated_ohms(self) -> float:
        """Vmp/Imp at STC: the scale against which a resistance is large or small."""
        sheet = self.module.datasheet
        return sheet.vmp * self.modules_per_string / (sheet.imp * self.strings)


class _Cover(NamedTuple):
    """What a shade does to each bypass group under it."""

    depth: float = 0.0
    cells: float | None = None
    one_half: bool = False
    bypass_open: bool = False


class _String(NamedTuple):
    """The faults of one string."""

    shades: tuple[tuple[_Cover, float], ...]  # each with its modules
    shorted: float
    lit: float  # the share of the irradiance that reaches it

    @classmethod
    def of(cls, faults: Faults, number: int) -> "_String":
        own = (shade for shade in faults.shades if shade.string == number and shade.modules > 0)
        return cls(
            tuple((_Cover(s.depth, s.cells, s.one_half, s.bypass_open), s.modules) for s in own),
            sum(short.modules for short in faults.shorts if short.string == number),
            1 - faults.current_loss,
        )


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
    voltage = (junction - current * diode.series_ohms) * array.modules_per_string
    current = current * array.strings
    return circuit.first_quadrant(Curve(voltage - current * array.cable_ohms, current))


class Simulator:
    """One array in one weather, for trying many faults. It keeps every part that it has solved."""

    def __init__(self, array: Array, irradiance: float, temperature: float) -> None:
        self._array = array
        self._sheet = array.module.datasheet
        self._cell = circuit.Cell(array.module, array.module.at(max(irradiance, _DARKEST), temperature))
        self._group_cells = self._sheet.series_cells / self._sheet.groups
        self._groups: dict[tuple[_Cover, float], Curve] = {}
        self._strings: dict[_String, Curve] = {}

    def curve(self, faults: Faults) -> Curve:
        """Return the curve from 0 V to Voc, with its nodes closest where it bends."""
        _check(self._array, faults)
        strings = [_String.of(faults, number) for number in range(self._array.strings - faults.open_strings)]
        if not strings:
            return Curve(np.zeros(2), np.zeros(2))
        alike, parts = Counter(strings), []
        if (bridge := faults.bridge) and max(bridge.start[0], bridge.end[0]) < len(strings):
            first, second = (self._split(strings[number], at) for number, at in (bridge.start, bridge.end))
            parts.append((circuit.bridged(first, second, bridge.ohms), 1))
            alike -= Counter([strings[bridge.start[0]], strings[bridge.end[0]]])
        for string, count in alike.items():
            if string not in self._strings:
                self._strings[string] = self._joined(self._runs(string))
            parts.append((self._strings[string], count))
        curve = circuit.in_parallel(parts)
        current = curve.current - curve.voltage / faults.shunt_ohms
        ohms = self._array.cable_ohms + faults.series_ohms
        return circuit.first_quadrant(Curve(curve.voltage - current * ohms, current))

    def _group(self, cover: _Cover, lit: float) -> Curve:
        if (cover, lit) in self._groups:
            return self._groups[cover, lit]
        dim = self._group_cells if cover.cells is None else min(cover.cells, self._group_cells)
        parts = [(self._cell.lit(lit * (1 - cover.depth)), dim)]
        if dim < self._group_cells:
            parts.append((self._cell.lit(lit), self._group_cells - dim))
        group = circuit.in_series(parts)
        if cover.one_half and self._sheet.half_cut:
            other_half = self._cell.lit(lit).scaled(self._group_cells, 1.0)
            group = circuit.in_parallel([(group, 0.5), (other_half, 0.5)])
        if self._sheet.bypass_diodes and not cover.bypass_open:
            group = circuit.bypassed(group, self._array.module.bypass_drop)
        self._groups[cover, lit] = group
        return group

    def _runs(self, string: _String) -> _Runs:
        groups = self._sheet.groups
        runs = [(self._group(cover, string.lit), modules * groups) for cover, modules in string.shades]
        if string.shorted:
            runs.append((circuit.WIRE, string.shorted * groups))
        rest = self._array.groups_per_string - sum(count for _, count in runs)
        return [*runs, (self._group(_Cover(), string.lit), rest)] if rest > 1e-9 else runs

    def _joined(self, runs: _Runs) -> Curve:
        string = circuit.in_series(runs)
        return circuit.blocked(string) if self._array.blocking_diodes else string

    def _split(self, string: _String, modules: float) -> tuple[Curve, Curve]:
        """Return the parts of a string below and above a point; a blocking diode is at the top."""
        lower, upper = [], []
        room = modules * self._sheet.groups
        for group, count in self._runs(string):
            below = min(count, room)
            room -= below
            if below > 0:
                lower.append((group, below))
            if count > below:
                upper.append((group, count - below))
        return circuit.in_series(lower), self._joined(upper)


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
