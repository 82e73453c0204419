"""From a model's probabilities to a class, or to no decision."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

from models.diagnosis.card import ModelClass
from models.diagnosis.types import Decision, Finding
from models.kinds import Kind
from models.types import Floats

# A false alarm costs more than a late one, so a fault needs far more than a majority.
_SURE_OF_FAULT = 0.9
# Blaming the probe hides a short, so that takes near certainty. Blaming the tracker only waits for a point.
_SURE_OF_STATE = {"loose_probe": 0.95, "not_tracking": 0.4}
_MAJORITY = 0.5
_POSSIBLE = 0.01  # the least probability of a fault that is named because a loose probe is not certain
_RIVAL = 0.03  # the probability from which another kind is listed as an alternative


NO_ANSWER = Decision(None, (), None)


def decide(classes: Sequence[ModelClass], probabilities: Floats, trust_probe: bool = False) -> Decision:
    """Choose a class. With `trust_probe`, history has shown that the temperature probe is not loose."""
    # Lists, since hashing the classes would be a tenth of a healthy sweep's time
    odds = list(zip(classes, probabilities.tolist(), strict=True))
    fault = sum([p for label, p in odds if label.kinds])
    others = [(label, p) for label, p in odds if not label.kinds]
    loose = sum([p for label, p in others if label.state == "loose_probe"])
    for label, p in others:
        if (
            label.state
            and p >= _SURE_OF_STATE.get(label.state, _MAJORITY)
            and not (trust_probe and p == loose)
        ):
            return Decision(label, (), fault)
    healthy = [(label, p) for label, p in others if label.healthy]
    if sum([p for _, p in healthy]) >= _MAJORITY:
        return Decision(max(healthy, key=itemgetter(1))[0], (), fault)
    faulty = {label: p for label, p in odds if label.kinds}
    # A loose probe looks like a short. Unless it is much the likelier, the short is what must be checked.
    if fault + loose < _SURE_OF_FAULT or fault < _POSSIBLE:
        return Decision(None, (), fault, faulty)
    return among_faults(faulty)


def among_faults(odds: Mapping[ModelClass, float]) -> Decision:
    """Choose the likeliest of these faulty classes."""
    best = max(odds, key=odds.__getitem__)
    return Decision(best, tuple(_finding(kind, best, odds) for kind in best.kinds), sum(odds.values()), odds)


def _finding(kind: Kind, best: ModelClass, faulty: Mapping[ModelClass, float]) -> Finding:
    rivals: dict[Kind, float] = {}
    confidence = 0.0
    for label, p in faulty.items():
        if kind in label.kinds:
            confidence += p
        else:
            for other in set(label.kinds) - set(best.kinds):
                rivals[other] = rivals.get(other, 0.0) + p
    alternatives = sorted((k for k in rivals if rivals[k] >= _RIVAL), key=lambda k: -rivals[k])
    own_name = None if best.name == "+".join(best.kinds) else best.name
    return Finding(kind, min(confidence, 1.0), {}, tuple(alternatives), own_name)
