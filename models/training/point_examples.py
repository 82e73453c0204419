"""Simulated operating points, as the general method sees them."""

import math
from dataclasses import replace

import numpy as np

from models.curves.curve import Curve
from models.diagnosis.card import ModelClass
from models.diagnosis.regression import POINT_SIGMAS
from models.features.general import point_features
from models.features.observation import Normal, observe_point
from models.kinds import Kind
from models.physics.array import Array, Simulator, healthy_curve
from models.physics.circuit import voltage_at
from models.physics.faults import HEALTHY, Faults
from models.training import field, scenarios
from models.training.draws import heavy_tailed, log_uniform
from models.types import Floats

_SINGLE: dict[Kind, float] = {
    "partial_shading": 12,
    "short_circuit": 10,
    "open_string": 8,
    "series_resistance": 9,
    "shunt_resistance": 1,
    "low_current": 10,
    "bypass_open": 0.7,
    "line_line": 3,
}

# Each class with how often it is drawn
CLASSES: dict[ModelClass, float] = {
    ModelClass("healthy"): 36,
    ModelClass("not_tracking", state="not_tracking"): 9,
    **{ModelClass(kind, (kind,)): weight for kind, weight in _SINGLE.items()},
}
_READINGS = 3
_ATTEMPTS = 6


def examples(array: Array, label: ModelClass, rng: np.random.Generator) -> list[Floats]:
    """Return rows of features for one case of a class; none if the array cannot show it."""
    if not scenarios.possible(array, label.kinds):
        return []
    irradiance, temperature = field.any_weather(rng)
    real = field.real_array(array, rng).array
    normal = Normal.from_datasheet(array, irradiance, is_sweep=False)
    if rng.random() < 0.55:
        normal = Normal(0.0, log_uniform(rng, *POINT_SIGMAS[0]), log_uniform(rng, *POINT_SIGMAS[1]), 0.0)
    sensed = (True, True) if rng.random() < 0.88 else (rng.random() < 0.3, rng.random() < 0.3)
    stuck = rng.random() < 0.25  # on the peak nearest to Voc, as a tracker without a scan can be
    for _ in range(_ATTEMPTS):
        faults = scenarios.draw_faults(array, label.kinds, rng)
        if label.state:
            effect = _curtailed(healthy_curve(real, irradiance, temperature), rng)
        else:
            effect = _effect(real, faults, irradiance, temperature, stuck)
        if label.healthy or _visible(effect, normal, sensed):
            break
    else:
        return []
    trend = None
    if not label.state and all(sensed) and rng.random() < 0.4:
        other = irradiance * (0.55 if irradiance > 550 else 1.8)
        change = _effect(real, faults, other, temperature + 0.025 * (other - irradiance), stuck) - effect
        error = rng.normal(0, [0.8 * normal.current, 0.7 * normal.voltage])
        current_slope, voltage_slope = change / math.log(other / irradiance) + error
        trend = (float(current_slope), float(voltage_slope))
    imp, vmp = np.exp(_peak(healthy_curve(array, irradiance, temperature), stuck=False) + effect)
    weather = (irradiance if sensed[0] else None, temperature if sensed[1] else None)
    rows = []
    for _ in range(_READINGS):
        current = imp * math.exp(heavy_tailed(rng, normal.current, -4.2 * normal.current, 0.3))
        voltage = vmp * math.exp(heavy_tailed(rng, normal.voltage, -3.8 * normal.voltage, 5 * normal.voltage))
        observation = observe_point(array, voltage, current, *weather)
        rows.append(point_features(replace(observation, normal=normal, trend=trend)))
    return rows


def _peak(curve: Curve, stuck: bool) -> Floats:
    """Return the logarithms of the current and voltage at which a tracker settles."""
    curve = curve.resampled(500)
    power = curve.voltage * curve.current
    top = int(power.argmax())
    if stuck:
        peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:])) + 1
        top = int(peaks[power[peaks] > 0.3 * power[top]].max(initial=top))
    return np.log([curve.current[top], curve.voltage[top]])


def _effect(array: Array, faults: Faults, irradiance: float, temperature: float, stuck: bool) -> Floats:
    if faults == HEALTHY:
        return np.zeros(2)
    simulator = Simulator(array, irradiance, temperature)
    return _peak(simulator.curve(faults), stuck) - _peak(simulator.curve(HEALTHY), stuck)


def _curtailed(curve: Curve, rng: np.random.Generator) -> Floats:
    """An inverter that limits its power moves along the healthy curve towards Voc."""
    peak = _peak(curve, stuck=False)
    current = math.exp(peak[0]) * (1 - log_uniform(rng, 0.05, 0.98))
    return np.log([current, voltage_at(curve, np.array([current]))[0]]) - peak


def _visible(effect: Floats, normal: Normal, sensed: tuple[bool, bool]) -> bool:
    current = effect[0] / normal.current if sensed[0] else 0.0
    voltage = effect[1] / (normal.voltage if sensed[1] else 0.08)
    return math.hypot(current, voltage) > 3.6 and float(effect.sum()) < -0.025
