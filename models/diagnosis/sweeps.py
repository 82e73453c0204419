"""Judging a screened sweep: the classifier names its faults, and a fit checks and sizes them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from models.diagnosis.card import ModelClass
from models.diagnosis.decision import NO_ANSWER, among_faults, decide
from models.diagnosis.fitting import NOISE_MISFIT, CurveFit, fit_faults
from models.diagnosis.layout import other_length
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.proof import (
    FULL_PROOF,
    POOR_FIT,
    PROOF,
    SLIGHT,
    gross_loss,
    is_interpolated,
    proven,
    stands_clear,
)
from models.diagnosis.screening import contradicted, probe_gap
from models.diagnosis.types import Decision, Diagnosis, Doubt, Finding, Hints
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Observation, observe_sweep
from models.kinds import KINDS, Kind
from models.physics.array import healthy_curve
from models.physics.peaks import usual_temperature
from models.types import Floats

_LISTED = 0.05  # a share of the probability that keeps a class among the alternatives
_MOST_RIVALS = 3
_LEAST_ODDS, _CLOSE_ODDS = 0.01, 0.05  # of the likeliest class's probability
_EXACT = 2.0  # a fit's cost below which better means nothing
_BEST_COST = 8.0  # that a fit can hope for, with an instrument's noise and the usual tolerances
_FIT_WEIGHT = 4.0  # half the number of independent errors along a curve
# Any size that is free to vary lets a fault pass for another. Shade can take just a string's current, but a
# short behind a blocking diode must.
_PER_UNKNOWN = 1 / math.e
# Without blocking diodes a bridge gives the very curve of shorted modules, which are the commoner fault.
_RARER: dict[tuple[Kind, ...], float] = {("line_line",): 3.0}

# The misfit beyond which the named faults do not explain a curve. Real shade differs from string to string.
_UNEXPLAINED = 0.03
_UNEXPLAINED_IN_SHADE = 0.06
# Of the fill factor, and in its standard deviations: to lack both is not healthy, whatever the model says.
_LACKING_FILL, _LACKING_SIGMAS = 0.09, 4.5
_FAR_FROM_HEALTHY = 0.06  # root mean square of the deviation in shape; hardly a sound module comes near it
_NO_PLAIN_LEAK = 0.007  # the misfit from which weak cells are tried in place of a leak
_LIKELY = 2 / 3  # the probability from which such evidence settles it
# A shade that the classifier only suspects must be so deep, and fit with this share of a sound array's cost.
_CLEAR_DEPTH, _FAR_BETTER = 0.2, 1 / 3
_SMALL_SHADOW = 0.5  # modules: a leaf, a pole or a corner is far commoner than shade on an open diode
# Of Voc: more than tolerance and a probe's error explain, so a likely short is named.
_BEYOND_TOLERANCE = 0.034
# Of Voc and Isc: what tolerance may add to the coldest and the brightest weather that is inferred
_BEYOND_COLDEST, _BEYOND_BRIGHTEST = 0.03, 0.1
_RESISTANCES = {"series_resistance", "shunt_resistance"}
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
    """Return the diagnosis with the faults that the model names in this observation, not yet fitted."""
    answer = model.classify(observation)
    if answer is None:
        return replace(screened, observation=observation, decision=NO_ANSWER)
    trust_probe = observation.weather.temperature_inferred or hints.probe_verified
    classes, probabilities = model.card.classes, answer.probabilities
    if model is shipped("curve"):
        probabilities = _within_reason(observation, classes, probabilities)
    decision = decide(classes, probabilities, trust_probe)
    if decision.label is None and decision.odds:
        likeliest = among_faults(decision.odds)
        decision = likeliest if _beyond_tolerance(observation, likeliest) else decision
    elif decision.label and decision.label.healthy and (decision.fault_probability or 0.0) > _LISTED:
        # What it suspects is kept, for the fit to look into.
        odds = zip(classes, probabilities.tolist(), strict=True)
        decision = replace(decision, odds={label: p for label, p in odds if label.kinds})
    return replace(
        screened, observation=observation, decision=decision, faults=decision.findings, pca=answer.plane
    )


def _within_reason(observation: Observation, classes: Sequence[ModelClass], probabilities: Floats) -> Floats:
    """Rule out the classes that cannot have lost so much. A loose probe takes little fill factor."""
    if observation.deviation[FILL] < -max(_LACKING_FILL, _LACKING_SIGMAS * observation.normal.fill):
        left = probabilities * [bool(label.kinds) for label in classes]
    elif gross_loss(observation):
        left = probabilities * [not label.healthy for label in classes]
    else:
        return probabilities
    return left / left.sum() if left.any() else probabilities


def _beyond_tolerance(observation: Observation, likeliest: Decision) -> bool:
    """Tell whether a fault that the model is unsure of has moved its own figure too far to be let go."""
    if likeliest.kinds == ("shunt_resistance",):
        low = observation.deviation[FILL] < -FULL_PROOF * observation.normal.fill
        return bool(low) and likeliest.findings[0].confidence > _LIKELY
    return likeliest.kinds == ("short_circuit",) and bool(observation.deviation[VOLTAGE] < -_BEYOND_TOLERANCE)


def fit_sweep(
    found: Diagnosis, observation: Observation, decision: Decision, prove: bool
) -> tuple[Diagnosis, CurveFit | None]:
    """Hold the classifier's answer against the physical model. Return the fit too, if it is a good one.

    With `prove`, a fault is named only if the measurement shows what it must do.
    """
    if beyond := _beyond_any_weather(observation):
        return replace(found, faults=(Finding("unexplained", 1.0),), detail=beyond), None
    judged, fit = _by_its_shape(found, observation, decision, prove)
    if not prove:
        return judged, fit
    if judged.reason and (loss := gross_loss(observation)):
        detail = (
            f"The power is {loss:.0%} low, and no one fault accounts for that: the modules may have aged."
        )
        likeliest = among_faults(decision.odds).kinds if decision.odds else ()
        others = tuple(kind for kind in likeliest if kind != "unexplained")
        judged = replace(found, faults=(Finding("unexplained", 1.0, {}, others),), detail=detail)
    if judged.faults and _may_be_the_lines(judged, fit) and is_interpolated(observation):
        return _by_its_voc(found, observation)
    return judged, fit


def _may_be_the_lines(judged: Diagnosis, fit: CurveFit | None) -> bool:
    """Tell whether the faults would be in doubt if the sweep were a few straight lines."""
    if fit is None:
        return True
    # Cells in breakdown, with no diode across them, give straight lines of their own.
    if fit.misfit <= POOR_FIT or "bypass_open" in fit.costs:
        return False
    return not all(fault.kind in _RESISTANCES and stands_clear(fit, fault.kind) for fault in judged.faults)


def _by_its_shape(
    found: Diagnosis, observation: Observation, decision: Decision, prove: bool
) -> tuple[Diagnosis, CurveFit | None]:
    if "unexplained" in decision.kinds:
        return found, None
    if not decision.kinds:
        if prove and (step := _narrow_step(observation, decision)):
            return replace(found, faults=step[:1]), step[1]
        # A user's model may call a fault healthy because it was never taught that kind.
        shape = np.minimum(observation.deviation[SHAPE], 0.0)  # to be better than the datasheet is no fault
        far = max(_FAR_FROM_HEALTHY, FULL_PROOF * observation.normal.fill)  # thin films differ by more
        if not prove and decision is not NO_ANSWER and math.sqrt(shape @ shape / len(shape)) > far:
            return replace(found, faults=(Finding("unexplained", 0.5),)), None
        return found if decision.label else found.inconclusive("uncertain", decision.why_unsure), None
    decision, fit = _best_fit(observation, decision)
    if prove:
        decision, fit = _unless_cells(observation, decision, fit)
    if unproven := {kind for kind in decision.kinds if prove and not proven(observation, kind, fit)}:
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
    shades_share = -observation.deviation[FILL] - PROOF * observation.normal.fill if shaded else 0.0
    if max(sum(fit.costs.values()), shades_share) < SLIGHT:
        detail = f"The curve hints at {first.kind}, but loses next to nothing."
        return found.inconclusive("uncertain", detail), None
    named = [first, *(finding for finding in others if fit.costs[finding.kind] >= SLIGHT)]
    sized = [replace(each, extent=fit.extents[each.kind]) for each in named]
    return replace(
        found, faults=tuple(_or_equivalent_shade(each, fit) if prove else each for each in sized)
    ), fit


def _or_equivalent_shade(finding: Finding, fit: CurveFit) -> Finding:
    """Name both an open diode and the shadow that has the same curve; a small shadow comes first."""
    if finding.kind != "bypass_open" or fit.equivalent_shade is None:
        return finding
    others = tuple(kind for kind in finding.alternatives if kind != "partial_shading")
    if fit.equivalent_shade.area > _SMALL_SHADOW:
        return replace(finding, alternatives=("partial_shading", *others))
    extent = {**finding.extent, "modules": round(fit.equivalent_shade.modules, 2)}
    return Finding("partial_shading", finding.confidence, extent, ("bypass_open", *others))


def _best_fit(observation: Observation, decision: Decision) -> tuple[Decision, CurveFit]:
    """Return the decision once each class is weighed by its fit, and the fit of the class that wins.

    A rival that is unlikely, or that adds a fault, counts only if it explains the curve down to its noise.
    Real shade has forms that the model lacks, so its poor fit tells nothing: only a likely rival is tried
    against it, and a hazard must again explain the curve.
    """
    odds = dict(decision.odds)
    first, *others = sorted(odds, key=odds.__getitem__, reverse=True)
    fits = {first: fit_faults(observation, first.kinds)}

    def weight(label: ModelClass, cost: float, unknowns: int) -> float:
        prior = odds[label] * _PER_UNKNOWN**unknowns / _RARER.get(label.kinds, 1)
        # By the ratio of the costs and not their difference: on a real curve all are far off.
        return prior / math.pow(cost + _EXACT, _FIT_WEIGHT)

    weights = {first: weight(first, fits[first].cost, fits[first].unknowns)}
    shade = "partial_shading" in first.kinds
    left_over = fits[first].misfit > NOISE_MISFIT and not shade
    for rival in others[:_MOST_RIVALS]:
        if "unexplained" in rival.kinds or rival.kinds == first.kinds:
            continue
        close = len(rival.kinds) <= len(first.kinds) and odds[rival] > _CLOSE_ODDS * odds[first]
        could_win = weight(rival, _BEST_COST, len(rival.kinds)) > max(weights.values())
        if close or (left_over and could_win and odds[rival] > _LEAST_ODDS * odds[first]):
            fit = fit_faults(observation, rival.kinds)
            graver = shade and any(
                KINDS[kind].hazard != "warning" for kind in {*rival.kinds} - {*first.kinds}
            )
            if (close and not graver) or fit.misfit < NOISE_MISFIT:
                fits[rival], weights[rival] = fit, weight(rival, fit.cost, fit.unknowns)
    # A fit can stop short of its best, so a likely loser stays an alternative.
    whole, total = sum(odds[label] for label in fits), sum(weights.values())
    shares = {label: max(w / total, min(odds[label] / whole, _LISTED)) for label, w in weights.items()}
    odds |= {label: whole * share / sum(shares.values()) for label, share in shares.items()}
    decision = among_faults(odds)
    return decision, fits.get(decision.label or first) or fit_faults(observation, decision.kinds)


def _narrow_step(observation: Observation, decision: Decision) -> tuple[Finding, CurveFit] | None:
    """Return shade that the classifier only suspects, if no sound array fits the sweep nearly as well.

    One shaded group in a long string costs less than a module's tolerance, but its diode leaves a corner.
    """
    if not (decision.odds and observation.array.module.datasheet.bypass_diodes):
        return None
    if (likeliest := among_faults(decision.odds)).kinds != ("partial_shading",):
        return None
    fit = fit_faults(observation, likeliest.kinds)
    deep = fit.extents["partial_shading"]["depth"] >= _CLEAR_DEPTH
    if not (deep and fit.costs["partial_shading"] >= SLIGHT and proven(observation, "partial_shading", fit)):
        return None
    if fit.cost > _FAR_BETTER * fit_faults(observation, ()).cost:
        return None
    confidence = max(likeliest.findings[0].confidence, _LIKELY)
    return Finding("partial_shading", confidence, fit.extents["partial_shading"]), fit


def _by_its_voc(found: Diagnosis, observation: Observation) -> tuple[Diagnosis, CurveFit | None]:
    """Judge a sweep whose shape is not the array's."""
    if observation.deviation[VOLTAGE] > -FULL_PROOF * observation.normal.voltage:
        detail = "The sweep is a few straight lines with no knee: set the tracer to measure more points."
        return found.inconclusive("bad_sweep", detail), None
    fit = fit_faults(observation, ("short_circuit",))
    bridge: tuple[Kind, ...] = ("line_line",) if observation.array.strings > 1 else ()
    short = Finding("short_circuit", _LIKELY, fit.extents["short_circuit"], bridge)
    return replace(found, faults=(short,)), fit


def _unless_cells(observation: Observation, decision: Decision, fit: CurveFit) -> tuple[Decision, CurveFit]:
    """Try shaded or cracked cells in place of a resistance: what they leak in reverse tilts a curve too.

    They must fit far better than a leak that fits ill. Beside a shade, it is the resistance that must.
    """
    if "partial_shading" in decision.kinds and _RESISTANCES & set(decision.kinds):
        cells, allowed = fit_faults(observation, ("partial_shading",), seeping=True), fit.cost / _FAR_BETTER
    elif decision.kinds == ("shunt_resistance",) and fit.misfit > _NO_PLAIN_LEAK:
        cells, allowed = fit_faults(observation, ("partial_shading",)), fit.cost / 2
    else:
        return decision, fit
    shade = _instead(decision, {"partial_shading"})
    return (shade, cells) if shade and cells.cost < allowed else (decision, fit)


def _instead(decision: Decision, kinds: set[Kind]) -> Decision | None:
    """Return the decision for these kinds, with the former as an alternative; None if the model has none."""
    other = next((label for label in decision.odds if set(label.kinds) == kinds), None)
    if not (other and decision.label):
        return None
    sure = sum(decision.odds.values())
    return among_faults({other: sure * (1 - _LISTED), decision.label: sure * _LISTED})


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
