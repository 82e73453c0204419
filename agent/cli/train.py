"""`ivwatch train`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.errors import require_extra
from agent.cli.labelled import (
    Classes,
    Count,
    Data,
    Faults,
    OperatingPoints,
    Seed,
    check_writable,
    first_array,
    labelled,
    refuse_with_files,
    source_of,
)
from agent.cli.options import ArrayName, Config, Json, State, choose_array, site_from
from agent.cli.output import progress, remark, write_json
from agent.cli.reading import FileFlags, read_files, takes_file_flags
from agent.system.errors import UsageError
from agent.views.scores import print_scores
from models.training.names import TUNED, ClassifierName, MethodName

if TYPE_CHECKING:
    from agent.config.settings import ArraySettings
    from models.training.examples import Labelled
    from models.training.job import Result


@takes_file_flags
def train(
    output: Annotated[Path, typer.Option(metavar="FILE", readable=False, help="The ONNX file to write.")],
    files: Data = None,
    method: Annotated[MethodName, typer.Option(help="A published method, or the shipped one.")] = "general",
    classifier: Annotated[
        ClassifierName | None, typer.Option(help=f"For {', '.join(TUNED)}. By default ann.")
    ] = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    classes: Classes = None,
    fault: Faults = None,
    count: Count = None,
    operating_points: OperatingPoints = False,
    seed: Seed = 0,
    json: Json = False,
    *,
    flags: FileFlags,
) -> None:
    """Train a model for one array, from labelled files or from a simulation.

    A label is healthy, a fault's kind, or kinds joined by "+"; --class gives a kind to a label of your own.
    To use the model, name it in the array's table of the site file: model = "east.onnx".

    Example: ivwatch train --method gadf --classifier svm --array east --output east.onnx
    """
    from agent.messages.base import SCHEMA
    from models.features.methods import METHODS
    from models.training.labels import Vocabulary

    site = site_from(config, check_models=False)
    if classifier and method not in TUNED:
        raise UsageError(f"--classifier is for {', '.join(TUNED)}; {method} has its own")
    if files:
        refuse_with_files(fault=fault, count=count, operating_points=operating_points)
    elif classes or flags != FileFlags():
        raise UsageError("no files are given to read; for other simulated weather, use `ivwatch simulate`")
    elif operating_points and method != "general" and METHODS[method].needs_sweep:
        raise UsageError(f"--operating-points: {method} needs whole curves; use general, mpp-pca or mpp-lda")
    check_writable("--output", output, [*(files or ()), site.path])
    vocabulary = Vocabulary(classes or ())
    with require_extra("train"):
        from models.training.job import Job

    def job(chosen: "ArraySettings") -> Job:
        return Job(chosen.array, method, classifier or "ann", seed, chosen.min_irradiance, _step)

    if files:
        with ExitStack() as reading:
            recordings = reading.enter_context(read_files(files, site, array, flags, "Reading"))
            chosen, own = first_array(recordings, files)
            result = job(chosen).from_data(output, _then(labelled(own, vocabulary), reading.close))
    else:
        chosen = choose_array(site, array)
        only_inverter = method == "general" and chosen.inverter is not None and chosen.tracer is None
        points = operating_points or only_inverter or not METHODS[method].needs_sweep
        result = job(chosen).from_simulation(output, source_of(points), fault or (), count)
    if json:
        head = {"schema": SCHEMA, "site": site.name, "array": chosen.name, "model": str(output)}
        facts = {"method": result.trained.method, **result.summary, "warnings": list(result.warnings)}
        write_json(sys.stdout, head | facts)
    else:
        _describe(result, output, chosen.name)
    for warning in result.warnings:
        remark(f"Warning: {warning}")


def _then(examples: Iterator["Labelled"], close: Callable[[], None]) -> Iterator["Labelled"]:
    """End the bar of reading before that of training begins."""
    yield from examples
    close()


@contextmanager
def _step(title: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        remark(f"{title} ...")
    with progress(title, 1) as done:
        yield done


def _describe(result: "Result", output: Path, array: str) -> None:
    from agent.system.text import printable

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
