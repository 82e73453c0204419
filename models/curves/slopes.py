"""The slopes at the two ends of a sweep, in ohms: `rs` at open circuit and `rsh` at short circuit.

Each is fitted to the longest stretch from its end that has no step in it, which averages the most noise.
The slopes among the key points serve to extrapolate, and are what stored models were trained on.
"""

import math
from typing import NamedTuple

import numpy as np

from models.curves.curve import Curve
from models.curves.keypoints import KNEE, KeyPoints
from models.curves.quality import Quality
from models.types import Floats

# A sweep reaches an end if it comes within this share of Isc, or of Voc, of it.
_REACHES_VOC, _REACHES_ISC = 0.1, 0.15
_VOC_STRETCHES = (0.55, 0.3, 0.15, 0.07)  # of Isc
_TOP_OF_KNEE = 0.85  # of Isc
_ISC_STRETCHES = (0.6, 0.3, 0.15)  # of Vmp; the cells' own diodes take no current that early
_MOST_LEAK = 0.7  # of Isc, at Voc
_FEWEST = 3  # points in a stretch
_PAST_VOC = -0.1  # of Isc: points further into reverse current are left out
_NO_STEP = 0.002  # of Voc or Isc: a scatter about the fit that is smooth enough, however quiet the tracer
_OVER_NOISE = 2.0  # times the tracer's noise, likewise
_MOST_JITTER = 0.008  # of Voc; where few points scatter by more, a step lies between them
_OUTLIER = 3.5  # times the scatter
_KNEE_DOUBT = 0.012  # the standard deviation of a/Voc among modules
_SOFTEST = 0.3  # the most that it is above the usual one, as under the ledge of a deep shade
_FINEST = 2e-4  # of Voc or Isc: the least error that a point is credited with
_RISING = 4.0  # standard errors; a top that climbs by more was swept in growing light


class Slopes(NamedTuple):
    """-dV/dI in ohms; None where the sweep does not show it."""

    rs: float | None = None  # at Voc
    rsh: float | None = None  # at Isc


def end_slopes(curve: Curve, keys: KeyPoints, quality: Quality) -> Slopes:
    """Return the slopes of a cleaned curve.

    A top that is level within the noise has the highest `rsh` that the sweep could have told from infinity.
    """
    voltage, current, ohms = curve.voltage / keys.voc, curve.current / keys.isc, keys.voc / keys.isc
    has_top = quality.start <= _REACHES_ISC and not quality.clipped
    tilt = _at_short_circuit(voltage, current, keys.vmp / keys.voc, quality.noise) if has_top else None
    # The knee is a diode's once the leak is taken out, which is then put back across it.
    leak = min(tilt or 0.0, _MOST_LEAK)
    unleaked = (current - leak * (1 - voltage)) / (1 - leak)
    fall = _at_open_circuit(voltage, unleaked, quality.noise) if quality.end <= _REACHES_VOC else None
    return Slopes(fall and ohms / ((1 - leak) / fall + leak), tilt and ohms / tilt)


def _at_open_circuit(voltage: Floats, current: Floats, noise: float) -> float | None:
    """Return -dv/di at i = 0, from v = v0 - r·i + a·ln(1 - i). All are shares of Voc and Isc."""
    # Points that run on past Voc at no current are not on the curve.
    on_curve = (current > _PAST_VOC) & ((voltage <= 1 + _NO_STEP) | (current < 1 - voltage))
    voltage, current = voltage[on_curve], current[on_curve]
    if len(current) < _FEWEST:
        return None
    # A sparse sweep may have to go further up its knee for enough points.
    widest = min(max(_VOC_STRETCHES[0], float(current[-_FEWEST])), _TOP_OF_KNEE)
    for stretch in (widest, *_VOC_STRETCHES[1:]):
        near = current <= stretch
        i = current[near]
        if len(i) < _FEWEST - (stretch == widest) or abs(i[0] - i[-1]) < stretch / 4:
            return None
        # What is left of the logarithm has no slope at zero, so that the line's slope is the one sought.
        bend = np.log1p(-i) + i
        columns = np.array([i, bend, voltage[near] - KNEE * bend])
        columns -= columns.sum(axis=1, keepdims=True) / len(i)
        (ii, ib, iv), (_, bb, bv), _ = (columns @ columns.T).tolist()
        slope, bend_slope = iv / ii, ib / ii
        jitter = _jitter(columns[2] - slope * columns[0])
        # The knee departs from the usual one as far as the points are sure of it.
        doubt = math.hypot(_FINEST, noise * slope, jitter) / _KNEE_DOUBT
        softer = min(max((bv - slope * ib) / (bb - bend_slope * ib + doubt**2), -KNEE), _SOFTEST)
        slope -= softer * bend_slope
        errors = np.dot((-slope, -softer, 1.0), columns)
        left = _rms(errors)
        if left < _NO_STEP or left < min(_OVER_NOISE * _jitter(errors), _MOST_JITTER + noise):
            return -slope if slope < 0 else None
    return None


def _at_short_circuit(voltage: Floats, current: Floats, vmp: float, noise: float) -> float | None:
    """Return -di/dv at v = 0, in shares of Isc and Voc."""
    start, *stops = voltage.searchsorted([0.0, *(stretch * vmp for stretch in _ISC_STRETCHES)]).tolist()
    found = None
    for stop in stops:
        v, i = voltage[start:stop], current[start:stop]
        # Points that are level to the last digit were not measured: an inverter fills its scan up with them.
        if len(v) < _FEWEST or (i[0] == i[-1] and (i == i[0]).all()):
            break
        tilt, errors, lever = _tilt(v, i)
        scatter = _rms(errors)
        smooth = scatter < max(_NO_STEP, _OVER_NOISE * noise)
        if not (kept := np.abs(errors) <= _OUTLIER * scatter).all():
            tilt, errors, lever = _tilt(v[kept], i[kept])
            scatter = _rms(errors)
        found = tilt, max(scatter, noise, _FINEST) / lever
        if smooth:
            break
    return None if found is None or found[0] < -_RISING * found[1] else max(found)


def _tilt(voltage: Floats, current: Floats) -> tuple[float, Floats, float]:
    """Return the fall of the best line, what it leaves, and by how much the points average their noise."""
    voltage = voltage - voltage.sum() / len(voltage)
    spread = float(voltage @ voltage)
    tilt = -float(voltage @ current) / spread
    return tilt, current + tilt * voltage - current.sum() / len(current), math.sqrt(spread)


def _jitter(errors: Floats) -> float:
    """Return the scatter from one point to the next, to which a step adds little."""
    return _rms(errors[1:] - errors[:-1]) / math.sqrt(2)


def _rms(values: Floats) -> float:
    return math.sqrt(float(values @ values) / len(values))
