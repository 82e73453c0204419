"""The physical model as a function of named numbers: what each fault's fit may vary, and where it starts.

Widths are shares of a string's length and resistances shares of the array's rated ohms:

    gain, volts              logarithms of the errors in current and voltage, of sensors and tolerance
    soft, ohms, leak         the module's own departure from its datasheet: ideality, Rs and Gsh
    series, shunt, loss      added resistance, added conductance, lost irradiance
    open                     open strings
    short, short_in          the shorted width, and its string
    short_all                1 if every string has it
    width, depth, cells      a shade, and the logarithm of the share of cells under it in each group
    width2, depth2, ...      its further steps
    strings                  how many strings have the shade
    no_diode, breakdown      1 if the shade is over open diodes; the cells' breakdown voltage
    seep                     the logarithm of what cracked cells leak in reverse, over a sound cell's leak
    bridge, gap              where a line-line fault leaves one string, and how much higher it joins the next
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from models.curves.curve import Curve
from models.curves.shape import NODES, Shape, ledges
from models.diagnosis.least_squares import Unknown, Unknowns
from models.features.observation import CURRENT, SHAPE, VOLTAGE, Observation
from models.kinds import Kind
from models.physics.array import Array, Simulator
from models.physics.circuit import voltage_at
from models.physics.faults import Bridge, Faults, Shade, Short
from models.types import Floats

# The width and depth of each step of a shade. More than six would follow an instrument's noise.
STEPS = (("width", "depth"), *((f"width{n}", f"depth{n}") for n in range(2, 7)))
_WIDTHS = tuple(width for width, _ in STEPS)
_CIRCUIT = (
    *("soft", "breakdown", "seep", "loss", "open", "short", "short_in", "short_all", "bridge", "gap"),
    *("cells", "strings", "no_diode", *(name for step in STEPS for name in step)),
)
# The names that each kind of fault brings in
NAMES = {
    "partial_shading": _WIDTHS,
    "bypass_open": _WIDTHS,
    "short_circuit": ("short",),
    "open_string": ("open",),
    "series_resistance": ("series",),
    "shunt_resistance": ("shunt",),
    "line_line": ("gap",),
    "low_current": ("loss",),
}

_Search: TypeAlias = tuple[dict[str, Unknown], list[Unknowns]]  # with the likeliest start first

# The bounds leave some curve to fit, and each step moves it by about a tracer's noise.
_LOSS = Unknown(0.0, 0.999, 0.002)
_RESISTANCE = Unknown(1e-4, 50, 0.002)
_SHORT = Unknown(0.002, 0.97, 0.004)
_GAP, _BRIDGE = Unknown(0.005, 0.97, 0.005), Unknown(0.02, 0.98, 0.03)
_DEPTH = Unknown(0.01, 1.0, 0.004)
_BREAKDOWN = Unknown(-60, -2, 0.2)  # V
SEEP = Unknown(0.0, 13.0, 0.2)
_FURTHER_WIDTH = Unknown(0.0, 1.0, 0.01)
_WIDTH_STEP, _CELLS_STEP = 0.004, 0.2
_NARROWEST = 0.05  # of a group: one cell that breaks down before the group's diode conducts
_FEWEST_CELLS = 1.3  # that a group is taken to have, so that the share under a shade can vary

# Starts, close enough together that one of them has a slope to follow
_DEPTHS = (0.15, 0.35, 0.55, 0.75, 0.93)
FINE_DEPTHS = np.linspace(0.1, 0.98, 12).tolist()  # for a narrow step
_SHALLOWEST, _DEEPEST = 0.02, 0.99  # a start stays off the bounds
_SHADE_WIDTHS = (0.04, 0.09, 0.18, 0.33, 0.55, 0.8)
_ONE_CELL_WIDTH, _FEW_GROUPS = 0.1, 6  # is tried too, in a string of so few groups
_MOST_CELLS, _EDGE_CELLS = -0.3, -1.6  # logarithms of the share of a group's cells: most, and its lowest row
_SHORT_WIDTHS = (0.1, 0.33, 0.6)
_BEYOND_LOST_VOC = (1.0, 1.5, 2.2)  # a short's width over the Voc that it takes: sound strings hold Voc up
_BRIDGES = (0.2, 0.5, 0.8)
_SERIES, _SHUNTS = (0.2, 0.06, 0.45, 1.0), (0.1, 0.03, 0.3)
_BREAKDOWNS = (-3, -4.5, -6.5, -10, -15, -22, -30)  # V, from back-contact cells to the toughest
_ONE_CELL_BREAKDOWNS = (-6, -18)
_LEAST_DEPTHS = (0.05, 0.97)  # bounds on the depth that the loss in Isc implies over an open diode
_DEEPER = (0, 0.1, 0.3, 0.5, 0.7, 0.9)  # shares of the way from there to darkness
_SEEPS = (9.0, 10.5, 12.0)
_SPLITS = (0.08, 0.2)  # of depth, each way, between the halves of a step that is split
_FREE_SHARES = (0.05, 0.2, 0.5)  # of the string that is still lit, for a further step
_WIDTH_PER_LACK = 0.6  # a step's width, over the most that the shape lies below the healthy one


class FaultModel:
    """One array in one weather. A name that is missing from the values is zero."""

    def __init__(self, array: Array, irradiance: float, temperature: float) -> None:
        self._array = array
        self._weather = (irradiance, temperature)
        self._simulators: dict[tuple[float, float, float], Simulator] = {}
        self._circuits: dict[tuple[float | None, ...], Curve] = {}

    def curve(self, values: Unknowns) -> Curve:
        """Return the curve, continued past both ends: resistances and gains move those off the axes."""
        key = tuple(map(values.get, _CIRCUIT))
        if key not in self._circuits:
            self._circuits[key] = _continued(self._simulator(values).curve(self._faults(values)))
        curve, get, rated = self._circuits[key], values.get, self._array.rated_ohms
        voltage, current = curve.voltage * math.exp(get("volts", 0)), curve.current * math.exp(get("gain", 0))
        current = current - voltage * ((get("shunt", 0) + get("leak", 0)) / rated)
        return Curve(voltage - current * ((get("series", 0) + get("ohms", 0)) * rated), current)

    def _simulator(self, values: Unknowns) -> Simulator:
        module = self._array.module
        get = values.get
        key = soft, volts, seep = get("soft", 0), get("breakdown", module.breakdown.voltage), get("seep", 0)
        if key not in self._simulators:
            breakdown = replace(
                module.breakdown, voltage=volts, factor=module.breakdown.factor * math.exp(seep)
            )
            softer = replace(module.stc, ideality=module.stc.ideality * math.exp(soft))
            module = replace(module, given=softer, breakdown=breakdown)
            self._simulators[key] = Simulator(replace(self._array, module=module), *self._weather)
        return self._simulators[key]

    def _faults(self, values: Unknowns) -> Faults:
        get, length, sheet = values.get, self._array.modules_per_string, self._array.module.datasheet
        shorted = get("short", 0) * length
        short_in = range(self._array.strings) if get("short_all") else [int(get("short_in", 0))]
        cells = math.exp(get("cells", 0)) * sheet.series_cells / sheet.groups
        shades = []
        for string in range(int(get("strings", 0))):
            room = length - (shorted if string in short_in else 0)
            for width, depth in STEPS:
                if (modules := min(get(width, 0) * length, room)) > 0:
                    shades.append(
                        Shade(modules, values[depth], string, cells, bypass_open="no_diode" in values)
                    )
                    room -= modules
        bridge = None
        if get("gap"):
            low = values["bridge"] * (1 - values["gap"])
            bridge = Bridge((0, low * length), (1, (low + values["gap"]) * length))
        shorts = tuple(Short(shorted, string) for string in short_in if shorted)
        return Faults(tuple(shades), shorts, int(get("open", 0)), bridge=bridge, current_loss=get("loss", 0))


def _continued(curve: Curve) -> Curve:
    isc, voc = curve.current[0], curve.voltage[-1]
    near_voc = np.interp(-0.03 * isc, -curve.current, curve.voltage)
    return Curve(
        np.concatenate([[-voc], curve.voltage, [voc + (voc - near_voc) / 0.03]]),
        np.concatenate([[isc], curve.current, [-isc]]),
    )


@dataclass(frozen=True)
class Starts:
    """For one sweep: the unknowns of each kind of fault, and the values from which its fit may start."""

    observation: Observation
    kinds: tuple[Kind, ...]
    shape: Shape  # of the sweep
    all_in_shade: bool  # shade reaches every group, and so lowers Isc as well

    @property
    def _lost(self) -> float:
        return min(max(-math.expm1(self.observation.deviation[CURRENT]), _LOSS.low), _LOSS.high)

    def of(self, kind: Kind) -> _Search:
        array, lost = self.observation.array, self._lost
        lower = -math.expm1(self.observation.deviation[VOLTAGE])
        widths = [
            w for w in (*(lower * n for n in _BEYOND_LOST_VOC), *_SHORT_WIDTHS) if _GAP.low < w < _GAP.high
        ]
        match kind:
            case "open_string":
                return {}, [{"open": min(max(round(lost * array.strings), 1), array.strings - 1)}]
            case "low_current":
                return {"loss": _LOSS}, [{"loss": lost}]
            case "series_resistance":
                return {"series": _RESISTANCE}, [{"series": x} for x in _SERIES]
            case "shunt_resistance":
                assert self.observation.sweep is not None
                by_slope = max(self.observation.sweep.keys.isc_slope * array.rated_ohms, _RESISTANCE.low)
                return {"shunt": _RESISTANCE}, [{"shunt": x} for x in (by_slope, *_SHUNTS)]
            case "short_circuit":
                spreads = (0, 1) if array.strings > 1 and "partial_shading" not in self.kinds else (0,)
                return {"short": _SHORT}, [{"short": x, "short_all": s} for s in spreads for x in widths]
            case "line_line" if array.strings > 1:
                return {"gap": _GAP, "bridge": _BRIDGE}, grid(gap=widths, bridge=_BRIDGES)
            case "bypass_open":
                return self._open_diode()
            case "partial_shading":
                unknowns, starts = self._shade()
                if not self.all_in_shade:
                    return unknowns, starts
                edge = {"width": 1.0, "depth": _inside(lost), "cells": _EDGE_CELLS, "strings": array.strings}
                starts = [start | {"loss": lost} for start in starts]
                return unknowns | {"loss": _LOSS}, [*starts, starts[0] | edge | {"loss": 0.0}]
        return {}, [{}]

    def as_seen(self, noise: float) -> list[Unknowns]:
        """Read a shade's steps off the sweep, for each number of strings that may have it."""
        array, seen = self.observation.array, ledges(self.shape, noise)
        if not len(seen.voltage):
            return []
        healthy = Shape.of_model(self.observation.healthy).curve(1.0, 1.0)
        drop = array.groups_per_string * array.module.bypass_drop / self.observation.healthy.voltage[-1]
        found = []
        for strings in self._shaded_strings:
            depths = (1 - seen.current[: len(STEPS)]) * array.strings / strings
            if depths.max() < 1:
                lit = (seen.voltage[: len(STEPS)] + drop) / (voltage_at(healthy, 1 - depths) + drop)
                widths = np.diff(np.r_[lit, 1.0]).clip(_NARROWEST / array.groups_per_string)
                start: Unknowns = {"strings": strings}
                for (width, depth), wide, deep in zip(STEPS, widths.tolist(), depths.tolist(), strict=False):
                    start |= {width: wide, depth: _inside(deep)}
                found += [start | {"cells": cells} for cells in (_MOST_CELLS, _EDGE_CELLS)]
        return found

    @property
    def _shaded_strings(self) -> set[int]:
        strings = self.observation.array.strings
        return {1, min(2, strings), (strings + 1) // 2, strings}

    def further_step(self, values: Unknowns, count: int, residuals: Floats) -> Iterator[Unknowns]:
        """Split one of so many steps in two, or add one where the model lies furthest above the sweep."""
        new_width, new_depth = STEPS[count]
        for (width, depth), apart in itertools.product(STEPS[:count], _SPLITS):
            deeper, lighter = _inside(values[depth] + apart), _inside(values[depth] - apart)
            yield {width: values[width] / 2, new_width: values[width] / 2, depth: deeper, new_depth: lighter}
        free = max(1 - sum(values[width] for width, _ in STEPS[:count]), 0.0)
        there = self._depth_at(self.shape.along[residuals.argmax()], values["strings"])
        yield from ({new_width: share * free, new_depth: there} for share in _FREE_SHARES)

    def narrow(self) -> list[Unknowns]:
        """Return shades on one group and on one module, at depths that are close together."""
        array = self.observation.array
        widths = {1 / array.groups_per_string, 1 / max(array.modules_per_string, 2)}
        return grid(width=widths, depth=FINE_DEPTHS, strings=(1,))

    def seeping(self, values: Unknowns) -> list[Unknowns]:
        """Tilt a shade's ledge: no datasheet states what its cells leak in reverse."""
        depths = [_inside(values["depth"] + more) for more in (0.0, *_SPLITS)]
        return [{"seep": values.get("seep", 0.0)}, *grid(seep=_SEEPS, depth=depths, cells=(_EDGE_CELLS,))]

    def _groups(self) -> tuple[float, Unknown]:
        """Return the width of a group, and the unknown share of its cells, which begins at one cell."""
        array, sheet = self.observation.array, self.observation.array.module.datasheet
        one_cell = -math.log(max(sheet.series_cells / sheet.groups, _FEWEST_CELLS))
        return 1 / array.groups_per_string, Unknown(one_cell, 0.0, _CELLS_STEP)

    def _open_diode(self) -> _Search:
        array, (group, cells) = self.observation.array, self._groups()
        # Width and breakdown voltage act only as their product, so the width stays as it starts.
        widths = {group, 1 / array.modules_per_string} - ({1.0} if group < 1 else set())
        # Breakdown lets some current past the shade, so the depth is that of the loss in Isc or more.
        least = min(max(self._lost * array.strings, _LEAST_DEPTHS[0]), _LEAST_DEPTHS[1])
        deeper = [least + (1 - least) * share for share in _DEEPER]
        starts = grid(width=widths, depth=deeper, cells=(0,), breakdown=_BREAKDOWNS)
        starts += grid(width=(group,), depth=_DEPTHS, cells=(cells.low,), breakdown=_ONE_CELL_BREAKDOWNS)
        unknowns = {"depth": _DEPTH, "cells": cells, "breakdown": _BREAKDOWN}
        return unknowns, [start | {"no_diode": 1, "strings": 1} for start in starts]

    def _shade(self) -> _Search:
        array, (group, cells) = self.observation.array, self._groups()
        unknowns = {"depth": _DEPTH, "cells": cells, "width": Unknown(_NARROWEST * group, 1.0, _WIDTH_STEP)}
        whole = {max(round(width / group), 1) for width in _SHADE_WIDTHS} - {array.groups_per_string}
        widths = {count * group for count in whole}
        widths |= {_ONE_CELL_WIDTH} if array.groups_per_string <= _FEW_GROUPS else set()
        strings = self._shaded_strings
        places = (0, array.strings - 1) if "short_circuit" in self.kinds and array.strings > 1 else (0,)
        starts = grid(width=widths, depth=_DEPTHS, strings=strings, cells=(_MOST_CELLS,), short_in=places)
        starts.append(starts[0] | self._deepest_step())
        if array.module.datasheet.bypass_diodes:
            return unknowns, starts
        # With no diode, current gets past weak cells only as far as they leak, as cracked ones do.
        cracks = grid(width=(group,), depth=_DEPTHS[:2], cells=(cells.low,), seep=_SEEPS)
        starts = [start | {"seep": 0.0} for start in starts] + [starts[0] | crack for crack in cracks]
        return unknowns | {"seep": SEEP}, starts

    def _deepest_step(self) -> Unknowns:
        """Read a step off the sweep: it lacks voltage from the knee down to the current of its ledge."""
        lack = np.maximum(-self.observation.deviation[SHAPE], 0.0)
        ledge = NODES[np.flatnonzero(lack >= lack.max() / 2)[-1]]
        return {"width": _inside(_WIDTH_PER_LACK * float(lack.max())), "depth": self._depth_at(ledge, 1)}

    def _depth_at(self, along: float, strings: float) -> float:
        """Return the depth of a shade on so many strings whose ledge is at this place of the sweep."""
        current = float(self.shape.at(np.array([along]))[0] - along) / 2
        return _inside((1 - current) * self.observation.array.strings / strings)


def further_unknowns(values: Unknowns) -> dict[str, Unknown]:
    """Return the unknowns of the steps that a shade has beyond its first."""
    return {
        name: unknown
        for step in STEPS[1:]
        if step[0] in values
        for name, unknown in zip(step, (_FURTHER_WIDTH, _DEPTH), strict=True)
    }


def grid(**axes: Iterable[float]) -> list[Unknowns]:
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*map(sorted, axes.values()))]


def _inside(share: float) -> float:
    return min(max(share, _SHALLOWEST), _DEEPEST)
