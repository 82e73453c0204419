"""A model file's answers for labelled measurements. It needs no scikit-learn."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from models.diagnosis.card import ModelClass
from models.diagnosis.onnx_model import Model, shipped
from models.diagnosis.types import Source
from models.errors import TrainingError
from models.physics.array import Array
from models.training.curricula import CURRICULA
from models.training.examples import Labelled, Screener, simulated
from models.training.scores import ScoredExample, Scores

_COUNT = 100  # simulated examples of each class
_SCORING = 2  # keeps these draws apart from those of `train` and `simulate` with the same seed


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
