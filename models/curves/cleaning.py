"""From the points that a tracer logged to a curve."""

import numpy as np

from models.curves.curve import Curve
from models.curves.numerics import bin_means, median
from models.types import Floats

FEWEST_POINTS = 8
_LARGEST = 1e6  # V or A; instruments write "not measured" as 9.9e37 and the like
_SPIKE = 0.08  # of Isc; three times the noise of a poor tracer


class BadSweepError(ValueError):
    """These points are no I-V curve. The message says why."""


def clean(voltage: Floats, current: Floats) -> Curve:
    """Return the points sorted, the right way up, and without gaps, repeats or lone spikes.

    Points in reverse bias and past Voc are kept, for key points and procedure 1 make use of them.
    """
    usable = (np.abs(voltage) < _LARGEST) & (np.abs(current) < _LARGEST) & ((voltage != 0) | (current != 0))
    voltage, current = voltage[usable], current[usable]
    _require_points(len(voltage))
    if -voltage.min() > voltage.max() and median(voltage) < 0:
        voltage = -voltage
    order = voltage.argsort(kind="stable")
    voltage, current = voltage[order], current[order]
    level = median(current[: max(3, voltage.searchsorted(0.8 * voltage[0] + 0.2 * voltage[-1]))])
    if level < 0:
        current, level = -current, -level
    if level == 0 or voltage[-1] <= 0:
        raise BadSweepError("The sweep has no point at which the array delivers power.")
    keep = ~_spikes(current, level)
    voltage, current = voltage[keep], current[keep]
    advances = voltage[1:] > voltage[:-1]
    if not advances.all():
        _require_unclipped_voltage(voltage, current, level)
        voltage, current = bin_means(np.concatenate([[0], advances.cumsum()]), voltage, current)
    _require_points(len(voltage))
    return Curve(voltage, current)


def _require_points(count: int) -> None:
    if count < FEWEST_POINTS:
        raise BadSweepError(f"The sweep has {count} usable points; a curve needs {FEWEST_POINTS}.")


def _spikes(current: Floats, level: float) -> np.ndarray:
    """Mark the points far outside the span of their two neighbours, unless that is this sweep's habit."""
    # The first point is held against the two after it. The last has no bound below: the curve dives there.
    before = np.concatenate([[current[2]], current[:-1]])
    after = np.concatenate([current[1:], [-np.inf]])
    excess = np.maximum(current - np.maximum(before, after), np.minimum(before, after) - current)
    spikes: np.ndarray = excess > _SPIKE * level
    # Near Voc, noise in voltage swaps neighbours; there the spike would be the only point at zero current.
    spikes[-3:] &= excess[-3:] > 0.5 * level
    return spikes if np.count_nonzero(spikes) <= 2 + len(current) // 10 else np.zeros_like(spikes)


def _require_unclipped_voltage(voltage: Floats, current: Floats, level: float) -> None:
    top = voltage.searchsorted(voltage[-1])
    fine_steps = top > 1 and np.count_nonzero(np.diff(voltage[:top])) > 0.8 * top
    if fine_steps and len(voltage) - top >= 4 and np.ptp(current[top:]) > 0.35 * level:
        raise BadSweepError(f"The voltage is clipped at {voltage[-1]:.4g} V, the end of the tracer's range.")
