"""The physical model as a function of named numbers, for fitting it to a sweep.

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

import math
from dataclasses import replace

import numpy as np

from models.curves.curve import Curve
from models.diagnosis.least_squares import Unknowns
from models.physics.array import Array, Simulator
from models.physics.faults import Bridge, Faults, Shade, Short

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
