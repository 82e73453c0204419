"""A whole training: gather examples, fit, score on those held out, and say what a user should know."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from models.diagnosis.card import TrainingSummary
from models.diagnosis.types import Source
from models.errors import TrainingError
from models.features.methods import METHODS
from models.physics.array import Array
from models.training import trainer
from models.training.curricula import CURRICULA
from models.training.examples import Examples, Labelled, Screener, simulated
from models.training.labels import label_of
from models.training.recipes import general_examples
from models.training.scores import Scores

_COUNT = 1000  # simulated examples of each fault
_GENERAL_COUNT = 4800  # on average over its two dozen classes
_GENERAL_CLASSES = 25
_HEALTHY_WEIGHT = 3  # an array is mostly well, and a model should expect that
_TOLERABLE = 0.02  # of healthy examples called faulty
_POOR = 0.8  # accuracy
_ANY_WEATHER = ("direct", "rp", "gadf")  # the methods that see a curve only as it would be at STC
_TRAINING = 0  # keeps these draws apart from those of `simulate` and `evaluate` with the same seed


@dataclass(frozen=True)
class TrainingResult:
    trained: trainer.Trained
    held_out: Scores
    summary: TrainingSummary  # also in the model's card
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class TrainingJob:
    array: Array
    method: str
    classifier: str = "ann"
    seed: int = 0
    min_irradiance: float = 200.0
    # Given a step's title, yields a function that takes the share done
    step: Callable[[str], AbstractContextManager[trainer.Progress]] = lambda title: nullcontext(
        lambda _: None
    )

    def from_simulation(
        self, output: Path, source: Source = "curve", faults: Sequence[str] = (), count: int | None = None
    ) -> TrainingResult:
        method, warnings = self._method_for(source), list[str]()
        with self.step("Simulating") as progress:
            if self.method == "general" and not faults:
                rows = _GENERAL_CLASSES * (count or _GENERAL_COUNT)
                examples = general_examples(method, self.array, rows, self.seed, progress)
                trainer.require_enough(examples, examples.classes, "")
            else:
                curriculum, screen = CURRICULA[method], Screener(self.array, 0.0)
                counts = [
                    (condition, (count or _COUNT) * (_HEALTHY_WEIGHT if condition.label.healthy else 1))
                    for condition in curriculum.conditions(self.array, faults)
                ]
                simulation, leave_out = curriculum.simulation(self.array, source), warnings.append
                seed = (self.seed, _TRAINING)
                labelled = simulated(simulation, counts, seed, progress, None if faults else leave_out)
                examples = Examples.of(method, screen.observations(labelled))
                trainer.require_enough(examples, screen.labels, screen.summary)
        trained, scores = self._tried(method, examples, "Training")
        return self._written(output, trained, scores, examples, "simulated", warnings)

    def from_data(self, output: Path, labelled: Iterable[Labelled]) -> TrainingResult:
        """For `general`, the first measurement decides between a model of curves and of operating points."""
        stream = iter(labelled)
        first = next(stream, None)
        if first is None:
            raise TrainingError("there are no examples to learn from")
        method, screen = self._method_for(first[1].source), Screener(self.array, self.min_irradiance)
        examples = Examples.of(
            method, screen.observations(chain([first], stream), METHODS[method].needs_sweep)
        )
        if screen.skipped["operating_point"] and not len(examples.labels):
            raise TrainingError(
                f"{method} needs whole curves, not operating points: use general, mpp-pca or mpp-lda"
            )
        trainer.require_enough(examples, screen.labels, screen.summary)
        warnings = [f"Not usable, and left out: {screen.summary}."] if screen.skipped else []
        if screen.without_weather and not method.startswith("mpp"):
            warnings.append(
                f"{screen.without_weather} examples lack a weather reading, so only their shape counts."
            )
        if len(screen.weathers) == 1 and method not in _ANY_WEATHER:
            [(irradiance, temperature)] = screen.weathers
            warnings.append(
                f"All examples are at {irradiance:g} W/m² and {temperature:g} °C, so this model knows no "
                "other weather. Train on sweeps as they were measured, or by a method that corrects each "
                f"itself: {', '.join(_ANY_WEATHER)}."
            )
        _, scores = self._tried(method, examples, "Training on four fifths, to score the rest")
        with self.step("Training on all") as progress:
            trained = trainer.fit(method, examples, self.classifier, self.seed, progress)
        return self._written(output, trained, scores, examples, "files", warnings)

    def _method_for(self, source: Source) -> str:
        return "general-point" if (self.method, source) == ("general", "operating_point") else self.method

    def _tried(self, method: str, examples: Examples, title: str) -> tuple[trainer.Trained, Scores]:
        learnt, unseen = trainer.held_out(examples)
        with self.step(title) as progress:
            trained = trainer.fit(method, learnt, self.classifier, self.seed, progress)
        return trained, trained.scores(unseen)

    def _written(
        self,
        output: Path,
        trained: trainer.Trained,
        scores: Scores,
        examples: Examples,
        data: str,
        warnings: list[str],
    ) -> TrainingResult:
        counts = zip(examples.classes, np.bincount(examples.labels).tolist(), strict=True)
        summary: TrainingSummary = {
            "data": data,
            "seed": self.seed,
            "examples": {label_of(label): count for label, count in counts},
            **trained.facts,
            "held_out": scores.summary(),
        }
        trained.write(output, self.array, summary)
        return TrainingResult(trained, scores, summary, (*warnings, *_doubts(scores)))


def _doubts(scores: Scores) -> Iterable[str]:
    if not scores.healthy:
        yield "There are no healthy examples, so this model calls every measurement a fault."
    elif scores.false_faults > _TOLERABLE * scores.healthy:
        share = scores.false_faults / scores.healthy
        yield f"It calls {share:.0%} of the healthy examples that were held out faulty: expect false alarms."
    if scores.accuracy < _POOR:
        yield f"It names only {scores.accuracy:.0%} of the examples that were held out rightly."
