"""How far a sweep can be trusted: its noise, its coverage, and signs of clipping or changing light."""

import math
from dataclasses import dataclass

import numpy as np

from models.curves.curve import MAD_TO_SIGMA, Curve, bin_means, median
from models.curves.keypoints import KeyPoints

_RISE_BINS = 16  # along the voltage: wide enough to average noise, narrow enough to show a passing cloud
_RISE_DOUBT = 2.5  # standard deviations of its own noise that each bin's mean is allowed
_SHARP_KNEE = 0.03  # a/Voc of the sharpest diode
_NEAR_VOC = 0.97  # of Voc; beyond it the curve is too steep to look for a rise
_FEWEST_LEVEL = 5  # points, to tell noise or a level top from
_JITTER = math.sqrt(1.5)  # a point less the mean of its neighbours scatters by so many times the noise
# A clipped top: this share of the points up to its end have the highest current, as far as this share of Voc
_MOSTLY_LEVEL, _SHORTEST_TOP = 0.9, 0.4
_COARSE_DIGIT, _WHOLE_DIGITS = 0.002, 0.02  # of Isc; and of a digit, within which all steps are its multiples
_FALLEN = 0.04  # of Isc: where the fall after the top is measured
_WOULD_SHOW = 0.008  # of Isc: a fall that a level top cannot hide


@dataclass(frozen=True)
class Quality:
    """Currents are shares of Isc and voltages shares of Voc."""

    points: int
    start: float  # the lowest voltage
    end: float  # the lowest current
    noise: float  # standard deviation of the current
    rise: float  # by how much the current climbs along the sweep, beyond what noise explains
    clipped: bool  # the current sits at the end of the tracer's range

    def noise_in(self, bins: int) -> float:
        """Return the noise that is left when the points are averaged in so many bins."""
        return self.noise / math.sqrt(max(self.points / bins, 1))


def assess(curve: Curve, keys: KeyPoints) -> Quality:
    """Return the quality of a cleaned curve."""
    voltage, current = curve.voltage / keys.voc, curve.current / keys.isc
    first, knee, last = voltage.searchsorted([0.0, keys.vmp / keys.voc, _NEAR_VOC])
    flat = current[first : max(knee, first + _FEWEST_LEVEL)]
    jitter = np.abs(flat[1:-1] - (flat[:-2] + flat[2:]) / 2)
    noise = median(jitter) * MAD_TO_SIGMA / _JITTER if len(jitter) else 0.0
    rise = 0.0
    if last - first > 1:
        index = (voltage[first:last] * _RISE_BINS).astype(np.intp)
        (means,) = bin_means(index, current[first:last])
        counts = np.bincount(index)
        doubt = _RISE_DOUBT * noise / np.sqrt(counts[counts > 0])
        rise = max(float((means - doubt - np.minimum.accumulate(means + doubt)).max()), 0.0)
    start, end = max(float(voltage[0]), 0.0), max(float(current.min()), 0.0)
    return Quality(len(voltage), start, end, noise, rise, _clipped(curve, keys))


def _clipped(curve: Curve, keys: KeyPoints) -> bool:
    """Tell a top that is level to the last digit and ends in a corner from a diode's gradual knee."""
    top = np.flatnonzero(curve.current >= curve.current.max() * (1 - 1e-12))
    if (
        len(top) < _FEWEST_LEVEL
        or len(top) < _MOSTLY_LEVEL * (top[-1] + 1)
        or curve.voltage[top[-1]] < _SHORTEST_TOP * keys.voc
    ):
        return False
    steps = np.diff(np.unique(curve.current))
    units = steps / steps.min()
    if steps.min() > _COARSE_DIGIT * keys.isc and np.allclose(units, units.round(), atol=_WHOLE_DIGITS):
        return False  # coarse digits level any curve
    deficit = 1 - curve.current[top[-1] :] / keys.isc
    fallen = int((deficit > _FALLEN).argmax())
    run = (curve.voltage[top[-1] + fallen] - curve.voltage[top[-1]]) / keys.voc
    # Followed back at the pace of even a sharp knee, the fall would have shown in the level part.
    return bool(deficit[fallen] * math.exp(-run / _SHARP_KNEE) > _WOULD_SHOW)
