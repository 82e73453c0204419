"""Judging a sweep that has passed screening."""

import math
from dataclasses import replace

from models.diagnosis.baseline import Baseline
from models.diagnosis.decision import Decision, among_faults, decide
from models.diagnosis.fitting import Fit, fit_faults
from models.diagnosis.judgement import Judgement, unsure
from models.diagnosis.light import LightWatch
from models.diagnosis.onnx_model import Answer, Model
from models.diagnosis.sensors import Doubt, ProbeWatch, contradicted
from models.diagnosis.verdict import Finding
from models.features.observation import CURRENT, SHAPE, VOLTAGE, Observation, observe_sweep
from models.kinds import Kind

# The misfit beyond which the named faults do not explain a curve. Real shade has more levels than the fit.
_UNEXPLAINED = 0.03
_UNEXPLAINED_IN_SHADE = 0.06
_FAR_FROM_HEALTHY = 0.06  # root mean square of the deviation in shape
_SLIGHT = 0.008  # of the power: a fault that costs less is not named
# Of Voc: more than tolerance and a probe's error explain, so a likely short is named.
_BEYOND_TOLERANCE = 0.034
_CLOSE = 0.05  # of the best class's probability
_EXACT = 2.0  # a fit's cost below which better means nothing
_EVIDENCE = 4.0  # half the number of independent errors along a curve
# Without blocking diodes a bridge gives the very curve of shorted modules, which are the commoner fault.
_RARER: dict[tuple[Kind, ...], float] = {("line_line",): 3.0}
_SAME_SHAPE = {"short_circuit", "line_line", "open_string", "low_current"}
_LOOSE_PROBE = Doubt(
    "temperature", "The curve is that of cells much warmer than the probe reads: it may have come loose."
)


class SweepJudge:
    def __init__(self, model: Model, baseline: Baseline | None) -> None:
        self._model, self._baseline = model, baseline
        self._watch, self._light = ProbeWatch(), LightWatch()

    def judge(self, observation: Observation, seconds: float | None) -> Judgement:
        observation = self._against_baseline(observation)
        answer, decision = self._ask(observation)
        doubt = None
        if decision and set(decision.kinds) <= _SAME_SHAPE:
            self._watch.add(observation, seconds)
            doubt = None if observation.weather.temperature_inferred else self._watch.doubt()
        doubt = doubt or contradicted(observation) or (_LOOSE_PROBE if decision and decision.state else None)
        if doubt:  # the shape can still be judged
            observation = self._without(observation, doubt)
            answer, decision = self._ask(observation)
        if decision and (excuse := self._light.excuse(observation, decision.findings, seconds)):
            judgement = Judgement(observation, reason="uncertain", detail=excuse)
        else:
            judgement = _conclude(observation, decision)
        if doubt and not judgement.findings:
            judgement = replace(judgement, reason="bad_sensor", detail=doubt.detail)
        return replace(judgement, doubt=doubt, plane=answer.plane if answer else None)

    def _ask(self, observation: Observation) -> tuple[Answer | None, Decision | None]:
        answer = self._model.classify(observation)
        if answer is None:
            return None, None
        trust_probe = observation.weather.temperature_inferred or self._watch.probe_vouched_for()
        decision = decide(self._model.card.classes, answer.probabilities, trust_probe)
        if decision.label is None and decision.odds and observation.deviation[VOLTAGE] < -_BEYOND_TOLERANCE:
            likeliest = among_faults(decision.odds)
            decision = likeliest if likeliest.kinds == ("short_circuit",) else decision
        return answer, decision

    def _against_baseline(self, observation: Observation) -> Observation:
        return self._baseline.applied(observation) if self._baseline else observation

    def _without(self, observation: Observation, doubt: Doubt) -> Observation:
        assert observation.sweep is not None
        g, t = observation.weather.readings
        trusted = (None, t) if doubt.sensor == "irradiance" else (g, None)
        return self._against_baseline(observe_sweep(observation.array, observation.sweep, *trusted))


def _conclude(observation: Observation, decision: Decision | None) -> Judgement:
    if beyond := _beyond_any_weather(observation):
        return Judgement(observation, (Finding("unexplained", 1.0),), detail=beyond)
    if decision is None:
        return unsure(observation, decision)
    if "unexplained" in decision.kinds:
        return Judgement(observation, decision.findings)
    if not decision.kinds:
        shape = observation.deviation[SHAPE]
        if math.sqrt(shape @ shape / len(shape)) > _FAR_FROM_HEALTHY:
            return Judgement(observation, (Finding("unexplained", 0.5),))
        return Judgement(observation) if decision.label else unsure(observation, decision)
    decision, fit = _checked_by_fitting(observation, decision)
    shaded = bool({"partial_shading", "bypass_open"} & set(decision.kinds))
    if fit.misfit > (_UNEXPLAINED_IN_SHADE if shaded else _UNEXPLAINED):
        return Judgement(
            observation, (Finding("unexplained", decision.fault_probability, {}, decision.kinds),)
        )
    first, *others = sorted(decision.findings, key=lambda finding: -fit.costs[finding.kind])
    if sum(fit.costs.values()) < _SLIGHT:
        return Judgement(
            observation,
            reason="uncertain",
            detail=f"The curve hints at {first.kind}, but loses next to nothing.",
        )
    named = [first, *(finding for finding in others if fit.costs[finding.kind] >= _SLIGHT)]
    return Judgement(observation, tuple(replace(f, extent=fit.extents[f.kind]) for f in named), fit=fit)


def _checked_by_fitting(observation: Observation, decision: Decision) -> tuple[Decision, Fit]:
    """Where the classifier has a close second, fit that too, and weigh both by how well they fit."""
    odds = dict(decision.odds)
    best, *others = sorted(odds, key=odds.__getitem__, reverse=True)
    fits = {best: fit_faults(observation, best.kinds)}
    for rival in others[:1]:
        like_for_like = len(rival.kinds) <= len(best.kinds) and "unexplained" not in rival.kinds
        if like_for_like and rival.kinds != best.kinds and odds[rival] > _CLOSE * odds[best]:
            fits[rival] = fit_faults(observation, rival.kinds)
            # By the ratio of the costs and not their difference: on a real curve both are far off.
            weights = {label: odds[label] * (fit.cost + _EXACT) ** -_EVIDENCE for label, fit in fits.items()}
            weights = {label: w / _RARER.get(label.kinds, 1) for label, w in weights.items()}
            # A fit can stop short of its best, so the loser stays an alternative.
            share = min(max(weights[best] / sum(weights.values()), _CLOSE), 1 - _CLOSE)
            both = odds[best] + odds[rival]
            odds |= {best: both * share, rival: both * (1 - share)}
    decision = among_faults(odds)
    return decision, fits.get(decision.label or best) or fit_faults(observation, decision.kinds)


def _beyond_any_weather(observation: Observation) -> str | None:
    """Inferred weather stops at what is possible; an excess beyond that is more likely the site file's."""
    current, voltage = observation.deviation[CURRENT], observation.deviation[VOLTAGE]
    if observation.weather.temperature_inferred and voltage > 0.03:
        return "Voc is more than these modules give in any weather: check modules_per_string and the module."
    if observation.weather.irradiance_inferred and current > 0.1:
        return "Isc is more than these modules give in any light: check strings and the module."
    return None
