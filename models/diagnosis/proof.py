"""What a sweep must show before a fault is named."""

import math

from models.curves.shape import NODES, is_few_lines
from models.diagnosis.fitting import LEDGE_FROM, CurveFit
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Observation
from models.kinds import KINDS, Kind

SLIGHT = 0.008  # of the power: a fault that costs less is not named
# Standard deviations of what is normal. A hazard must cost so many of the fill factor's, or take so many of
# Voc's; and a loss beyond them is the shade's, even where the fit has put it down to the tolerances.
PROOF = 2.0
FULL_PROOF = 3.0  # where one figure is all the evidence, as for a resistance or for dirt
POOR_FIT = 0.004  # a misfit that is more than a sound module and a tracer's noise leave
_BENDING = ("series_resistance", "shunt_resistance", "bypass_open")
_BEYOND_MISMATCH = 0.12  # of the power: one of those that costs more needs no close fit
# A resistance fitted to four points of a sound curve, joined by lines, costs up to 23 times its misfit.
_COST_PER_MISFIT = 25
_GOOD_LIGHT = 550.0  # W/m²
# Of the power, for each unit of a ledge's depth in the shape; shade costs about twice that.
_LEDGE_COST = 0.35
_SHALLOWEST = 0.06  # the depth of a shade on a string, whose sound modules differ by up to 5 % in current
_NO_OPEN_DIODE = 0.03  # a misfit from which shade, with its many forms, is the better guess
_HOT_CELLS = 0.05  # of the power: what shaded cells must lose before an open diode is blamed for it
# A loss that no tolerance explains: of the logarithm of the power, and in its standard deviations
_GROSS_LOSS, _GROSS_SIGMAS = 0.186, 4.0


def proven(observation: Observation, kind: Kind, fit: CurveFit) -> bool:
    """Tell whether the measurement shows what a fault of this kind must do.

    The classifier can be sure of a small oddity of shape, which is no reason to send anybody onto a roof.
    """
    assert observation.sweep is not None
    normal, deviation, cost = observation.normal, observation.deviation, fit.costs[kind]
    # Mismatch, shade and an inverter's smoothing bend a curve too, but not just as these faults do.
    ragged = min(fit.misfit, fit.knee_misfit) > math.hypot(POOR_FIT, observation.sweep.quality.noise)
    small = cost < _BEYOND_MISMATCH or ("partial_shading" in fit.costs and not stands_clear(fit, kind))
    if kind in _BENDING and small and ragged:
        return False
    string = observation.array.modules_per_string > 1
    if KINDS[kind].shaded and string and fit.extents[kind]["depth"] < _SHALLOWEST:
        return False
    if len(fit.costs) > 1 and not KINDS[kind].sensor:  # the fill factor is of both faults together
        return cost > normal.fill * fit.curve.peak_power / fit.healthy.peak_power
    if kind == "partial_shading":
        # Its ledge takes voltage from the knee too, and so costs power. That of a tracer does not.
        ledge = -float(deviation[SHAPE][NODES > LEDGE_FROM].min())
        less_light = min(deviation[CURRENT] + PROOF * normal.current, 0.0)
        return bool(deviation[FILL] + less_light < -max(SLIGHT, _LEDGE_COST * ledge))
    if kind == "bypass_open":
        return cost > _HOT_CELLS and fit.misfit < _NO_OPEN_DIODE
    if kind in ("series_resistance", "shunt_resistance"):
        # The same joint costs less in weak light.
        weak = min(observation.weather.irradiance / _GOOD_LIGHT, 1.0) if kind == "series_resistance" else 1.0
        least = normal.fill * math.sqrt(weak)
        return cost > PROOF * least and bool(deviation[FILL] < -FULL_PROOF * least)
    if kind == "low_current":
        return bool(deviation[CURRENT] < -FULL_PROOF * normal.current)
    if KINDS[kind].sensor == "temperature":
        # Only beside sound strings does a short change the shape.
        reshapes = observation.array.strings > 1 and cost > normal.fill
        return reshapes or bool(deviation[VOLTAGE] < -PROOF * normal.voltage)
    return True


def gross_loss(observation: Observation) -> float | None:
    """Return the share of the power that is lost, if it is more than a sound array can lose.

    An aged module can be within tolerance in each of Isc, Voc and fill factor, but not in all together.
    """
    normal, lost = observation.normal, -float(observation.deviation[: FILL + 1].sum())
    least = max(_GROSS_LOSS, _GROSS_SIGMAS * math.hypot(normal.current, normal.voltage, normal.fill))
    return -math.expm1(-lost) if lost > least else None


def stands_clear(fit: CurveFit, kind: Kind) -> bool:
    """Tell whether a fault costs far more than a bend that the model lacks could pass for."""
    return fit.costs[kind] > _COST_PER_MISFIT * fit.misfit


def is_interpolated(observation: Observation) -> bool:
    """Tell whether an instrument has joined a few points by straight lines.

    Shaded cells with no diode across them make a corner too. They lower Isc, which takes a sensor to see.
    """
    assert observation.sweep is not None
    low = observation.deviation[CURRENT] < -FULL_PROOF * observation.normal.current
    if low or observation.weather.irradiance_inferred:
        return False
    return is_few_lines(*observation.sweep.binned)
