"""`ivwatch train`: a model of one array. This needs the `train` extra."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from agent.commissioning.labelled import print_scores, read_labelled
from agent.config.settings import ArraySettings
from agent.sources.files import DataFiles
from agent.system.output import progress, remark, write_result
from agent.system.text import printable
from models.diagnosis.types import Source
from models.features.methods import METHODS
from models.training.examples import Labelled
from models.training.job import TrainingJob, TrainingResult
from models.training.labels import Vocabulary


@dataclass(frozen=True)
class Training:
    """One call of `train`."""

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
                yield from read_labelled(recordings, array, vocabulary)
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
    print_scores(sys.stdout, result.held_out)
    print(printable(f'\nTo use it, add to [arrays.{array}] in the site file: model = "{output.resolve()}"'))
