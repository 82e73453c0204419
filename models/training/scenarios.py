"""Random faults of each kind, of any size."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from models.kinds import Kind
from models.physics.array import Array
from models.physics.faults import HEALTHY, Bridge, Faults, Shade, Short
from models.training.draws import log_uniform, pick


def possible(array: Array, kinds: Iterable[Kind]) -> bool:
    """Tell whether the array can have these faults and still give a curve."""
    needs = {
        "open_string": array.strings > 1,
        "line_line": array.strings > 1 and array.modules_per_string > 1,
        "short_circuit": array.groups_per_string > 1,
        "bypass_open": array.groups_per_string > 1 and array.module.datasheet.bypass_diodes > 0,
    }
    return all(needs.get(kind, True) for kind in kinds)


def draw_faults(array: Array, kinds: Iterable[Kind], rng: np.random.Generator) -> Faults:
    """Return one fault of each kind. Together they may not fit a string, which the simulator refuses."""
    faults = HEALTHY
    for kind in kinds:
        faults = _DRAWS[kind](faults, array, rng)
    return faults


def masked_cell(array: Array, rng: np.random.Generator) -> Faults:
    depth = rng.uniform(0.3, 1.0) if rng.random() < 0.7 else rng.uniform(0.9, 1.0)
    return Faults(shades=(Shade(1 / array.module.datasheet.groups, depth, cells=pick(rng, (1, 1, 1, 2))),))


def cracked_cells(array: Array, rng: np.random.Generator) -> Faults:
    """Cracks cut parts off a few cells, which then act as if lightly shaded."""
    groups = array.module.datasheet.groups
    cracked = range(int(rng.integers(1, min(groups, 3) + 1)))
    return Faults(
        tuple(Shade(1 / groups, rng.uniform(0.05, 0.45), cells=pick(rng, (1, 1, 2, 3))) for _ in cracked)
    )


def _some_groups(array: Array, rng: np.random.Generator, most: float) -> float:
    """Return a number of modules: whole ones or thirds, and more often few than many."""
    groups = array.module.datasheet.groups
    if most >= 1 and array.modules_per_string > 1 and rng.random() < 0.55:
        return float(int(log_uniform(rng, 1, int(most) + 1)))
    return int(log_uniform(rng, 1, max(int(most * groups + 1e-9), 1) + 1)) / groups


def _one_shade(array: Array, rng: np.random.Generator, most: float) -> Shade:
    # Even a deep shadow has diffuse light; without any, shade is the same as a short.
    depth = rng.uniform(0.08, 0.92) if rng.random() < 0.88 else rng.uniform(0.92, 0.985)
    cells = pick(rng, (None, None, None, None, None, 1, 1, 2, 4, 10))
    return Shade(_some_groups(array, rng, most), depth, 0, cells, one_half=rng.random() < 0.35)


def _shading(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    if rng.random() < (0.2 if array.modules_per_string == 1 else 0.05):
        return replace(faults, shades=_along_the_edge(array, rng))
    group = 1 / array.module.datasheet.groups
    room = max(array.modules_per_string - group, group)
    shades = []
    for _ in range(pick(rng, (1, 1, 1, 1, 1, 2, 2, 3, 5))):
        if room > group - 1e-9:
            shades.append(_one_shade(array, rng, room))
            room -= shades[-1].modules
            if len(shades) > 1 and rng.random() < 0.35:  # a shadow's edge grazes the next groups
                shades[-1] = replace(shades[-1], depth=rng.uniform(0.01, 0.1))
    strings = 1 if rng.random() < 0.6 else int(rng.integers(1, array.strings + 1))
    if rng.random() < 0.6:
        return replace(faults, shades=tuple(replace(s, string=n) for n in range(strings) for s in shades))
    others = [
        replace(_one_shade(array, rng, max(array.modules_per_string - group, group)), string=n)
        for n in range(1, strings)
    ]
    return replace(faults, shades=(*shades, *others))


def _along_the_edge(array: Array, rng: np.random.Generator) -> tuple[Shade, ...]:
    """Snow, dirt or the row in front covers the lowest cells of every group, none quite alike."""
    groups, depth, cells = array.module.datasheet.groups, rng.uniform(0.15, 0.9), pick(rng, (1, 2, 2, 4))
    depths = [1 - min((1 - depth) * np.exp(rng.normal(0, 0.12)), 1) for _ in range(groups)]
    strings = range(array.strings if rng.random() < 0.6 else 1)
    return tuple(Shade(array.modules_per_string / groups, d, n, cells) for n in strings for d in depths)


def _bypass_open(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    shade = _one_shade(array, rng, min(2, array.modules_per_string * 0.7))
    cells = shade.cells if rng.random() < 0.5 else None
    return replace(faults, shades=(replace(shade, cells=cells, bypass_open=True),))


def _short(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    most = array.modules_per_string * pick(rng, (0.35, 0.35, 0.7))
    if rng.random() < 0.15:  # as after a surge
        modules = _some_groups(array, rng, most)
        return replace(faults, shorts=tuple(Short(modules, n) for n in range(array.strings)))
    strings = 2 if array.strings > 2 and rng.random() < 0.15 else 1
    first = int(rng.integers(array.strings - strings + 1)) if rng.random() < 0.5 else 0
    return replace(
        faults, shorts=tuple(Short(_some_groups(array, rng, most), first + n) for n in range(strings))
    )


def _open(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    return replace(faults, open_strings=1 if rng.random() < 0.65 else int(rng.integers(1, array.strings)))


def _series(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    most = 0.6 if rng.random() < 0.92 else 3.0
    return replace(faults, series_ohms=array.rated_ohms * log_uniform(rng, 0.02, most))


def _shunt(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    most = 0.4 if rng.random() < 0.92 else 1.5
    return replace(faults, shunt_ohms=array.rated_ohms / log_uniform(rng, 0.008, most))


def _line_line(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    # A bridge from a terminal only shorts modules, so both ends are inside their strings where they can be.
    inside = np.arange(1, max(array.modules_per_string, 3))
    low, high = sorted(int(place) for place in rng.choice(inside, 2, replace=False))
    if rng.random() < 0.5:
        high = min(high, low + int(rng.integers(1, 4)))
    ohms = array.rated_ohms * log_uniform(rng, 0.005, 0.3) if rng.random() < 0.15 else 0.0
    return replace(faults, bridge=Bridge((0, low), (1, high), ohms))


def _low_current(faults: Faults, array: Array, rng: np.random.Generator) -> Faults:
    loss = log_uniform(rng, 0.02, 0.5) if rng.random() < 0.75 else rng.uniform(0.3, 0.93)
    return replace(faults, current_loss=loss)


_DRAWS: dict[Kind, Callable[[Faults, Array, np.random.Generator], Faults]] = {
    "partial_shading": _shading,
    "bypass_open": _bypass_open,
    "short_circuit": _short,
    "open_string": _open,
    "series_resistance": _series,
    "shunt_resistance": _shunt,
    "line_line": _line_line,
    "low_current": _low_current,
}
