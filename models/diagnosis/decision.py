"""From a model's probabilities to a class, or to no decision."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from models.diagnosis.card import ModelClass
from models.diagnosis.verdict import Finding
from models.kinds import Kind
from models.types import Floats

# A false alarm costs more than a late one, so a fault needs far more than a majority.
_SURE_OF_FAULT = 0.9
_SURE_OF_STATE = {"loose_probe": 0.95, "not_tracking": 0.4}
_RIVAL = 0.03


@dataclass(frozen=True)
class Decision:
    label: ModelClass | None  # None where the model is unsure
    findings: tuple[Finding, ...]  # without extents
    fault_probability: float
    odds: Mapping[ModelClass, float] = field(default_factory=dict)  # of the faulty classes, unless ruled out

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.label.kinds if self.label else ()

    @property
    def state(self) -> str | None:
        return self.label.state if self.label else None


def decide(classes: Sequence[ModelClass], probabilities: Floats, trust_probe: bool = False) -> Decision:
    """Choose a class. With `trust_probe`, history has shown that the temperature probe is not loose."""
    odds = dict(zip(classes, probabilities.tolist(), strict=True))
    faulty = {label: p for label, p in odds.items() if label.kinds}
    fault = sum(faulty.values())
    loose = sum(p for label, p in odds.items() if label.state == "loose_probe")
    for label, p in odds.items():
        if label.state and p >= _SURE_OF_STATE.get(label.state, 0.5) and not (trust_probe and p == loose):
            return Decision(label, (), fault)
    healthy = {label: p for label, p in odds.items() if label.healthy}
    if sum(healthy.values()) >= 0.5:
        return Decision(max(healthy, key=healthy.__getitem__), (), fault)
    # A loose probe looks like a short. Unless it is much the likelier, the short is what must be checked.
    if fault + loose < _SURE_OF_FAULT or fault < 0.01:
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
