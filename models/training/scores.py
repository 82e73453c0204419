"""A model file's answers for labelled measurements, and how well they match. It needs no scikit-learn."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from models.diagnosis.card import ModelClass
from models.diagnosis.decision import decide
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.types import Source
from models.errors import TrainingError
from models.physics.array import Array
from models.training.curricula import CURRICULA
from models.training.examples import Labelled, Screener, simulated
from models.training.labels import in_order, plain
from models.types import Floats

_COUNT = 100  # simulated examples of each class
_SCORING = 2  # keeps these draws apart from those of `train` and `simulate` with the same seed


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


class Evaluation:
    def __init__(self, array: Array, model: Path | None, min_irradiance: float) -> None:
        """Without a model, each measurement goes to the shipped one for its source."""
        self._array = array
        self._own = Model(model, array) if model else None
        self.screen = Screener(array, min_irradiance)
        self.outcomes: list[ScoredExample] = []

    @property
    def method(self) -> str:
        return self._own.card.method if self._own else "general"

    @property
    def classes(self) -> tuple[ModelClass, ...]:
        return self._own.card.classes if self._own else ()

    def add(self, labelled: Iterable[Labelled]) -> None:
        for label, seen in self.screen.observations(labelled, self._needs_sweep):
            model = self._own or shipped("curve" if seen.sweep else "point")
            if answer := model.classify(seen):
                self.outcomes.append(
                    ScoredExample(label, model.card.classes, answer.probabilities, answer.plane)
                )
            else:
                self.screen.skipped["no_answer"] += 1

    def add_simulated(
        self,
        source: Source,
        faults: Sequence[str],
        count: int | None,
        seed: int,
        progress: Callable[[float], None],
        remark: Callable[[str], None],
    ) -> None:
        """Add the chosen faults, or else the kinds that the model names, as `train` would simulate them."""
        curriculum = CURRICULA[self.method]
        if self._own:
            known = (
                label.kinds for label in self.classes if label.kinds and "unexplained" not in label.kinds
            )
            curriculum = replace(curriculum, faults=tuple(dict.fromkeys(known)))
        if self._own and not self._needs_sweep:
            source = "operating_point"
        counts = [(each, count or _COUNT) for each in curriculum.conditions(self._array, faults)]
        simulation = curriculum.simulation(self._array, source)
        self.add(simulated(simulation, counts, (seed, _SCORING), progress, None if faults else remark))

    def scores(self) -> Scores:
        if self.outcomes:
            return Scores.of(self.outcomes)
        if set(self.screen.skipped) == {"operating_point"}:
            raise TrainingError(f"a {self.method} model needs whole curves, and these are operating points")
        raise TrainingError(f"no labelled measurement can be judged: {self.screen.summary}")

    @property
    def _needs_sweep(self) -> bool:
        return self._own is not None and self._own.method.needs_sweep
