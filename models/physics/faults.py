"""What can be wrong with an array, in the simulator's terms. Strings are numbered from 0."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Shade:
    """Less light on some bypass groups of one string."""

    modules: float  # how many; one group of three is 1/3
    depth: float  # the fraction of the irradiance that is lost
    string: int = 0
    cells: float | None = None  # cells shaded in each of those groups; None is all of them
    one_half: bool = False  # in a half-cut module, only one of the two parallel halves
    bypass_open: bool = False  # the diodes across those groups are open


@dataclass(frozen=True)
class Short:
    """Shorted modules or bypass diodes in one string."""

    modules: float  # one diode of three is 1/3
    string: int = 0


@dataclass(frozen=True)
class Bridge:
    """A line-line fault. Each end is (string, modules between it and the negative terminal)."""

    start: tuple[int, float]
    end: tuple[int, float]
    ohms: float = 0.0


@dataclass(frozen=True)
class Faults:
    """Any combination of faults; the default is a healthy array."""

    shades: tuple[Shade, ...] = ()
    shorts: tuple[Short, ...] = ()
    open_strings: int = 0  # the highest-numbered strings
    series_ohms: float = 0.0  # in the array's cable
    shunt_ohms: float = math.inf  # across the array
    bridge: Bridge | None = None
    current_loss: float = 0.0  # the fraction of the irradiance that no cell gets: soiling, snow


HEALTHY = Faults()


def without(faults: Faults, kind: str) -> Faults:
    """Return the faults with those of one kind mended."""
    if kind in ("partial_shading", "bypass_open"):
        return replace(
            faults, shades=tuple(s for s in faults.shades if s.bypass_open != (kind == "bypass_open"))
        )
    name = {
        "short_circuit": "shorts",
        "open_string": "open_strings",
        "series_resistance": "series_ohms",
        "shunt_resistance": "shunt_ohms",
        "line_line": "bridge",
        "low_current": "current_loss",
    }[kind]
    return replace(faults, **{name: getattr(HEALTHY, name)})
