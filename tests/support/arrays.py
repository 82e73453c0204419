"""Arrays, and measurements of them, for the tests of the models."""

import numpy as np

from models.diagnosis.types import Measurement
from models.physics.array import Array, simulate
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY
from models.physics.module import fit_module

SIXTY_CELLS = Datasheet(8.64, 37.68, 8.21, 30.51, 0.02, -0.36, 60, 3)
HALF_CUT_540 = Datasheet(13.85, 49.5, 12.97, 41.65, 0.048, -0.27, 144, 3, half_cut=True)


def array_of(modules, strings, sheet=SIXTY_CELLS, blocking_diodes=False):
    return Array(fit_module(sheet), modules, strings, blocking_diodes)


def sweep_of(array, faults=HEALTHY, weather=(900.0, 48.0), read=None, rng=None, points=150, **more):
    """`read` is what the sensors say, if not the weather; `rng` adds a tracer's noise."""
    curve = simulate(array, *weather, faults, points)
    noise = rng.normal(0, 0.002, points) * curve.current[0] if rng else 0
    return Measurement(curve.voltage, curve.current + noise, *(read or weather), **more)


def point_of(array, faults=HEALTHY, weather=(900.0, 48.0), read=None, **more):
    curve = simulate(array, *weather, faults, 1000)
    top = [np.argmax(curve.voltage * curve.current)]
    return Measurement(curve.voltage[top], curve.current[top], *(read or weather), **more)


def weathers(count, rng):
    irradiance = rng.uniform(300, 1100, count)
    return list(zip(irradiance, rng.uniform(5, 30, count) + 0.03 * irradiance, strict=True))


def kinds(diagnosis):
    return [fault.kind for fault in diagnosis.faults]
