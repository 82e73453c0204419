"""Simulated sweeps, as the general method sees them.

Half are judged from the datasheet, and half against a baseline or sisters. A fault is an example only if it
is larger than what healthy arrays do in the same case: that teaches the model to be as strict as its
knowledge allows.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.curves.cleaning import BadSweepError
from models.curves.curve import Curve
from models.curves.shape import NODES, Shape
from models.diagnosis.card import ModelClass
from models.diagnosis.regression import SWEEP_SIGMAS
from models.features.general import sweep_features
from models.features.observation import FILL, CleanSweep, Normal, observe_sweep
from models.kinds import KINDS, Kind
from models.physics.array import Array, Simulator
from models.physics.faults import HEALTHY, Faults, without
from models.training import field, instruments, scenarios
from models.training.draws import heavy_tailed, log_uniform
from models.types import Floats

_SINGLE: dict[Kind, float] = {
    "partial_shading": 17,
    "short_circuit": 11,
    "open_string": 7,
    "series_resistance": 7.5,
    "shunt_resistance": 6.5,
    "low_current": 5,
    "bypass_open": 3.5,
    "line_line": 4.5,
    "unexplained": 1,
}
# One curve cannot tell an open string beside soiling from more soiling.
_PAIRS = [p for p in itertools.combinations(list(_SINGLE)[:6], 2) if p != ("open_string", "low_current")]

# Each class with how often it is drawn
CLASSES: dict[ModelClass, float] = {
    ModelClass("healthy"): 26,
    ModelClass("loose_probe", state="loose_probe"): 1.5,
    **{ModelClass(kind, (kind,)): weight for kind, weight in _SINGLE.items()},
    **{ModelClass("+".join(pair), pair): 2.4 if "partial_shading" in pair else 1.2 for pair in _PAIRS},
}
_READINGS = 3  # of each simulated curve, by other tracers
_ERRORS = 3  # rows from each of those; they cost a tenth of a reading
_KNEE_NODE = int(NODES.searchsorted(-0.12))  # about where the maximum power point lies
_ATTEMPTS = 6
_PAIRED_LEAK = 0.65  # of the least change in fill factor that makes a fault
_SILICON_FILL = 0.02  # the scatter of the fill factor about a datasheet; thin films have more
_LOOSE_FILL = 0.014  # from this scatter on, the reference may be another string's or another instrument's


@dataclass(frozen=True)
class _Habits:
    """What shapes every sweep of an array, and is no fault."""

    spread: float  # see field.mismatched
    mark: instruments.Mark

    @classmethod
    def any(cls, array: Array, rng: np.random.Generator) -> "_Habits":
        return cls(field.any_spread(array, rng), instruments.any_mark(rng, field.is_string(array)))

    def later(self, array: Array, fill_sigma: float, rng: np.random.Generator) -> "_Habits":
        """Return them as they are on another day, or in a sister: the wider the scatter, the less alike."""
        if fill_sigma > _LOOSE_FILL and rng.random() < 0.5:
            other = self.any(array, rng)
            scanned = isinstance(self.mark, instruments.InverterScan)
            return replace(other, mark=instruments.InverterScan.any(rng)) if scanned else other
        if rng.random() < 0.05:  # a tracer that leaves its ledge only at times
            return replace(self, mark=instruments.Ledge.any(rng)) if self.mark is None else self
        change = 0.5 * min(fill_sigma / _SILICON_FILL, 1)
        spread = min(self.spread * max(rng.normal(1, change), 0), 0.09)
        return _Habits(spread, self.mark and self.mark.again(change, rng))

    def on(self, curve: Curve) -> Curve:
        return instruments.marked(field.mismatched(curve, self.spread), self.mark)


def examples(array: Array, label: ModelClass, rng: np.random.Generator) -> list[Floats]:
    """Return rows of features for one case of a class; none if the array cannot show it."""
    lone_module = array.modules_per_string == array.strings == 1
    if not scenarios.possible(array, label.kinds) or (
        lone_module and label.name == "partial_shading+low_current"
    ):
        return []
    irradiance, temperature = field.any_weather(rng)
    silicon = array.module.datasheet.technology == "silicon"
    real, draw = _case(array, label, rng)
    normal = Normal.from_datasheet(array, irradiance, is_sweep=True)
    if not silicon:
        real = field.as_film(real, irradiance, normal.fill, rng)
    has_baseline = rng.random() < 0.5
    habits = _Habits.any(array, rng)
    if has_baseline:
        normal = _baseline(array, real, habits, (irradiance, temperature), normal, rng)
        real = field.drifted(real, normal.fill, rng)
    simulator = Simulator(real.array, irradiance, temperature)
    sensed = (True, True) if rng.random() < 0.8 else (rng.random() < 0.4, rng.random() < 0.2)
    if label.state and not sensed[1]:
        return []
    faults = _visible_faults(simulator, label.kinds, _limits(normal, sensed), draw)
    if faults is None:
        return []
    # Without a probe, dirt that takes just a string's share is that string, which matters more.
    if not sensed[1] and _like_open_strings(array, faults, normal) and rng.random() < 0.9:
        return []
    if label.name == "partial_shading" and lone_module and rng.random() < 0.25:
        faults = replace(faults, current_loss=rng.uniform(0, 0.75))  # one shadow can reach every group
    gain = 1.0
    if faults.current_loss and array.strings == 1 and rng.random() < 0.25:  # the tracer reads too little
        gain, faults = 1 - faults.current_loss, without(faults, "low_current")
    curve = real.curve(simulator, faults).scaled(1.0, gain)
    if label.name == "unexplained":
        curve = _strange(curve, rng)
    if label.state:
        temperature -= max(irradiance * rng.uniform(0.015, 0.038), 1200 * normal.voltage)
    weather = (irradiance if sensed[0] else None, temperature if sensed[1] else None)
    seen = (
        habits.later(array, normal.fill, rng) if has_baseline else _Habits.any(array, rng)
        for _ in range(_READINGS)
    )
    return [row for each in seen for row in _read(array, curve, each, weather, normal, has_baseline, rng)]


def _case(
    array: Array, label: ModelClass, rng: np.random.Generator
) -> tuple[field.RealArray, Callable[[], Faults]]:
    """Return a real array and a draw of its faults. Single cells show only in a few modules of silicon."""
    few = array.modules_per_string < 4 and array.module.datasheet.technology == "silicon"
    chance = rng.random() if few and label.name == "partial_shading" else 1.0
    if chance < 0.28:
        return field.real_array(array, rng, low_breakdown=True), partial(scenarios.masked_cell, array, rng)
    real = field.real_array(array, rng)
    if chance < 0.42:
        return field.with_leaky_cells(real, rng), partial(scenarios.cracked_cells, array, rng)
    return real, partial(scenarios.draw_faults, array, label.kinds, rng)


def _like_open_strings(array: Array, faults: Faults, normal: Normal) -> bool:
    left = (1 - faults.current_loss) * array.strings
    return 1 <= round(left) < array.strings and abs(math.log(left / round(left))) < 2 * normal.current


def _baseline(
    array: Array,
    real: field.RealArray,
    habits: _Habits,
    weather: tuple[float, float],
    usual: Normal,
    rng: np.random.Generator,
) -> Normal:
    then = habits.on(real.curve(Simulator(real.array, *weather), HEALTHY)).resampled(300)
    offset = observe_sweep(array, CleanSweep.of(then.voltage, then.current), *weather).raw_deviation
    if rng.random() < 0.3:  # sisters, or a baseline far from what it has seen: nearly as wide as a datasheet
        current, voltage = usual.current * rng.uniform(0.4, 1.5), usual.voltage * rng.uniform(0.45, 1.5)
        return Normal(offset, current, voltage, usual.fill * min(rng.uniform(0.7, 1.2), 1))
    # A baseline from steady conditions sits on the floors, so those are drawn often.
    return Normal(offset, *(max(log_uniform(rng, 0.7 * low, high), low) for low, high in SWEEP_SIGMAS))


def _limits(normal: Normal, sensed: tuple[bool, bool]) -> tuple[float, float, float, float]:
    """Return the least changes in Isc, Voc, fill factor and shape that make a fault."""
    film = max(normal.fill / _SILICON_FILL, 1)
    return (
        max(3.3 * normal.current, 0.02) if sensed[0] else math.inf,
        max(3.5 * normal.voltage, 0.012) if sensed[1] else 0.28,
        min(max(4 * normal.fill, 0.017), 0.075 * film),
        min(max(4 * normal.fill, 0.016), 0.028 * film**1.5),
    )


def _visible_faults(
    simulator: Simulator,
    kinds: tuple[Kind, ...],
    limits: tuple[float, float, float, float],
    draw: Callable[[], Faults],
) -> Faults | None:
    if kinds in ((), ("unexplained",)):
        return HEALTHY
    for _ in range(_ATTEMPTS):
        faults = draw()
        try:
            curve = simulator.curve(faults)
        except ValueError:
            continue
        if curve.voltage[-1] < 1 or not all(
            _visible(kind, curve, simulator.curve(without(faults, kind)), limits, len(kinds) > 1)
            for kind in kinds
        ):
            continue
        if "bypass_open" in kinds:
            with_diodes = replace(faults, shades=tuple(replace(s, bypass_open=False) for s in faults.shades))
            if _shape_change(curve, simulator.curve(with_diodes)) < 0.05:
                continue
        return faults
    return None


def _visible(
    kind: Kind, curve: Curve, mended: Curve, limits: tuple[float, float, float, float], paired: bool
) -> bool:
    isc, voc = (
        math.log(mended.current[0] / curve.current[0]),
        math.log(mended.voltage[-1] / curve.voltage[-1]),
    )
    power = math.log(mended.peak_power / curve.peak_power)
    fill = power - isc - voc
    least_isc, least_voc, least_fill, least_shape = limits
    if KINDS[kind].sensor == "irradiance":
        return isc > least_isc * (0.9 if kind == "open_string" else 1)
    if KINDS[kind].extent == ("ohms",):
        # A leak costs less where another fault has lowered the voltage, but tilts the curve as plainly.
        return fill > least_fill * (_PAIRED_LEAK if paired and kind == "shunt_resistance" else 1)
    reshaped = power > 0.017 and _shape_change(curve, mended) > least_shape
    if KINDS[kind].sensor == "temperature":
        return voc > least_voc or fill > least_fill or (reshaped and power > 0.6 * least_fill)
    return reshaped


def _shape_change(curve: Curve, other: Curve) -> float:
    return float(np.abs(Shape.of_model(curve).at(NODES) - Shape.of_model(other).at(NODES)).max())


def _strange(curve: Curve, rng: np.random.Generator) -> Curve:
    """Return a curve that sags, or bends twice without a step, as no wiring of diodes and resistors does."""
    v = np.linspace(0, 1, 200)
    if rng.random() < 0.5:
        i = (1 - v ** log_uniform(rng, 0.4, 5)) ** rng.uniform(1.6, 5) + rng.uniform(0.02, 0.2) * (1 - v)
    else:
        i = 1 / (1 + np.exp((v - rng.uniform(0.25, 0.65)) / rng.uniform(0.08, 0.2))) - rng.uniform(0, 0.1) * v
        i -= i[-1]
    return Curve(v * curve.voltage[-1], i / i[0] * curve.current[0])


def _read(
    array: Array,
    curve: Curve,
    habits: _Habits,
    weather: tuple[float | None, float | None],
    normal: Normal,
    has_baseline: bool,
    rng: np.random.Generator,
) -> list[Floats]:
    """Return the rows of one sweep by some tracer: one for each draw of the sensors' errors."""
    errors = [_level_errors(array, normal, has_baseline, rng) for _ in range(_ERRORS)]
    current, voltage = errors[0]
    curve = habits.on(curve).scaled(math.exp(voltage), math.exp(current))
    if habits.mark is None and rng.random() < 0.1:
        curve = instruments.stepped_in_current(
            curve, log_uniform(rng, 0.03, min(17 * normal.fill, 0.34)), rng
        )
    drift = heavy_tailed(rng, min(0.7 * normal.fill, 0.008), -min(8 * normal.fill, 0.05), 0.02)
    try:
        as_scanned = isinstance(habits.mark, instruments.InverterScan) and rng.random() < 0.7
        with np.errstate(invalid="ignore"):  # the rare curve with nothing left is refused just below
            points = instruments.scanned(curve, rng) if as_scanned else instruments.traced(curve, drift, rng)
        sweep = CleanSweep.of(*points)
    except BadSweepError:
        return []
    observation = observe_sweep(array, sweep, *weather)
    normal = normal if has_baseline else observation.normal
    sensed = np.array([reading is not None for reading in weather])
    rows = []
    for error in errors:
        change = _bump(normal.fill, rng)
        change[:FILL] = (error - errors[0]) * sensed
        rows.append(
            sweep_features(
                replace(observation, normal=normal, raw_deviation=observation.raw_deviation + change)
            )
        )
    return rows


def _level_errors(array: Array, normal: Normal, has_baseline: bool, rng: np.random.Generator) -> Floats:
    """Return the logarithms of what sensors and tolerance make of Isc and Voc."""
    if rng.random() < 0.04:
        return np.array([rng.uniform(0, 0.25), rng.uniform(0, 0.07)])
    # Nothing but a short lowers Voc, so where the smallest short is large, a lesser shortfall is no fault.
    lowest = min(max(2.9 * normal.voltage, 0.4 / array.groups_per_string), 6 * normal.voltage)
    current = heavy_tailed(rng, normal.current, -(4.5 if has_baseline else 3.2) * normal.current, 0.3)
    return np.array([current, heavy_tailed(rng, normal.voltage, -lowest, 7 * normal.voltage)])


def _bump(fill_sigma: float, rng: np.random.Generator) -> Floats:
    """Return a slight, smooth change of a deviation, so that no sweep is learnt by heart."""
    place, width = rng.uniform(-0.7, 0.7), rng.uniform(0.1, 0.5)
    lift = rng.normal(0, 0.12 * fill_sigma) * np.exp(-(((NODES - place) / width) ** 2)) * (1 - NODES**2)
    at_knee = lift[_KNEE_NODE]
    return np.concatenate([[0.0, 0.0, at_knee, at_knee / 2], lift])
