"""Choosing among the classes that the classifier holds possible, by how well the physical model fits."""

import math

from models.diagnosis.card import ModelClass
from models.diagnosis.decision import Decision, among_faults
from models.diagnosis.fitting import NOISE_MISFIT, CurveFit, fit_faults
from models.features.observation import Observation
from models.kinds import KINDS, Kind

LISTED = 0.05  # a share of the probability that keeps a class among the alternatives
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


def best_fit(observation: Observation, decision: Decision) -> tuple[Decision, CurveFit]:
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
    shares = {label: max(w / total, min(odds[label] / whole, LISTED)) for label, w in weights.items()}
    odds |= {label: whole * share / sum(shares.values()) for label, share in shares.items()}
    decision = among_faults(odds)
    return decision, fits.get(decision.label or first) or fit_faults(observation, decision.kinds)
