"""`ivwatch simulate`, `train` and `evaluate`: labelled files, a model of one array, and its scores."""

import csv
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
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
from models.features.methods import METHODS
from models.training.examples import Labelled
from models.training.job import TrainingJob, TrainingResult
from models.training.labels import Vocabulary, label_of
from models.training.scores import Evaluation, Scores

_COLUMNS = ("time", "voltage", "current", "irradiance", "temperature", "array", "curve", "label")
_START, _STEP = datetime(2026, 6, 1, 8, tzinfo=UTC), timedelta(minutes=5)  # of the made-up times


def _read_labelled(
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


@dataclass(frozen=True)
class Training:
    data: DataFiles
    method: str
    classifier: str
    seed: int
    output: Path
    json: bool

    def from_files(self, vocabulary: Vocabulary) -> None:
        with ExitStack() as reading:
            array, recordings = reading.enter_context(self.data.read_first_array("Reading"))

            def examples() -> Iterator[Labelled]:
                yield from _read_labelled(recordings, array, vocabulary)
                reading.close()  # the bar of reading ends before that of training begins

            self._show(array, self._job(array).from_data(self.output, examples()))

    def from_simulation(self, source: Source, faults: Sequence[str], count: int | None) -> None:
        array = self.data.array
        only_inverter = self.method == "general" and array.inverter and not array.tracer
        if only_inverter or not METHODS[self.method].needs_sweep:
            source = "operating_point"
        self._show(array, self._job(array).from_simulation(self.output, source, faults, count))

    def _job(self, array: ArraySettings) -> TrainingJob:
        return TrainingJob(array.array, self.method, self.classifier, self.seed, array.min_irradiance, _step)

    def _show(self, array: ArraySettings, result: TrainingResult) -> None:
        if self.json:
            facts = {"method": result.trained.method, **result.summary, "warnings": result.warnings}
            write_result(sys.stdout, site=self.data.site.name, array=array.name, model=self.output, **facts)
        else:
            _describe(result, self.output, array.name)
        remark(*(f"Warning: {warning}" for warning in result.warnings))


@contextmanager
def _step(title: str) -> Iterator[Callable[[float], None]]:
    """Show a step of the training as a bar, or off a terminal as a line."""
    if not sys.stderr.isatty():
        remark(f"{title} ...")
    with progress(title) as done:
        yield done


def _describe(result: TrainingResult, output: Path, array: str) -> None:
    summary = result.summary
    examples = (
        f"{sum(summary['examples'].values())} {'simulated ' * (summary['data'] == 'simulated')}examples"
    )
    print(printable(f"Wrote {output}: {result.trained.method} for {array}, from {examples}."))
    if "classifier" in summary:
        settings = ", ".join(f"{name} {value}" for name, value in summary["settings"].items())
        print(
            f"Cross-validation chose {summary['classifier']} with {settings}, on {summary['inputs']} inputs."
        )
    print("\nOn the last fifth of each class, held out:")
    _print_scores(sys.stdout, result.held_out)
    print(printable(f'\nTo use it, add to [arrays.{array}] in the site file: model = "{output.resolve()}"'))


@dataclass(frozen=True)
class Scoring:
    data: DataFiles
    model: Path | None  # by default the array's own
    out: TextIO
    json: bool

    def on_files(self, classes: Sequence[str]) -> Evaluation:
        with self.data.read_first_array("Scoring") as (array, recordings):
            evaluation = Evaluation(array.array, self.model or array.model, array.min_irradiance)
            evaluation.add(_read_labelled(recordings, array, Vocabulary(classes, evaluation.classes)))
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
            _print_scores(self.out, scores)
        return evaluation


def _print_scores(out: TextIO, scores: Scores) -> None:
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
