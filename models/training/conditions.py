"""A condition to simulate, written as KIND[:SIZE=VALUE,...][+KIND...], and its random faults.

A value is a number or a range LOW..HIGH. `name=TEXT` among the sizes names the class.
"""

import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.diagnosis.card import ModelClass
from models.errors import TrainingError
from models.kinds import KINDS, Kind
from models.physics.array import Array
from models.physics.faults import Bridge, Faults, Shade, Short
from models.training import scenarios
from models.training.labels import make_class, unknown_kind

SIZES: dict[Kind, tuple[str, ...]] = {
    kind: row.extent + row.settings for kind, row in KINDS.items() if kind != "unexplained"
}


@dataclass(frozen=True)
class SizeRange:
    low: float
    high: float

    @classmethod
    def parse(cls, text: str, what: str, least: float, most: float) -> "SizeRange":
        try:
            ends = [float(end) for end in text.split("..")]
        except ValueError:
            ends = []
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise TrainingError(f"{what} must be a number or a range LOW..HIGH, not {text!r}")
        if not least <= ends[0] <= ends[-1] <= most:
            raise TrainingError(f"{what} must be from {least:g} to {most:g}, not {text}")
        return cls(ends[0], ends[-1])

    def draw(self, rng: np.random.Generator) -> float:
        return rng.uniform(self.low, self.high)

    def draw_count(self, rng: np.random.Generator, parts: int = 1) -> float:
        """Return a whole number; or of so many parts, if an end of the range is not whole."""
        if self.low % 1 == self.high % 1 == 0:
            parts = 1
        low, high = (max(round(end * parts), 1) for end in (self.low, self.high))
        return int(rng.integers(low, high + 1)) / parts


@dataclass(frozen=True)
class SimulatedFault:
    label: ModelClass
    sizes: Mapping[Kind, Mapping[str, SizeRange]]  # a kind that is not here is drawn in any form and size

    @classmethod
    def parse(cls, text: str, array: Array) -> "SimulatedFault":
        try:
            return _parse(text, array)
        except TrainingError as error:
            raise TrainingError(f"--fault {text!r}: {error}") from None

    @property
    def seed(self) -> int:
        """A number of its own, to seed its draws. Any change of this text changes what each --seed gives."""
        label = (
            f"ModelClass(name={self.label.name!r}, kinds={self.label.kinds!r}, state={self.label.state!r})"
        )
        kinds = []
        for kind, sizes in self.sizes.items():
            ranges = (f"{key!r}: Span(low={each.low!r}, high={each.high!r})" for key, each in sizes.items())
            kinds.append(f"{kind!r}: {{{', '.join(ranges)}}}")
        return zlib.crc32(f"Condition(label={label}, sizes={{{', '.join(kinds)}}})".encode())

    @property
    def unsized(self) -> list[Kind]:
        return [kind for kind in self.label.kinds if kind not in self.sizes]

    def draw(self, array: Array, rng: np.random.Generator) -> Faults:
        faults = scenarios.draw_faults(array, self.unsized, rng)
        for kind, sizes in self.sizes.items():
            faults = _with(faults, kind, sizes, array, rng)
        return faults


def _parse(text: str, array: Array) -> SimulatedFault:
    sizes: dict[Kind, dict[str, SizeRange]] = {}
    name = None
    parts = re.split(r"\+(?!\d)", text)  # not the sign of an exponent
    for part in parts:
        word, _, settings = (piece.strip() for piece in part.partition(":"))
        pairs = (setting.partition("=") for setting in settings.split(",") if setting.strip())
        given = {key.strip(): value.strip() for key, _, value in pairs}
        name = given.pop("name", name)
        if word == "healthy" and len(parts) == 1 and not given:
            return SimulatedFault(make_class((), name), {})
        if word in ("healthy", "unexplained") or word in sizes:
            causes = {"healthy": "healthy has no size and joins no fault", "unexplained": "it has no model"}
            raise TrainingError(causes.get(word, f"{word} is given twice"))
        if word not in SIZES:
            raise TrainingError(unknown_kind(word))
        sizes[word] = {key: _size(word, key, value, array) for key, value in given.items()}
    if array.strings == 1 and "open_string" in sizes:
        sizes["open_string"] = {"strings": SizeRange(1, 1)}
    for kind in sizes:
        if kind != "open_string" and not scenarios.possible(array, [kind]):
            raise TrainingError(f"this array has too few strings, modules or bypass diodes for {kind}")
    return SimulatedFault(make_class(sizes, name), {kind: given for kind, given in sizes.items() if given})


def _size(kind: Kind, key: str, value: str, array: Array) -> SizeRange:
    if key not in SIZES[kind]:
        raise TrainingError(f"{kind} takes {', '.join(SIZES[kind])} and name, each as KEY=VALUE, not {key!r}")
    sheet, bridge = array.module.datasheet, kind == "line_line"
    # A string that is shorted from end to end leaves no curve.
    longest = array.modules_per_string - (1 / sheet.groups if kind == "short_circuit" else 0)
    bounds = {
        "modules": (1, array.modules_per_string - 1) if bridge else (0.01, math.ceil(100 * longest) / 100),
        "depth": (0.001, 1),
        "cells": (1, math.ceil(sheet.series_cells / sheet.groups)),
        "strings": (1, array.strings),
        "ohms": (0 if bridge else 0.001, 1e6),
        "fraction": (0.001, 1),
    }
    return SizeRange.parse(value, key, *bounds[key])


def _with(
    faults: Faults, kind: Kind, sizes: Mapping[str, SizeRange], array: Array, rng: np.random.Generator
) -> Faults:
    groups, length = array.module.datasheet.groups, array.modules_per_string
    usual = 1 if length > 1 and "cells" not in sizes else 1 / groups
    modules = sizes["modules"].draw_count(rng, groups) if "modules" in sizes else usual
    strings = range(int(sizes["strings"].draw_count(rng)) if "strings" in sizes else 1)
    match kind:
        case "partial_shading" | "bypass_open":
            depth = sizes.get("depth", SizeRange(0.3, 0.9)).draw(rng)
            cells = sizes["cells"].draw_count(rng) if "cells" in sizes else None
            shades = (Shade(modules, depth, n, cells, bypass_open=kind == "bypass_open") for n in strings)
            return replace(faults, shades=(*faults.shades, *shades))
        case "short_circuit":
            return replace(faults, shorts=tuple(Short(modules, n) for n in strings))
        case "open_string":
            return replace(faults, open_strings=len(strings))
        case "series_resistance":
            return replace(faults, series_ohms=sizes["ohms"].draw(rng))
        case "shunt_resistance":
            return replace(faults, shunt_ohms=sizes["ohms"].draw(rng))
        case "line_line":
            low = int(rng.integers(1, max(int(length - modules), 2)))
            ohms = sizes.get("ohms", SizeRange(0, 0)).draw(rng)
            return replace(faults, bridge=Bridge((0, low), (1, low + modules), ohms))
    return replace(faults, current_loss=sizes["fraction"].draw(rng))
