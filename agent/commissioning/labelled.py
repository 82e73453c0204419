"""`ivwatch simulate` and `evaluate`: writing and reading labelled files, and a model's scores on them.

These work without the `train` extra, and so must not import what fits a model.
"""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TextIO

from agent.config.settings import ArraySettings
from agent.messages.base import rounded
from agent.sources.files import DataFiles, Recording
from agent.system.errors import UsageError, blamed_on
from agent.system.output import progress, remark, write_lines, write_result
from agent.system.text import printable, timestamp
from models.diagnosis.types import Source
from models.errors import TrainingError
from models.training.examples import Labelled
from models.training.labels import Vocabulary, label_of
from models.training.scores import Evaluation, Scores

_COLUMNS = ("time", "voltage", "current", "irradiance", "temperature", "array", "curve", "label")
_START, _STEP = datetime(2026, 6, 1, 8, tzinfo=UTC), timedelta(minutes=5)  # of the made-up times


def write_labelled(out: TextIO, examples: Iterable[Labelled], array: str, json: bool) -> None:
    """Write a line of JSON for each example, or a row of CSV for each of its points."""
    rows = csv.writer(out, lineterminator="\n")
    if not json:
        rows.writerow(_COLUMNS)
    for number, (label, measurement) in enumerate(examples):
        time = timestamp(_START + number * _STEP)
        voltage, current = measurement.voltage.round(5).tolist(), measurement.current.round(6).tolist()
        weather = (rounded(measurement.irradiance, 2), rounded(measurement.temperature, 2))
        rest = (*weather, array, str(number + 1), label_of(label))
        if json:
            write_result(out, **dict(zip(_COLUMNS, (time, voltage, current, *rest), strict=True)))
        else:
            rows.writerows((time, *point, *rest) for point in zip(voltage, current, strict=True))


def read_labelled(
    recordings: Iterable[Recording], array: ArraySettings, vocabulary: Vocabulary
) -> Iterator[Labelled]:
    """Yield the recordings that have a label, with its class. They must all be of this array."""
    found, blank, first_blank = 0, 0, ""
    for recording in recordings:
        record = recording.record
        if recording.array is not array:
            raise UsageError(
                f"{record.place}: the files hold both {array.name} and "
                f"{recording.array.name}, and a model is for one array: name it with --array"
            )
        if not (record.label and record.label.strip()):
            blank, first_blank = blank + 1, first_blank or record.place
            continue
        with blamed_on(record.place, TrainingError):
            label = vocabulary.read(record.label)
        found += 1
        yield label, recording.measurement
    if not found:
        raise UsageError(
            f"{first_blank}: no measurement has a label: add a column `label` that says healthy or "
            "a fault's kind, or name yours with --label-column"
        )
    if blank:
        remark(f"{blank} measurements have no label and are left out, the first at {first_blank}.")


@dataclass(frozen=True)
class Scoring:
    """One call of `evaluate`."""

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


def print_scores(out: TextIO, scores: Scores) -> None:
    """Print accuracy, recall and the confusion matrix.

    Columns are numbered, so that the matrix stays narrow however long the names are.
    """
    names = [printable(label.name) for label in scores.classes]
    wide, cell = max(map(len, [*names, "Label"])), max(len(str(scores.confusion.max())), 2) + 1
    out.write(f"Accuracy {scores.accuracy:.2%} of {scores.count} examples\n\n")
    numbers = "".join(f"{n + 1:{cell}}" for n in range(len(names)))
    out.write(f"{'':{wide + 13}}Confusion matrix: classified as\n   {'Label':{wide}}  Recall {numbers}\n")
    for n, (label, row) in enumerate(zip(scores.classes, scores.confusion.tolist(), strict=True)):
        recall = f"{scores.recall[label.name]:.1%}" if any(row) else "-"
        counts = "".join(f"{count or '.':>{cell}}" for count in row)
        out.write(f"{n + 1:2} {names[n]:{wide}} {recall:>7} {counts}\n")
    out.write(
        f"\nAs verdicts: {scores.false_faults} of {scores.healthy} healthy are called faulty, "
        f"{scores.missed_faults} of {scores.count - scores.healthy} others healthy, "
        f"and {scores.uncertain} are inconclusive.\n"
    )
