"""Isc, Voc, the maximum power point and the slopes of a measured curve."""

from dataclasses import dataclass

import numpy as np

from models.curves.cleaning import BadSweepError
from models.curves.curve import Curve, line
from models.types import Floats

KNEE = 0.043  # a/Voc of a usual module: the bend that is allowed for in extrapolating to Voc
_ZERO = 0.002  # of Isc; less is a tracer's offset, and counts as no current
_LATEST_START = 0.76  # of Voc; a later start is on the knee, from which Isc cannot be told
_EARLIEST_END = 0.6  # of Isc; an earlier end is on the knee, from which Voc cannot be told
_LONGEST_REACH = 0.15  # of Voc, by which it may be extrapolated; a plateau would reach further
_PEAK_VOLTAGES = np.array([0.955, 1.045])  # of Vmp: the span over which a cubic follows the power
_PEAK_POWER = 0.93  # of Pmp; lower points in that span belong to a step
_ISC_STRETCHES = (0.2, 0.08, 0.0)  # of the sweep, to fit a line to; a step can come early, so shorter follow
_CUBIC_POINTS = 6  # with fewer around the peak, a parabola goes through the highest three
_SLIGHT_REVERSE = 0.02  # of Voc; points further into reverse bias may have bypass diodes conducting
# Of Isc: a stretch serves if it falls by less than the first, or lies within the second of its line.
_LEVEL_FALL, _STRAIGHT = 0.04, 0.01
_FEWEST_TO_SPARE = 10  # points in a stretch, for its first two to be left out
# Of Isc, above the lowest current: the points that place Voc, and those that give the slope there
_NEAR_VOC, _SLOPE_SPAN = 0.05, 0.25
_NEAR_GROWTH = 1.4  # times the lowest current: a sweep that stops early needs a longer lever
_LEAST_LEVER = 0.5  # times the way to zero current: near points that span less take the wide ones' slope
_LEAST_DIODE = 0.05  # of Isc: keeps the knee's logarithm finite
_LIVE = 0.01  # of Isc; more is clearly not zero
_VOLTAGE_NOISE = 0.003  # of Voc, by which it may lie beyond the points that bound it
# A tail that runs on past Voc: so much further in voltage, with no more than this share of Isc either way
_RUNS_ON, _DEAD = 0.012, 0.03
_RIDGE = 1e-12 * np.eye(4)  # for points that coincide
_PEAK_GRID = np.vander(np.linspace(-1, 1, 101), 4)


@dataclass(frozen=True)
class KeyPoints:
    isc: float  # A
    voc: float  # V
    imp: float  # A
    vmp: float  # V
    isc_slope: float  # -dI/dV at short circuit, S
    voc_slope: float  # -dV/dI at open circuit, Ω

    @property
    def pmp(self) -> float:
        return self.imp * self.vmp

    @property
    def fill_factor(self) -> float:
        return self.pmp / (self.isc * self.voc)


def key_points(curve: Curve) -> KeyPoints:
    """Return the key points of a cleaned curve, extrapolating to an end that the sweep did not reach.

    Raises BadSweepError where an end is too far to extrapolate.
    """
    isc, isc_slope = _short_circuit(curve)
    voc, voc_slope = _open_circuit(curve, isc)
    if curve.voltage[0] > _LATEST_START * voc:
        raise BadSweepError(f"The sweep starts at {curve.voltage[0] / voc:.0%} of Voc, past the knee.")
    vmp, imp = maximum_power_point(curve)
    if vmp <= 0 or not 0 < vmp * imp <= isc * voc:
        raise BadSweepError("The points do not fall from a short-circuit current to an open-circuit voltage.")
    return KeyPoints(isc, voc, imp, vmp, isc_slope, voc_slope)


def between_ends(curve: Curve, keys: KeyPoints) -> Curve:
    """Return the measured points from short circuit to open circuit, and (Voc, 0) as the last."""
    inside = (curve.voltage >= 0) & (curve.voltage < keys.voc) & (curve.current > 0)
    return Curve(np.append(curve.voltage[inside], keys.voc), np.append(curve.current[inside], 0.0))


def maximum_power_point(curve: Curve) -> tuple[float, float]:
    """Return Vmp [V] and Imp [A] of the highest peak, from a polynomial through the points around it."""
    voltage = curve.voltage
    power = voltage * np.maximum(curve.current, 0.0)
    top = int(power.argmax())
    if not 0 < top < len(power) - 1:
        return float(voltage[top]), float(curve.current[top])
    first, last = voltage.searchsorted(_PEAK_VOLTAGES * voltage[top])
    near = first + (power[first:last] > _PEAK_POWER * power[top]).nonzero()[0]
    if len(near) < _CUBIC_POINTS:
        near = np.arange(top - 1, top + 2)
    terms = 4 if len(near) > 3 else 3
    low, high = voltage[near[0]], voltage[near[-1]]
    if high <= low:
        return float(voltage[top]), float(curve.current[top])
    x = (voltage[near] - (low + high) / 2) * (2 / (high - low))
    basis = np.array([x * x * x, x * x, x, x**0])[-terms:]
    weights = np.linalg.solve(basis @ basis.T + _RIDGE[:terms, :terms], basis @ power[near])
    fitted = _PEAK_GRID[:, -terms:] @ weights
    peak = int(fitted.argmax())
    vmp = float(low + (high - low) * peak / (len(fitted) - 1))
    # A parabola overshoots the sharp peak of a stepped curve; current cannot exceed that of the point before.
    most = float(curve.current[max(int(voltage.searchsorted(vmp)) - 1, 0)]) if terms == 3 else np.inf
    return vmp, min(float(fitted[peak]) / vmp, max(most, float(curve.current[top])))


def _short_circuit(curve: Curve) -> tuple[float, float]:
    voltage, current = curve.voltage, curve.current
    delivering = voltage[current > 0]
    if len(delivering) < 3 or delivering[-1] <= 0:
        raise BadSweepError("The sweep has too few points at which the array delivers power.")
    start = min(int(voltage.searchsorted(-_SLIGHT_REVERSE * delivering[-1])), len(voltage) - 3)
    span = delivering[-1] - voltage[start]
    for share in _ISC_STRETCHES:
        stop = max(int(voltage.searchsorted(voltage[start] + share * span)), start + 3)
        v, i = voltage[start:stop], current[start:stop]
        isc, slope = _line_without_outliers(v, i)
        if -slope * (v[-1] - v[0]) < _LEVEL_FALL * isc or np.abs(isc + slope * v - i).max() < _STRAIGHT * isc:
            break
    if slope > 0 or v[0] > 2 * (v[-1] - v[0]):
        isc = float(i.mean())  # a slope from so short a stretch is noise, or the start of the knee
    if isc <= 0:
        raise BadSweepError("The sweep has no current near zero volts.")
    return isc, max(-slope, 0.0)


def _line_without_outliers(voltage: Floats, current: Floats) -> tuple[float, float]:
    """Fit a line, without the first two points if they stray: tracers often take those apart."""
    if len(voltage) >= _FEWEST_TO_SPARE:
        intercept, slope = line(voltage[2:], current[2:])
        errors = np.abs(intercept + slope * voltage - current)
        if errors[:2].max() > 2 * errors[2:].max():
            return intercept, slope
    return line(voltage, current)


def _open_circuit(curve: Curve, isc: float) -> tuple[float, float]:
    voltage, share, beyond = _without_dead_tail(curve.voltage, curve.current / isc)
    lowest = max(float(share.min()), 0.0)
    if lowest > _EARLIEST_END:
        raise BadSweepError(f"The sweep ends at {lowest:.0%} of Isc, too far from open circuit.")
    distance = np.abs(share)
    near = np.flatnonzero(distance < _NEAR_GROWTH * lowest + _NEAR_VOC)
    if len(near) < 2:
        near = distance.argsort()[:2]
    wide = np.flatnonzero(distance < lowest + _SLOPE_SPAN)
    if len(wide) < 2:
        wide = near
    knee = KNEE * float(voltage[near].max())
    straight = voltage - knee * np.log(np.maximum(1 - share, _LEAST_DIODE))
    slope = min(line(share[wide], straight[wide])[1], 0.0)
    if np.ptp(share[near]) > _LEAST_LEVER * lowest + _LIVE:
        voc, _ = line(share[near], straight[near])
    else:
        voc = float((straight[near] - slope * share[near]).mean())
    # A ledge just above zero current bends the line, but the points on either side still bound Voc.
    last_live = float(voltage[share > _LIVE].max(initial=0.0))
    voc = min(
        max(voc, (1 - _VOLTAGE_NOISE) * last_live),
        beyond,
        voltage[-1] * (1 + _VOLTAGE_NOISE if lowest <= _ZERO else 2),
    )
    if not 0 < voc < (1 + _LONGEST_REACH) * voltage[-1]:
        raise BadSweepError(f"The sweep ends on a plateau at {lowest:.0%} of Isc, short of open circuit.")
    return float(voc), (knee - slope) / isc


def _without_dead_tail(voltage: Floats, share: Floats) -> tuple[Floats, Floats, float]:
    """Cut off points that run on at zero current past Voc; also return the voltage that Voc is below."""
    dead = np.flatnonzero((share <= _ZERO) & (voltage > 0))
    if len(dead) == 0 or dead[0] < 3:
        return voltage, share, np.inf
    first = dead[0]
    runs_on = voltage[-1] > (1 + _RUNS_ON) * voltage[first]
    if runs_on and share[-1] > -_DEAD and share[first:].max() < _DEAD:
        return voltage[:first], share[:first], float(voltage[first])
    return voltage, share, np.inf
