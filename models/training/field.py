"""How the field differs from the datasheet: real modules, real weather and real tracers."""

from dataclasses import dataclass, replace

import numpy as np

from models.curves.curve import Curve
from models.curves.shape import Shape
from models.physics.array import Array, Simulator
from models.physics.circuit import voltage_at
from models.physics.faults import Faults, Shade
from models.physics.module import Breakdown, Fitted
from models.training.draws import heavy_tailed, log_uniform, pick
from models.types import Floats


@dataclass(frozen=True)
class RealArray:
    """A healthy array as it really is."""

    array: Array
    mismatch: tuple[Shade, ...]  # a few percent between cells and modules
    # (place, width, height) in the shape: what no single diode has, such as recombination and capacitance
    bumps: tuple[tuple[float, float, float], ...]

    def curve(self, simulator: Simulator, faults: Faults) -> Curve:
        """Return the curve with these faults, the bumps, and the mismatch in strings that have room."""
        free = [float(self.array.modules_per_string)] * self.array.strings
        for fault in faults.shades + faults.shorts:
            free[fault.string] -= fault.modules
        fitting = []
        for shade in self.mismatch:
            if free[shade.string] >= shade.modules:
                free[shade.string] -= shade.modules
                fitting.append(shade)
        curve = simulator.curve(replace(faults, shades=faults.shades + tuple(fitting)))
        shape = Shape.of_model(curve)
        lift = sum(height * np.exp(-(((shape.along - at) / width) ** 2)) for at, width, height in self.bumps)
        bumped = Shape(shape.along, shape.height + lift * (1 - shape.along**2))
        moved = bumped.curve(curve.current[0], curve.voltage[-1])
        current = np.minimum.accumulate(np.maximum(moved.current, 0.0))
        return Curve(np.maximum.accumulate(moved.voltage), current)


def any_weather(rng: np.random.Generator) -> tuple[float, float]:
    """Return an irradiance [W/m²] and a module temperature [°C]."""
    irradiance = rng.uniform(100, 400) if rng.random() < 0.2 else rng.uniform(350, 1250)
    return irradiance, min(rng.uniform(-20, 40) + irradiance * rng.uniform(0.015, 0.04), 78.0)


def real_array(array: Array, rng: np.random.Generator, low_breakdown: bool = False) -> RealArray:
    """Return an array with a module's tolerance, ageing and mismatch, and unknown reverse behaviour."""
    stc, sheet = array.module.stc, array.module.datasheet
    spread = pick(rng, (0.3, 1.0, 1.0))
    softer = min(rng.normal(0.04, 0.09) * spread, 0.3)
    aged = rng.normal(0.003, 0.013) * spread + (rng.uniform(0, 0.045) if rng.random() < 0.2 else 0)
    if rng.random() < 0.5:
        aged -= 0.2 * softer  # the datasheet's fill factor, from another share of ideality and resistance
    leak = stc.shunt_siemens * rng.uniform(0.05, 1.3) + rng.exponential(0.008) * sheet.isc / sheet.voc
    slight = leak * sheet.voc / sheet.isc < 0.025
    if low_breakdown or rng.random() < 0.25:
        breakdown = Breakdown(-rng.uniform(2.5, 8), log_uniform(rng, 1e-6, 3e-2), rng.uniform(2, 4))
    else:
        breakdown = Breakdown(-rng.uniform(10, 30), log_uniform(rng, 1e-6, 3e-3), rng.uniform(2.5, 4))
    series = max(stc.series_ohms + aged * sheet.vmp / sheet.imp, 0.2 * stc.series_ohms)
    real = replace(
        array.module,
        given=Fitted(stc.ideality * np.exp(softer), series, leak),
        shunt_exponent=rng.uniform(0.0 if slight else 0.6, 1.0),
        breakdown=breakdown,
        bypass_drop=rng.uniform(0.2, 0.9),
    )
    return RealArray(replace(array, module=real), _mismatch(array, rng, 0.045), _bumps(rng, 0.004 * spread))


def drifted(real: RealArray, fill_sigma: float, rng: np.random.Generator) -> RealArray:
    """Return the same array on another day, its fill factor off by about `fill_sigma`."""
    stc, sheet = real.array.module.stc, real.array.module.datasheet

    def step(share: float) -> float:
        return heavy_tailed(rng, share * fill_sigma, -4 * share * fill_sigma, 4 * share * fill_sigma)

    fitted = Fitted(
        stc.ideality * np.exp(5 * step(0.55)),
        max(stc.series_ohms + step(0.6) * sheet.vmp / sheet.imp, 0.0),
        max(stc.shunt_siemens + step(0.5) * sheet.isc / sheet.voc, 0.1 * stc.shunt_siemens),
    )
    later = replace(real.array.module, given=fitted)
    passing = _mismatch(real.array, rng, min(8 * fill_sigma, 0.045)) if rng.random() < 0.3 else ()
    bumps = real.bumps + _bumps(rng, 0.25 * fill_sigma)
    return RealArray(replace(real.array, module=later), real.mismatch + passing, bumps)


def traced(curve: Curve, drift: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the voltages and currents that some tracer would log, as the irradiance drifts by a fraction."""
    isc, voc = curve.current[0], curve.voltage[-1]
    v, i = curve.voltage / voc, curve.current / isc
    start = pick(rng, (0.0, 0.0, 0.0, 0.1, 0.1, 0.7)) * rng.random()
    end = pick(rng, (0.0, 0.0, 0.0, 0.0, 0.0, 0.02, 0.1, 0.4)) * rng.random()
    spacing = rng.random()
    if spacing < 0.45:
        progress = v
    elif spacing < 0.6:
        progress = np.arcsin(np.minimum(v, 1.0))
    elif spacing < 0.85:
        progress = v - i * rng.uniform(0.2, 1.2)
    else:  # a capacitor, sampled evenly in time
        progress = np.concatenate([[0.0], np.cumsum(np.diff(v) / ((i[1:] + i[:-1]) / 2 + 0.03))])
    first, last = np.interp(start, v, progress), np.interp(-end, -i, progress)
    count = round(log_uniform(rng, 25, 400) if rng.random() < 0.9 else rng.uniform(400, 1400))
    stops = np.linspace(first, last, count)
    v, i = np.interp(stops, progress, v), np.interp(stops, progress, i)
    i = i * (1 + drift * np.linspace(0, 1, count))
    if rng.random() < 0.1:
        i[: pick(rng, (1, 2))] *= rng.uniform(0.95, 1.06)  # Isc is often measured apart from the sweep
    if rng.random() < 0.88:
        noise = log_uniform(rng, 1e-4, 8e-3) if rng.random() < 0.93 else rng.uniform(8e-3, 0.025)
        i = i + rng.normal(0, noise, count) * (i if rng.random() < 0.3 else 1.0)
        v = v + rng.normal(0, noise * min(log_uniform(rng, 0.05, 3), 1), count) * (
            v if rng.random() < 0.3 else 1.0
        )
    if rng.random() < 0.3:
        volts, amps = log_uniform(rng, 2e-4, 3e-3), log_uniform(rng, 2e-4, 0.012)
        v, i = np.round(v / volts) * volts, np.round(i / amps) * amps
    return v * voc, i * isc


def stepped_in_current(curve: Curve, step: float, rng: np.random.Generator) -> Curve:
    """Return the straight lines between the few points of a load that moves in steps of so much of Isc."""
    below = np.concatenate([[0.0], np.arange(step * rng.uniform(0.1, 0.6), 1, step), [1.0]])
    current = curve.current[0] * (1 - below)
    return Curve(voltage_at(curve, current) * (below > 0), current)


def _mismatch(array: Array, rng: np.random.Generator, deepest: float) -> tuple[Shade, ...]:
    groups = array.module.datasheet.groups
    return tuple(
        Shade(
            max(round(rng.uniform(0, 0.6) * array.groups_per_string), 1) / groups,
            deepest * rng.random() ** 1.5,
            int(rng.integers(array.strings)),
            cells=pick(rng, (1, 1, 3, None)),
        )
        for _ in range(pick(rng, (0, 0, 1, 1, 2)))
    )


def _bumps(rng: np.random.Generator, sigma: float) -> tuple[tuple[float, float, float], ...]:
    return tuple((rng.uniform(-0.4, 0.7), rng.uniform(0.15, 0.5), rng.normal(0, sigma)) for _ in range(2))
