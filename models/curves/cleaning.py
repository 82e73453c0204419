"""From the points that a tracer logged to a curve."""

import numpy as np

from models.curves.curve import Curve, bin_means, line, median
from models.types import Floats

FEWEST_POINTS = 8
_LARGEST = 1e6  # V or A; instruments write "not measured" as 9.9e37 and the like
_SPIKE = 0.08  # of Isc; three times the noise of a poor tracer
_JUMPY, _FEWEST_TO_SETTLE = 5, 30  # points: so many first ones may jump, in a sweep of at least so many
_JUMP = 0.012  # of Isc; less passes screening, and hardly moves Isc
_JUMP_OVER_SCATTER = 2.5  # times the largest error among the points that follow
_NARROWEST_STEP = 0.04  # of Voc
_LEVEL_PART = 0.2  # of the voltages; their median current stands for Isc
_DIVE = 0.5  # of Isc; among the last points, only so large an excess is a spike
_SPIKES_BY_HABIT = 10  # a sweep in which more than one point in so many is a spike is simply noisy
# A clipped voltage: so many points share the highest one, while the current falls by this share of Isc
_CLIPPED_POINTS, _CLIPPED_FALL = 4, 0.35
_FINE_STEPS = 0.8  # the share of the other points with a voltage of their own; coarse digits give fewer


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
    level = median(
        current[: max(3, voltage.searchsorted(voltage[0] + _LEVEL_PART * (voltage[-1] - voltage[0])))]
    )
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
    start = _settled(voltage, current, level)
    return Curve(voltage[start:], current[start:])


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
    spikes[-3:] &= excess[-3:] > _DIVE * level
    return (
        spikes if np.count_nonzero(spikes) <= 2 + len(current) // _SPIKES_BY_HABIT else np.zeros_like(spikes)
    )


def _settled(voltage: Floats, current: Floats, level: float) -> int:
    """Return how many first points jump about the line that the next ones follow, as a tracer switches on."""
    # The first points stand next to each other, so that none of them is a lone spike.
    first = current[: _JUMPY + 1].tolist()
    if len(current) < _FEWEST_TO_SETTLE or max(first) - min(first) < _JUMP * level:
        return 0
    span, following = voltage[-1] - voltage[0], slice(_JUMPY, _JUMPY + max(len(current) // 8, 5))
    intercept, slope = line(voltage[following], current[following])
    errors = current[: following.stop] - intercept - slope * voltage[: following.stop]
    limit = max(_JUMP * level, _JUMP_OVER_SCATTER * float(np.abs(errors[following]).max()))
    # Current that is too low cannot be the array's. Too much can be one lit group, unless it ends sooner.
    early = voltage[:_JUMPY] - voltage[0] < _NARROWEST_STEP * span
    jumps = np.flatnonzero((errors[:_JUMPY] < -limit) | (early & (errors[:_JUMPY] > limit)))
    level_enough = abs(slope) * span < level  # or else the sweep starts on a step or on the knee
    return int(jumps[-1]) + 1 if len(jumps) and level_enough else 0


def _require_unclipped_voltage(voltage: Floats, current: Floats, level: float) -> None:
    top = voltage.searchsorted(voltage[-1])
    fine_steps = top > 1 and np.count_nonzero(np.diff(voltage[:top])) > _FINE_STEPS * top
    if fine_steps and len(voltage) - top >= _CLIPPED_POINTS and np.ptp(current[top:]) > _CLIPPED_FALL * level:
        raise BadSweepError(f"The voltage is clipped at {voltage[-1]:.4g} V, the end of the tracer's range.")
