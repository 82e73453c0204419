"""Shade in operating points: power that is missing at some hours of a day, and not at its best ones."""

import math
from collections.abc import Sequence

import numpy as np

from models.curves.numerics import median
from models.evidence.days.witnesses import ALONE, FIRST_SISTER, LIGHT, OUTPUT, PROBE, SENSOR, WIDTH
from models.types import Floats

SUNLIT = 250.0  # W/m²; less light casts no shadow, so it says nothing either way
_SHADED = 0.16  # ln(power); the angle of the light and the warmth of the day stay within this
# An inverter that clips gives at least this much of the array's rating, and does not lower the voltage.
_CLIPPING, _LOWERED = 0.5, -0.05


def good_hours(hours: Floats) -> tuple[float | None, ...]:
    """Return what each witness says of the power in a day's best hours."""
    lit = [_powers(row) for row in hours[hours[:, LIGHT] >= SUNLIT].tolist()]
    levels: list[float | None] = []
    for place, column in enumerate(zip(*lit, strict=True)):
        known = np.sort([value for value in column if not math.isnan(value)])
        # Shade can also raise the voltage, and a sister can be shaded too: neither is a good hour.
        best = len(known) > 2 and (median(known) if place == 0 else min(known[3 * len(known) // 4], 0.0))
        levels.append(None if best is False else round(float(best), 4))
    return tuple(levels)


def shade_loss(sample: Sequence[float | None], levels: tuple[float | None, ...]) -> float | None:
    """Return the share of power that shade takes from a point or an hour: 0 for none, None if unknown."""
    row = [math.nan if value is None else value for value in sample]
    if row[LIGHT] < SUNLIT or not levels:
        return None
    gaps = [level - power for level, power in zip(levels, _powers(row), strict=True) if level is not None]
    lost = max((gap for gap in gaps if not math.isnan(gap)), default=None)
    if lost is None:
        return None
    clipping = row[OUTPUT] > _CLIPPING and not (levels[0] is not None and row[ALONE] - levels[0] < _LOWERED)
    return -math.expm1(-lost) if lost > _SHADED and not clipping else 0.0


def _powers(row: list[float]) -> list[float]:
    """Return the deviation of the power: by the voltage alone, by the sensors, and by each sister."""
    pairs = [(row[column], row[column + 1]) for column in range(FIRST_SISTER, WIDTH, 2)]
    return [
        row[ALONE],
        *(
            current + (0.0 if math.isnan(voltage) else voltage)
            for voltage, current in [(row[PROBE], row[SENSOR]), *pairs]
        ),
    ]
