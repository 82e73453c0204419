"""The module that an emulated tracer is wired to."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Points: TypeAlias = NDArray[np.float64]
CurveSource: TypeAlias = Callable[[], tuple[Points, Points]]  # volts rising from 0 to Voc, and amps


def maximum_power_point(voltage: Points, current: Points) -> tuple[float, float]:
    best = int(np.argmax(voltage * current))
    return float(voltage[best]), float(current[best])
