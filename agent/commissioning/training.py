"""`ivwatch train`: a model of one array, and what the user is told of it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from agent.commissioning.labelled import read_labelled
from agent.config.settings import ArraySettings
from agent.messages.base import SCHEMA
from agent.sources.data_files import DataFiles
from agent.system.output import progress, remark, write_json
from agent.system.text import printable
from agent.views.scores import print_scores
from models.training.examples import Labelled
from models.training.job import Job, Result
from models.training.labels import Vocabulary


def train_on_files(
    job: Callable[[ArraySettings], Job], data: DataFiles, vocabulary: Vocabulary, output: Path
) -> tuple[ArraySettings, Result]:
    """Return the array that the files hold, and the result of its job."""
    with ExitStack() as reading:
        array, recordings = data.first_array(reading.enter_context(data.read("Reading")))

        def examples() -> Iterator[Labelled]:
            yield from read_labelled(recordings, array, vocabulary)
            reading.close()  # the bar of reading ends before that of training begins

        return array, job(array).from_data(output, examples())


@contextmanager
def shown_step(title: str) -> Iterator[Callable[[float], None]]:
    """Show a step of the training as a bar, or off a terminal as a line."""
    if not sys.stderr.isatty():
        remark(f"{title} ...")
    with progress(title) as done:
        yield done


def show_result(result: Result, site: str, array: str, output: Path, json: bool) -> None:
    if json:
        head = {"schema": SCHEMA, "site": site, "array": array, "model": str(output)}
        facts = {"method": result.trained.method, **result.summary, "warnings": result.warnings}
        write_json(sys.stdout, head | facts)
    else:
        _describe(result, output, array)
    remark(*(f"Warning: {warning}" for warning in result.warnings))


def _describe(result: Result, output: Path, array: str) -> None:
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
