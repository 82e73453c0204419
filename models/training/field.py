"""How the field differs from the datasheet: real modules and real weather."""

from dataclasses import dataclass, replace

import numpy as np

from models.curves.curve import Curve
from models.curves.shape import Shape
from models.physics.array import Array, Simulator
from models.physics.circuit import voltage_at
from models.physics.datasheet import STC_IRRADIANCE, TECHNOLOGIES
from models.physics.faults import Faults, Shade
from models.physics.module import Breakdown, Fitted
from models.training.draws import heavy_tailed, log_uniform, pick

_LEVELS = np.linspace(-0.85, 0.15, 12)  # of current among the modules of a string, as shares of their spread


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


def is_string(array: Array) -> bool:
    """Tell whether the array is long enough for an inverter, with its cable and its unequal modules."""
    return array.modules_per_string > 3


def any_weather(rng: np.random.Generator) -> tuple[float, float]:
    """Return an irradiance [W/m²] and a module temperature [°C]."""
    irradiance = rng.uniform(100, 400) if rng.random() < 0.2 else rng.uniform(350, 1250)
    return irradiance, min(rng.uniform(-20, 40) + irradiance * rng.uniform(0.015, 0.04), 78.0)


def real_array(array: Array, rng: np.random.Generator, low_breakdown: bool = False) -> RealArray:
    """Return an array with a module's tolerance, ageing and mismatch, and unknown reverse behaviour."""
    stc, sheet = array.module.stc, array.module.datasheet
    spread = pick(rng, (0.3, 1.0, 1.0)) if sheet.technology == "silicon" else 1.3
    softer = min(rng.normal(0.04, 0.09) * spread, 0.3)
    aged = rng.normal(0.003, 0.013) * spread + (rng.uniform(0, 0.045) if rng.random() < 0.2 else 0)
    if rng.random() < 0.5:
        aged -= 0.2 * softer  # the datasheet's fill factor, from another share of ideality and resistance
    leak = stc.shunt_siemens * rng.uniform(0.05, 1.3) + rng.exponential(0.008) * sheet.isc / sheet.voc
    if is_string(array) and rng.random() < 0.3:
        aged += rng.uniform(0, 0.02)  # cable that the site file does not mention
    if rng.random() < 0.08:  # better than a cautious or a misprinted datasheet
        softer, aged, leak = -rng.uniform(0, 0.25), -rng.uniform(0, 0.15), leak * rng.uniform(0.05, 0.6)
    slight = leak * sheet.voc / sheet.isc < 0.025
    exponent = rng.uniform(0.0 if slight else 0.6, 1.0)
    if sheet.technology != "silicon":
        exponent = min(TECHNOLOGIES[sheet.technology].shunt_exponent + rng.normal(0, 0.2), 1.1)
    if low_breakdown or rng.random() < 0.25:
        breakdown = Breakdown(-rng.uniform(2.5, 8), log_uniform(rng, 1e-6, 3e-2), rng.uniform(2, 4))
    else:
        breakdown = Breakdown(-rng.uniform(10, 30), log_uniform(rng, 1e-6, 3e-3), rng.uniform(2.5, 4))
    series = max(stc.series_ohms + aged * sheet.vmp / sheet.imp, 0.2 * stc.series_ohms)
    real = replace(
        array.module,
        given=Fitted(stc.ideality * np.exp(softer), series, leak),
        shunt_exponent=exponent,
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


def as_film(real: RealArray, irradiance: float, fill_sigma: float, rng: np.random.Generator) -> RealArray:
    """Return a thin film as it is in one light, its fill factor off by about `fill_sigma`.

    Its layers conduct better the more light they get, so its resistances matter in weak light too.
    """
    stc, sheet = real.array.module.stc, real.array.module.datasheet
    series, leak = (heavy_tailed(rng, 0.75 * fill_sigma, -3 * fill_sigma, 2.8 * fill_sigma) for _ in range(2))
    fitted = Fitted(
        stc.ideality,
        max(stc.series_ohms + series * sheet.vmp / sheet.imp * STC_IRRADIANCE / irradiance, 0.0),
        max(stc.shunt_siemens + 0.8 * leak * sheet.isc / sheet.voc, 0.1 * stc.shunt_siemens),
    )
    return replace(real, array=replace(real.array, module=replace(real.array.module, given=fitted)))


def with_leaky_cells(real: RealArray, rng: np.random.Generator) -> RealArray:
    """Return the array with cells that leak in reverse, as cracked ones do: a step becomes a slope."""
    leaky = Breakdown(-15.0, log_uniform(rng, 0.03, 1.5), 1.0)
    return replace(real, array=replace(real.array, module=replace(real.array.module, breakdown=leaky)))


def any_spread(array: Array, rng: np.random.Generator) -> float:
    """Return by what share the current of an array's best modules exceeds that of its worst."""
    if not is_string(array) or rng.random() < 0.55:
        return 0.0
    return rng.uniform(0, 0.085)


def mismatched(curve: Curve, spread: float) -> Curve:
    """Return the curve of a string whose modules' currents are spread evenly, by dirt, age and rear light.

    As the current rises, one module after another is bypassed. That tilts the level part, as a leak does,
    but leaves the knee sharp.
    """
    if spread <= 0:
        return curve
    shares = 1 + spread * _LEVELS
    top = curve.current[0] * np.linspace(shares[-1], shares[0] - 0.03, 50)
    current = np.concatenate([top, curve.current[curve.current < top[-1]]])
    voltage = voltage_at(curve, (current / shares[:, None]).ravel()).reshape(len(shares), -1).mean(axis=0)
    return Curve(voltage, current)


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
