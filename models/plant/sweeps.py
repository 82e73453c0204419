"""What a sweep adds to the hourly record. It needs no reference, since its maximum is the array's own."""

from collections.abc import Mapping

import numpy as np

from models.plant.memory import LatestPoint, PointMemory
from models.plant.points import Flag
from models.plant.record import WIDTH, Column
from models.plant.states import span_of
from models.types import Floats


def of_maximum(memory: PointMemory, point: LatestPoint, interval: float) -> Floats:
    """Take a sweep's maximum power point as the input's latest, and return its terms."""
    before, terms = memory.latest, np.zeros(WIDTH)
    point.gap = point.time - before.time if before else 0.0
    span = float(span_of(np.array(point.gap), np.array(before.gap if before else 0.0), np.array(interval))[0])
    memory.latest = point
    if point.flags & Flag.FLAWED:
        return terms
    charge = point.current * span
    terms[Column.TRACKING if charge > 0 else Column.OFF] = span
    terms[Column.CHARGE], terms[Column.ENERGY] = charge, point.voltage * charge
    if point.irradiance is not None:
        terms[Column.IRRADIATION], terms[Column.IRRADIATION_TIME] = max(point.irradiance, 0.0) * span, span
    if point.temperature is not None:
        terms[Column.WARMTH], terms[Column.WARMTH_CHARGE] = point.temperature * charge, charge
    return terms


def of_losses(seconds: float, lost: Mapping[Column, float]) -> Floats:
    """Return the terms of a verdict that speaks for so many seconds. `lost` has each cause's watts."""
    terms = np.zeros(WIDTH)
    terms[Column.SWEPT] = seconds
    for column, power in lost.items():
        terms[column] = power * seconds
    return terms
