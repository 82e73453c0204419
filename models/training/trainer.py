"""From examples to a model file, by any method."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from models.diagnosis.card import ModelCard, ModelClass, TrainingSummary, describe
from models.errors import TrainingError
from models.features import general
from models.features.methods import METHODS
from models.physics.array import Array
from models.training import centres, tuning, vpmcd
from models.training.examples import Examples
from models.training.labels import in_order, label_of
from models.training.names import TUNED
from models.training.network import BATCH, fit_network
from models.training.scores import ScoredExample, Scores
from models.training.stages import Classifier, write_model

FEWEST = 10  # of each class: five folds, and two to hold out
_HELD_OUT = 0.2
_CLOSED_FORM = {
    "vpmcd": vpmcd.fit_vpmcd,
    "mpp-pca": centres.fit_nearest_centre,
    "mpp-lda": centres.fit_discriminant,
    "curve-pca": centres.fit_curve_centres,
}
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Trained:
    method: str
    classes: tuple[ModelClass, ...]
    predictor: Classifier
    facts: TrainingSummary = field(default_factory=lambda: TrainingSummary())  # what training chose

    def scores(self, examples: Examples) -> Scores:
        answers = zip(examples.labels, self.predictor.probabilities(examples.features), strict=True)
        return Scores.of(
            [ScoredExample(examples.classes[label], self.classes, row) for label, row in answers]
        )

    def write(self, path: Path, array: Array, summary: TrainingSummary) -> None:
        card = ModelCard(self.method, METHODS[self.method].version, self.classes, summary, describe(array))
        write_model(self.predictor.to_onnx(), card, path)


def fit(
    method: str,
    examples: Examples,
    classifier: str = "ann",
    seed: int = 0,
    progress: Progress = lambda share: None,
) -> Trained:
    """Learn from all the examples."""
    features, labels = examples.features, examples.labels
    if not np.ptp(features, axis=0).max() > 1e-9:
        raise TrainingError(f"all examples look the same to {method}, whatever their label")
    if method in _CLOSED_FORM:
        return Trained(method, examples.classes, _CLOSED_FORM[method](features, labels))
    if method in TUNED:
        reduce = tuning.Reduction.scaling if method == "key-parameters" else tuning.Reduction.by_pca
        tuned = tuning.tune(classifier, reduce(features), features, labels, seed, progress=progress)
        facts = TrainingSummary(classifier=classifier, inputs=tuned.inputs, settings=tuned.settings)
        facts["cross_validation_accuracy"] = round(tuned.validation_accuracy, 5)
        return Trained(method, examples.classes, tuned.classifier, facts)
    # Few rows need more passes to take enough steps.
    epochs = min(max(4000 // math.ceil(len(labels) / BATCH), 40), 600)
    shape = general.SHAPE_FEATURES if method == "general" else 0
    network = fit_network(
        features, labels, shape_features=shape, layers=(128, 96), epochs=epochs, seed=seed, progress=progress
    )
    return Trained(method, examples.classes, network)


def held_out(examples: Examples) -> tuple[Examples, Examples]:
    """Split off the last fifth of each class. A random fifth would flatter: neighbours in time are alike."""
    last = np.zeros(len(examples.labels), dtype=bool)
    for label in range(len(examples.classes)):
        rows = np.flatnonzero(examples.labels == label)
        last[rows[len(rows) - round(_HELD_OUT * len(rows)) :]] = True
    return examples.only(~last), examples.only(last)


def require_enough(examples: Examples, labels: Collection[ModelClass], skipped: str) -> None:
    """Raise TrainingError unless each of the labels that were met has enough usable examples."""
    counts = Counter(examples.classes[label] for label in examples.labels)
    unusable = f" (not usable: {skipped})" if skipped else ""
    if few := [
        f"{label_of(label)} has {counts[label]}" for label in in_order(labels) if counts[label] < FEWEST
    ]:
        raise TrainingError(
            f"too few examples: each class needs {FEWEST}, but {', '.join(few)}{unusable}\n"
            "Add more, or simulated ones from `ivwatch simulate`, or leave those classes out."
        )
    if len(labels) < 2:
        found = "".join(f", and there is only {label_of(label)}" for label in labels)
        raise TrainingError(
            f"too few classes: a model needs examples of two{found}\n"
            "To learn from healthy data alone, use `ivwatch baseline`."
        )
