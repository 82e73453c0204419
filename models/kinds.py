"""The kinds of fault: one table of what each is, what shows it, how urgent it is and what to do about it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

Kind: TypeAlias = Literal[
    "partial_shading",
    "short_circuit",
    "open_string",
    "series_resistance",
    "shunt_resistance",
    "bypass_open",
    "line_line",
    "low_current",
    "unexplained",
]
Sensor: TypeAlias = Literal["irradiance", "temperature"]
Severity: TypeAlias = Literal["warning", "minor", "major", "critical"]

SENSORS: tuple[Sensor, ...] = get_args(Sensor)
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # the least urgent first


@dataclass(frozen=True)
class FaultKind:
    noun: str  # fits "It could also be ..."
    hazard: Severity  # the least severity, whatever power is lost
    worst: Severity  # the most that lost power alone can bring
    extent: tuple[str, ...]  # the keys that give its size
    signature: str  # what it does to a curve, for checking the figures and the picture against
    advice: str
    # Some faults only scale a curve. Without this sensor they look like other weather.
    sensor: Sensor | None = None
    shaded: bool = False  # it needs shade, and so moves with the sun
    sudden: bool = False  # it comes in one step, and so is no part of slow decay
    settings: tuple[str, ...] = ()  # the keys that `--fault` takes besides those of the extent


KINDS: dict[Kind, FaultKind] = {
    "partial_shading": FaultKind(
        "shade",
        "warning",
        "major",
        ("modules", "depth"),
        "Shade puts a step or a slope in the curve, and leaves Voc nearly as it was.",
        "Look for shadows, leaves, droppings or snow on the modules. If there are none, look for cracked or "
        "hot cells with a thermal camera.",
        shaded=True,
        sudden=True,
        settings=("cells", "strings"),
    ),
    "short_circuit": FaultKind(
        "a shorted module or bypass diode",
        "major",
        "critical",
        ("modules",),
        "A short takes a share of the voltage away and leaves the current.",
        "Compare the open-circuit voltage of each string, then of each module in the low one. A shorted "
        "bypass diode shows as a warm junction box; replace the diode or the module.",
        sensor="temperature",
        sudden=True,
        settings=("strings",),
    ),
    "open_string": FaultKind(
        "an open string",
        "major",
        "critical",
        ("strings",),
        "An open string takes a whole string's share of the current and leaves the voltage.",
        "Check the string fuses, isolators and connectors with a clamp meter. Never part a connector under "
        "load.",
        sensor="irradiance",
        sudden=True,
    ),
    "series_resistance": FaultKind(
        "added series resistance",
        "major",
        "critical",
        ("ohms",),
        "Series resistance flattens the fall towards Voc, and leaves Isc and Voc.",
        "Check connectors, terminals and fuse holders with a thermal camera while the array is producing. A "
        "resistive joint heats up and can start a fire.",
    ),
    "shunt_resistance": FaultKind(
        "a leakage path",
        "major",
        "critical",
        ("ohms",),
        "A leak tilts the flat part of the curve: current is lost as voltage rises.",
        "Isolate the array and test its insulation. Look for damaged cable, water in junction boxes and a "
        "failed surge protector.",
    ),
    "bypass_open": FaultKind(
        "an open bypass diode",
        "critical",
        "critical",
        ("modules", "depth"),
        "With no diode to carry the current past it, shade holds down the whole string.",
        "Remove the shade or disconnect the string now: unprotected shaded cells can burn. Then test the "
        "bypass diodes of the shaded modules and replace the open one.",
        shaded=True,
        sudden=True,
        settings=("cells", "strings"),
    ),
    "line_line": FaultKind(
        "a bridge between strings",
        "critical",
        "critical",
        (),
        "A bridge makes one string feed another, which lowers Voc and bends the knee.",
        "Isolate the array and look for crushed or chewed cable where strings run together. Current can flow "
        "between strings even with the inverter off.",
        sensor="temperature",
        sudden=True,
        settings=("modules", "ohms"),
    ),
    "low_current": FaultKind(
        "soiling",
        "warning",
        "major",
        ("fraction",),
        "Dirt or snow lowers the current everywhere and leaves the curve's shape.",
        "Look for dirt or snow on the modules. If they are clean, check that the irradiance sensor lies in "
        "their plane and is calibrated.",
        sensor="irradiance",
    ),
    "unexplained": FaultKind(
        "a fault of another kind",
        "minor",
        "critical",
        (),
        "None of the known faults, fitted to this curve, accounts for it.",
        "Look at the curve with `ivwatch report`, and check that the site file has the right module and "
        "layout.",
    ),
}
