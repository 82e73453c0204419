"""Correction to STC, or other weather, by the procedures of IEC 60891, and by Li's NewP2.

Procedures 1, 2 (2009) and 3 and NewP2 are equations III-7 to III-16 of Baojie Li's thesis (Université
Paris-Saclay, 2021). Procedure 2 of the 2021 edition is as the ivcorrection package computes it; the standard
itself was not consulted, and for a target other than STC it is the difference of two corrections to STC.
Irradiance is in W/m² and temperature in °C.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import KeyPoints, between_ends, key_points
from models.physics.array import Array, healthy_curve
from models.physics.circuit import voltage_at
from models.physics.datasheet import STC_IRRADIANCE, STC_TEMPERATURE

_NEAREST = 12  # reference curves among which procedure 3 chooses
_MOST_EXTRAPOLATION = 12.0  # the sum of the weights' sizes; 1 is pure interpolation
_FAIR_SHARE = 1 / 3  # the weight below which a curve has less than its share in its own correction


class Target(NamedTuple):
    """The weather that a curve is corrected to."""

    irradiance: float = STC_IRRADIANCE
    temperature: float = STC_TEMPERATURE


STC = Target()


@dataclass(frozen=True)
class Coefficients:
    """For the whole array."""

    isc: float  # A, at STC
    voc: float  # V, at STC
    alpha: float  # of Isc, 1/K
    beta: float  # of Voc, 1/K
    ohms: float  # Rs
    kappa: float  # Ω/K
    a: float = 0.0  # the irradiance factor of procedure 2 (2009) and NewP2
    b1: float = 0.0  # the irradiance factors of procedure 2 (2021)
    b2: float = 0.0


@dataclass(frozen=True)
class Trace:
    """A cleaned curve with the weather it was measured in, and the weather it is wanted in."""

    curve: Curve
    irradiance: float
    temperature: float
    target: Target = STC

    @cached_property
    def keys(self) -> KeyPoints:
        return key_points(self.curve)

    def in_light(self, irradiance: float) -> "Trace":
        return self._with(irradiance=irradiance)

    def at_open_circuit(self) -> "Trace":
        """Return its one point at Voc, which a procedure moves as it would the whole."""
        return self._with(curve=Curve.point(self.keys.voc, 0.0))

    def _with(self, **changes: Any) -> "Trace":
        changed = replace(self, **changes)
        vars(changed)["keys"] = self.keys
        return changed

    @property
    def brighter(self) -> float:
        return self.target.irradiance / self.irradiance

    @property
    def warmer(self) -> float:
        return self.target.temperature - self.temperature


Procedure: TypeAlias = Callable[[Trace, Coefficients], Curve]


def procedure_1(trace: Trace, c: Coefficients) -> Curve:
    """Shift the curve. Without points past Voc, a curve from dim light ends well above zero current."""
    isc = c.isc * (trace.target.irradiance / STC_IRRADIANCE)  # alpha in A/K is that of the target's light
    shift = trace.keys.isc * (trace.brighter - 1) + c.alpha * isc * trace.warmer
    return _moved(trace, trace.curve.current + shift, c.beta * c.voc * trace.warmer, c.ohms, c.kappa)


def procedure_2_2009(trace: Trace, c: Coefficients) -> Curve:
    return _scaled(trace, c, trace.keys.voc)


def new_p2(trace: Trace, c: Coefficients) -> Curve:
    """Procedure 2 with the curve's own Voc brought to 25 °C first, so that it holds with shorted modules."""
    return _scaled(trace, c, trace.keys.voc * (1 + c.beta * (STC_TEMPERATURE - trace.temperature)))


def procedure_2_2021(trace: Trace, c: Coefficients) -> Curve:
    """Voc at STC is taken from the curve itself, so that this too holds with shorted modules."""

    def voc_share(irradiance: float, temperature: float) -> float:
        log = math.log(STC_IRRADIANCE / irradiance)
        f = 1 + c.b1 * log + c.b2 * log**2
        return 1 / f + c.beta * (temperature - STC_TEMPERATURE) * f

    hot, then_hot = trace.temperature - STC_TEMPERATURE, trace.target.temperature - STC_TEMPERATURE
    current = trace.curve.current * trace.brighter * (1 + c.alpha * then_hot) / (1 + c.alpha * hot)
    gain = voc_share(*trace.target) / voc_share(trace.irradiance, trace.temperature)
    return _moved(trace, current, trace.keys.voc * (gain - 1), c.ohms + c.kappa * hot, c.kappa)


def procedure_3(references: Sequence[Trace], own: Trace | None = None) -> Curve:
    """Interpolate between up to three curves, all of one array in one state. Needs no coefficients.

    The standard's two steps of interpolation amount to one weighted sum. The curves are chosen that lie close
    to the target and need the least extrapolation, which would magnify every error in the weather. `own` is
    one of them, if it is given. Raises ValueError if no three span irradiance and temperature.
    """
    weights, chosen = _best_three(references, own)
    keys = [trace.keys for trace in chosen]
    # Points pair up where they lie equally far below their curve's Isc.
    below = np.concatenate([np.geomspace(1e-4, 0.1, 120), np.linspace(0.105, 1, 180)]) * max(
        k.isc for k in keys
    )
    voltage, current = np.zeros(len(below)), np.zeros(len(below))
    for weight, trace, key in zip(weights, chosen, keys, strict=True):
        voltage += weight * voltage_at(_falling(trace.curve, key, below[-1]), key.isc - below)
        current += weight * (key.isc - below)
    return Curve(np.maximum.accumulate(voltage), current)


def derive_coefficients(array: Array, procedure: Procedure) -> Coefficients:
    """Tune the coefficients as the standard does, on healthy curves simulated from the datasheet."""
    sheet = array.module.datasheet
    target = healthy_curve(array, STC_IRRADIANCE, STC_TEMPERATURE)
    voc = float(target.voltage[-1])

    def healthy(irradiance: float, temperature: float) -> Trace:
        return Trace(healthy_curve(array, irradiance, temperature), irradiance, temperature)

    dimmer = [healthy(irradiance, STC_TEMPERATURE) for irradiance in (600, 750, 900)]
    warmer = [healthy(STC_IRRADIANCE, temperature) for temperature in (40, 55, 65)]
    logs = np.log([trace.brighter for trace in dimmer])
    gains = np.array([voc / trace.curve.voltage[-1] - 1 for trace in dimmer])
    b1, b2 = np.linalg.lstsq(np.column_stack([logs, logs**2]), gains)[0]
    found = Coefficients(
        sheet.isc * array.strings,
        voc,
        sheet.isc_coefficient / 100,
        sheet.voc_coefficient / 100,
        ohms=0.0,
        kappa=0.0,
        a=float(gains @ logs / (logs @ logs)),
        b1=float(b1),
        b2=float(b2),
    )
    # Voltage is linear in Rs and in kappa, so one trial value of each gives its least-squares value.
    knee = np.linspace(0.6, 0.93, 12) * found.isc

    def errors(traces: list[Trace], trial: Coefficients) -> np.ndarray:
        return np.concatenate(
            [voltage_at(procedure(t, trial), knee) - voltage_at(target, knee) for t in traces]
        )

    for name, traces, step in (("ohms", dimmer, 0.01), ("kappa", warmer, 1e-4)):
        step *= array.rated_ohms
        base = errors(traces, found)
        effect = (errors(traces, replace(found, **{name: step})) - base) / step
        found = replace(found, **{name: float(-(effect @ base) / (effect @ effect))})
    return found


def _scaled(trace: Trace, c: Coefficients, voc: float) -> Curve:
    current = trace.curve.current * (1 + c.alpha * trace.warmer) * trace.brighter
    return _moved(
        trace, current, voc * (c.beta * trace.warmer + c.a * math.log(trace.brighter)), c.ohms, c.kappa
    )


def _moved(trace: Trace, current: np.ndarray, shift: float, ohms: float, kappa: float) -> Curve:
    voltage = (
        trace.curve.voltage + shift - ohms * (current - trace.curve.current) - kappa * current * trace.warmer
    )
    return Curve.in_order(voltage, current)


def _best_three(references: Sequence[Trace], own: Trace | None) -> tuple[np.ndarray, tuple[Trace, ...]]:
    def offset(trace: Trace) -> tuple[float, float]:
        # 100 W/m² and 10 K bend a curve about equally.
        return (trace.irradiance - trace.target.irradiance) / 100, -trace.warmer / 10

    nearest = sorted(references, key=lambda t: math.hypot(*offset(t)))[:_NEAREST]
    choices: Iterable[tuple[Trace, ...]] = itertools.combinations(nearest, 3)
    if own:
        # Two curves are enough where the target lies on the line through them.
        choices = [(own, *more) for count in (2, 1, 0) for more in itertools.combinations(nearest, count)]
    options = []
    for chosen in choices:
        offsets = np.array([offset(trace) for trace in chosen])
        corners = np.vstack([np.ones(len(chosen)), offsets.T])
        weights = np.linalg.lstsq(corners, np.array([1.0, 0.0, 0.0]))[0]
        if np.abs(corners @ weights - [1, 0, 0]).max() < 1e-6 and np.abs(weights).sum() < _MOST_EXTRAPOLATION:
            cost = float(np.abs(weights) @ (1 + (offsets**2).sum(axis=1)))
            share = min(abs(weights[0]) + 1e-9, _FAIR_SHARE) if own else 1.0
            options.append((cost / share, weights, chosen))
    if not options:
        raise ValueError(
            f"procedure 3 needs three curves that differ enough in both irradiance and temperature to reach "
            f"the target; no three of these {len(references) + bool(own)} do"
        )
    return min(options, key=lambda option: option[0])[1:]


def _falling(curve: Curve, keys: KeyPoints, depth: float) -> Curve:
    """Return the curve made monotonic and continued past Voc to `depth` amperes below its Isc."""
    inside = between_ends(curve, keys)
    voltage, current = inside.voltage, np.minimum.accumulate(inside.current)
    reverse = keys.isc - depth - 1e-9
    return Curve(
        np.append(voltage, keys.voc - min(reverse, 0) * keys.voc_slope), np.append(current, min(reverse, 0))
    )
