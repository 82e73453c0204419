"""`ivwatch evaluate`: a model's scores on labelled files or on a fresh simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from agent.commissioning.labelled import read_labelled
from agent.config.settings import ArraySettings
from agent.sources.files import DataFiles
from agent.system.output import progress, remark, write_lines, write_result
from agent.views.scores import print_scores
from models.diagnosis.types import Source
from models.training.evaluation import Evaluation
from models.training.labels import Vocabulary


@dataclass(frozen=True)
class Scoring:
    data: DataFiles
    model: Path | None  # by default the array's own
    out: TextIO
    json: bool

    def on_files(self, classes: Sequence[str]) -> Evaluation:
        with self.data.read_first_array("Scoring") as (array, recordings):
            evaluation = Evaluation(array.array, self.model or array.model, array.min_irradiance)
            evaluation.add(read_labelled(recordings, array, Vocabulary(classes, evaluation.classes)))
        return self._shown(evaluation, array)

    def on_simulation(
        self, source: Source, faults: Sequence[str], count: int | None, seed: int
    ) -> Evaluation:
        array = self.data.array
        evaluation = Evaluation(array.array, self.model or array.model, 0.0)
        with progress("Simulating") as done:
            evaluation.add_simulated(source, faults, count, seed, done, remark)
        return self._shown(evaluation, array)

    def _shown(self, evaluation: Evaluation, array: ArraySettings) -> Evaluation:
        scores, screen, method = evaluation.scores(), evaluation.screen, evaluation.method
        if self.json:
            facts = {"data": "files" if self.data.paths else "simulated", "skipped": screen.skipped}
            write_result(
                self.out,
                site=self.data.site.name,
                array=array.name,
                method=method,
                **facts,
                **scores.summary(),
            )
        else:
            source = "the files" if self.data.paths else "a fresh simulation"
            write_lines(
                self.out, f"{self.model or array.model or 'The shipped model'} ({method}) on {source}"
            )
            if screen.skipped:
                write_lines(self.out, f"Not usable, and left out: {screen.summary}")
            print_scores(self.out, scores)
        return evaluation
