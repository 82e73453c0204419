"""The module that an emulated tracer is wired to."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

CurveValues: TypeAlias = NDArray[np.float64]
CurveSource: TypeAlias = Callable[[], tuple[CurveValues, CurveValues]]  # volts rising from 0 to Voc, and amps


def maximum_power_point(voltage: CurveValues, current: CurveValues) -> tuple[float, float]:
    best = int(np.argmax(voltage * current))
    return float(voltage[best]), float(current[best])
