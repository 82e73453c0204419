"""Judging a screened sweep: the classifier names its faults, and a fit checks and sizes them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from models.curves.shape import NODES
from models.diagnosis.decision import NO_ANSWER, Decision, among_faults, decide
from models.diagnosis.fitting import LEDGE_FROM, Fit, fit_faults
from models.diagnosis.layout import other_length
from models.diagnosis.onnx_model import Model
from models.diagnosis.sensors import contradicted, probe_gap
from models.diagnosis.types import Diagnosis, Doubt, Finding, Hints
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Observation, observe_sweep
from models.kinds import KINDS, Kind
from models.physics.array import healthy_curve
from models.physics.peaks import usual_temperature

# The misfit beyond which the named faults do not explain a curve. Real shade differs from string to string.
_UNEXPLAINED = 0.03
_UNEXPLAINED_IN_SHADE = 0.06
_FAR_FROM_HEALTHY = 0.06  # root mean square of the deviation in shape; no sound module comes near it
_SLIGHT = 0.008  # of the power: a fault that costs less is not named
# Standard deviations of what is normal. A hazard must cost so many of the fill factor's, or take so many of
# Voc's; and a loss beyond them is the shade's, even where the fit has put it down to the tolerances.
_PROOF = 2.0
_FULL_PROOF = 3.0  # where one figure is all the evidence, as for a resistance or for dirt
_GOOD_LIGHT = 550.0  # W/m²
_LEDGE_COST = (
    0.35  # of the power, for each unit of a ledge's depth in the shape; shade costs about twice that
)
_NO_PLAIN_LEAK = 0.007  # the misfit from which weak cells are tried in place of a leak
_LIKELY = 2 / 3  # the probability from which such evidence settles it
_HOT_CELLS = 0.05  # of the power: what shaded cells must lose before an open diode is blamed for it
# Of Voc: more than tolerance and a probe's error explain, so a likely short is named.
_BEYOND_TOLERANCE = 0.034
# Of Voc and Isc: what tolerance may add to the coldest and the brightest weather that is inferred
_BEYOND_COLDEST, _BEYOND_BRIGHTEST = 0.03, 0.1
_CLOSE = 0.05  # of the best class's probability: a second class from here on is fitted too
_EXACT = 2.0  # a fit's cost below which better means nothing
_FIT_WEIGHT = 4.0  # half the number of independent errors along a curve
# Without blocking diodes a bridge gives the very curve of shorted modules, which are the commoner fault.
_RARER: dict[tuple[Kind, ...], float] = {("line_line",): 3.0}
_LOOSE_PROBE = Doubt(
    "temperature", "The curve is that of cells much warmer than the probe reads: it may have come loose."
)


def classify_sweep(
    screened: Diagnosis, model: Model, against_normal: Callable[[Observation], Observation], hints: Hints
) -> Diagnosis:
    """Name the faults of a sweep. Where a sensor is in doubt, the curve is judged without it.

    `against_normal` sets an observation against the baseline or the sisters, as the screened one has been.
    """
    observation = screened.observation
    assert observation and observation.sweep  # noqa: PT018
    found = classified(screened, observation, model, hints)
    decision = found.decision or NO_ANSWER
    plain = decision is not NO_ANSWER and all(KINDS[kind].sensor for kind in decision.kinds)
    gap = probe_gap(observation) if plain and not observation.weather.temperature_inferred else None
    doubt = hints.doubt or contradicted(observation) or (_LOOSE_PROBE if decision.state else None)
    if doubt:
        irradiance, temperature = observation.weather.readings
        trusted = (None, temperature) if doubt.sensor == "irradiance" else (irradiance, None)
        blind = observe_sweep(observation.array, observation.sweep, *trusted)
        found = classified(screened, against_normal(blind), model, hints)
    return replace(found, doubt=doubt, probe_gap=gap)


def classified(screened: Diagnosis, observation: Observation, model: Model, hints: Hints) -> Diagnosis:
    answer = model.classify(observation)
    if answer is None:
        return replace(screened, observation=observation, decision=NO_ANSWER)
    trust_probe = observation.weather.temperature_inferred or hints.probe_verified
    decision = decide(model.card.classes, answer.probabilities, trust_probe)
    if decision.label is None and decision.odds:
        likeliest = among_faults(decision.odds)
        decision = likeliest if _beyond_tolerance(observation, likeliest) else decision
    return replace(
        screened, observation=observation, decision=decision, faults=decision.findings, pca=answer.plane
    )


def _beyond_tolerance(observation: Observation, likeliest: Decision) -> bool:
    """Tell whether a fault that the model is unsure of has moved its own figure too far to be let go."""
    if likeliest.kinds == ("shunt_resistance",):
        low = observation.deviation[FILL] < -_FULL_PROOF * observation.normal.fill
        return bool(low) and likeliest.findings[0].confidence > _LIKELY
    return likeliest.kinds == ("short_circuit",) and bool(observation.deviation[VOLTAGE] < -_BEYOND_TOLERANCE)


def fit_sweep(
    found: Diagnosis, observation: Observation, decision: Decision, prove: bool
) -> tuple[Diagnosis, Fit | None]:
    """Hold the classifier's answer against the physical model. Return the fit too, if it is a good one.

    With `prove`, a fault is named only if the measurement shows what it must do.
    """
    if beyond := _beyond_any_weather(observation):
        return replace(found, faults=(Finding("unexplained", 1.0),), detail=beyond), None
    if "unexplained" in decision.kinds:
        return found, None
    if not decision.kinds:
        shape = np.minimum(observation.deviation[SHAPE], 0.0)  # to be better than the datasheet is no fault
        far = max(_FAR_FROM_HEALTHY, _FULL_PROOF * observation.normal.fill)  # thin films differ by more
        if decision is not NO_ANSWER and math.sqrt(shape @ shape / len(shape)) > far:
            return replace(found, faults=(Finding("unexplained", 0.5),)), None
        return found if decision.label else found.inconclusive("uncertain", decision.why_unsure), None
    decision, fit = _best_fit(observation, decision)
    if prove and decision.kinds == ("shunt_resistance",) and fit.misfit > _NO_PLAIN_LEAK:
        decision, fit = _unless_weak_cells(observation, decision, fit)
    if unproven := {kind for kind in decision.kinds if prove and not _proven(observation, kind, fit)}:
        rest = set(decision.kinds) - unproven
        if "bypass_open" in unproven:
            rest.add("partial_shading")
        if (lesser := _instead(decision, rest)) is None:
            detail = f"The curve hints at {min(unproven)}, but sound arrays differ by as much."
            return found.inconclusive("uncertain", detail), None
        decision, fit = lesser, fit_faults(observation, lesser.kinds)
    shaded = any(KINDS[kind].shaded for kind in decision.kinds)
    if min(fit.misfit, fit.knee_misfit) > (_UNEXPLAINED_IN_SHADE if shaded else _UNEXPLAINED):
        unexplained = Finding("unexplained", sum(decision.odds.values()), {}, decision.kinds)
        return replace(found, faults=(unexplained,)), None
    first, *others = sorted(decision.findings, key=lambda finding: -fit.costs[finding.kind])
    shades_share = -observation.deviation[FILL] - _PROOF * observation.normal.fill if shaded else 0.0
    if max(sum(fit.costs.values()), shades_share) < _SLIGHT:
        detail = f"The curve hints at {first.kind}, but loses next to nothing."
        return found.inconclusive("uncertain", detail), None
    named = [first, *(finding for finding in others if fit.costs[finding.kind] >= _SLIGHT)]
    return replace(found, faults=tuple(replace(each, extent=fit.extents[each.kind]) for each in named)), fit


def _unless_weak_cells(observation: Observation, leak: Decision, fit: Fit) -> tuple[Decision, Fit]:
    """A leak tilts a curve all the way from 0 V. Cracked cells bend it only nearer to the knee."""
    cells = fit_faults(observation, ("partial_shading",))
    shade = _instead(leak, {"partial_shading"})
    return (shade, cells) if shade and cells.cost < fit.cost / 2 else (leak, fit)


def _instead(decision: Decision, kinds: set[Kind]) -> Decision | None:
    """Return the decision for these kinds, with the former as an alternative; None if the model has none."""
    other = next((label for label in decision.odds if set(label.kinds) == kinds), None)
    if not (other and decision.label):
        return None
    sure = sum(decision.odds.values())
    return among_faults({other: sure * (1 - _CLOSE), decision.label: sure * _CLOSE})


def _proven(observation: Observation, kind: Kind, fit: Fit) -> bool:
    """Tell whether the measurement shows what a fault of this kind must do.

    The classifier can be sure of a small oddity of shape, which is no reason to send anybody onto a roof.
    """
    normal, deviation, cost = observation.normal, observation.deviation, fit.costs[kind]
    if len(fit.costs) > 1 and not KINDS[kind].sensor:  # the fill factor is of both faults together
        return cost > normal.fill * fit.curve.peak_power / fit.healthy.peak_power
    if kind == "partial_shading":
        # Its ledge takes voltage from the knee too, and so costs power. That of a tracer does not.
        ledge = -float(deviation[SHAPE][NODES > LEDGE_FROM].min())
        less_light = min(deviation[CURRENT] + _PROOF * normal.current, 0.0)
        return bool(deviation[FILL] + less_light < -max(_SLIGHT, _LEDGE_COST * ledge))
    if kind == "bypass_open":
        return cost > _HOT_CELLS
    if kind in ("series_resistance", "shunt_resistance"):
        # The same joint costs less in weak light.
        weak = min(observation.weather.irradiance / _GOOD_LIGHT, 1.0) if kind == "series_resistance" else 1.0
        least = normal.fill * math.sqrt(weak)
        return cost > _PROOF * least and bool(deviation[FILL] < -_FULL_PROOF * least)
    if kind == "low_current":
        return bool(deviation[CURRENT] < -_FULL_PROOF * normal.current)
    if KINDS[kind].sensor == "temperature":
        # Only beside sound strings does a short change the shape.
        reshapes = observation.array.strings > 1 and cost > normal.fill
        return reshapes or bool(deviation[VOLTAGE] < -_PROOF * normal.voltage)
    return True


def _best_fit(observation: Observation, decision: Decision) -> tuple[Decision, Fit]:
    """Where the classifier has a close second, fit that too, and weigh both by how well they fit."""
    odds = dict(decision.odds)
    best, *others = sorted(odds, key=odds.__getitem__, reverse=True)
    fits = {best: fit_faults(observation, best.kinds)}
    for rival in others[:1]:
        like_for_like = len(rival.kinds) <= len(best.kinds) and "unexplained" not in rival.kinds
        if like_for_like and rival.kinds != best.kinds and odds[rival] > _CLOSE * odds[best]:
            fits[rival] = fit_faults(observation, rival.kinds)
            # By the ratio of the costs and not their difference: on a real curve both are far off.
            weights = {
                label: odds[label] * (fit.cost + _EXACT) ** -_FIT_WEIGHT for label, fit in fits.items()
            }
            weights = {label: w / _RARER.get(label.kinds, 1) for label, w in weights.items()}
            # A fit can stop short of its best, so the loser stays an alternative.
            share = min(max(weights[best] / sum(weights.values()), _CLOSE), 1 - _CLOSE)
            both = odds[best] + odds[rival]
            odds |= {best: both * share, rival: both * (1 - share)}
    decision = among_faults(odds)
    return decision, fits.get(decision.label or best) or fit_faults(observation, decision.kinds)


def _beyond_any_weather(observation: Observation) -> str | None:
    """Inferred weather stops at what is possible; an excess beyond that is more likely the site file's."""
    array, weather, deviation = observation.array, observation.weather, observation.deviation
    if weather.temperature_inferred and deviation[VOLTAGE] > _BEYOND_COLDEST:
        usual = healthy_curve(array, weather.irradiance, usual_temperature(weather.irradiance)).voltage[-1]
        layout = other_length(array, math.exp(deviation[VOLTAGE]) * observation.healthy.voltage[-1] / usual)
        return f"Voc is more than these modules give in any weather. {layout or 'Check the module.'}"
    if weather.irradiance_inferred and deviation[CURRENT] > _BEYOND_BRIGHTEST:
        return "Isc is more than these modules give in any light: check strings and the module."
    return None
