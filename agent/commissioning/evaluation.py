"""`ivwatch evaluate`: a model's scores on labelled files, and how they are shown."""

from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from agent.commissioning.labelled import read_labelled
from agent.config.settings import ArraySettings
from agent.messages.base import SCHEMA
from agent.sources.data_files import DataFiles
from agent.system.output import write_json, write_lines
from agent.views.scores import print_scores
from models.training.evaluation import Evaluation
from models.training.labels import Vocabulary


def score_files(
    data: DataFiles, model: Path | None, classes: Sequence[str]
) -> tuple[ArraySettings, Evaluation]:
    """Return the array that the files hold, and how `model`, or else the array's own, does on them."""
    with data.read("Scoring") as stream:
        array, recordings = data.first_array(stream)
        evaluation = Evaluation(array.array, model or array.model, array.min_irradiance)
        evaluation.add(read_labelled(recordings, array, Vocabulary(classes, evaluation.classes)))
    return array, evaluation


def show_evaluation(
    out: TextIO, evaluation: Evaluation, data: DataFiles, array: str, model: Path | None, json: bool
) -> None:
    scores, screen = evaluation.scores(), evaluation.screen
    if json:
        head = {"schema": SCHEMA, "site": data.site.name, "array": array, "method": evaluation.method}
        facts = {"data": "files" if data.paths else "simulated", "skipped": screen.skipped}
        write_json(out, {**head, **facts, **scores.summary()})
        return
    source = "the files" if data.paths else "a fresh simulation"
    write_lines(out, f"{model or 'The shipped model'} ({evaluation.method}) on {source}")
    if screen.skipped:
        write_lines(out, f"Not usable, and left out: {screen.summary}")
    print_scores(out, scores)
