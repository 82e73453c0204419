"""How well a model's answers match the labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.diagnosis.card import ModelClass
from models.diagnosis.decision import decide
from models.training.labels import in_order, plain
from models.types import Floats


@dataclass(frozen=True)
class ScoredExample:
    """A model's answer for one labelled measurement."""

    truth: ModelClass
    classes: Sequence[ModelClass]  # the model's
    probabilities: Floats
    plane: tuple[float, float] | None = None


@dataclass(frozen=True)
class Scores:
    classes: tuple[ModelClass, ...]
    confusion: np.ndarray  # rows are labels, and columns the likeliest class
    uncertain: int  # too unsure for a verdict
    false_faults: int  # healthy, and sure enough of a fault for a verdict
    missed_faults: int  # faulty, with the verdict healthy

    @classmethod
    def of(cls, outcomes: Sequence[ScoredExample]) -> "Scores":
        """Classes are compared by name where the model knows every own name in the labels, else by kind."""
        by_name = all(o.truth in o.classes or _is_new_kind(o.truth, o.classes) for o in outcomes)
        pairs: Counter[tuple[ModelClass, ModelClass]] = Counter()
        uncertain = false_faults = missed_faults = 0
        for outcome in outcomes:
            odds: dict[ModelClass, float] = {}
            for label, p in zip(outcome.classes, outcome.probabilities, strict=True):
                key = label if by_name else plain(label)
                odds[key] = odds.get(key, 0.0) + p
            truth = outcome.truth if by_name else plain(outcome.truth)
            pairs[truth, max(odds, key=odds.__getitem__)] += 1
            verdict = decide(outcome.classes, outcome.probabilities).label
            uncertain += verdict is None or verdict.state is not None
            false_faults += verdict is not None and truth.healthy and bool(verdict.kinds)
            missed_faults += verdict is not None and verdict.healthy and bool(truth.kinds)
        classes = in_order(label for pair in pairs for label in pair)
        confusion = np.array([[pairs[truth, answer] for answer in classes] for truth in classes])
        return cls(classes, confusion, uncertain, false_faults, missed_faults)

    @property
    def count(self) -> int:
        return int(self.confusion.sum())

    @property
    def healthy(self) -> int:
        return int(self.confusion[[label.healthy for label in self.classes]].sum())

    @property
    def accuracy(self) -> float:
        return float(self.confusion.trace() / self.count)

    @property
    def recall(self) -> dict[str, float]:
        """Of each class that occurs in the labels."""
        rows = enumerate(zip(self.classes, self.confusion, strict=True))
        return {label.name: float(row[n] / row.sum()) for n, (label, row) in rows if row.any()}

    def summary(self) -> dict[str, object]:
        return {
            "examples": self.count,
            "accuracy": round(self.accuracy, 5),
            "recall": {name: round(share, 5) for name, share in self.recall.items()},
            "classes": [label.name for label in self.classes],
            "confusion": self.confusion.tolist(),
            "uncertain": self.uncertain,
            "false_faults": self.false_faults,
            "missed_faults": self.missed_faults,
        }


def _is_new_kind(truth: ModelClass, classes: Sequence[ModelClass]) -> bool:
    return plain(truth) == truth and all(plain(label) != truth for label in classes)
