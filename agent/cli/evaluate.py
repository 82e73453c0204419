"""`ivwatch evaluate`."""

from collections.abc import Iterable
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
from agent.cli.options import ArrayName, Config, Json, Output, State, choose_array, site_from
from agent.cli.output import open_output, progress, remark, write_json
from agent.cli.reading import FileFlags, read_files, takes_file_flags
from agent.system.errors import UsageError
from agent.views.scores import print_scores

if TYPE_CHECKING:
    from models.training.evaluation import Evaluation

_PICTURES = (".png", ".svg", ".pdf")


@takes_file_flags
def evaluate(
    files: Data = None,
    model: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", readable=False, help="By default the array's own, else the shipped one."
        ),
    ] = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    classes: Classes = None,
    fault: Faults = None,
    count: Count = None,
    operating_points: OperatingPoints = False,
    seed: Seed = 0,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", readable=False, help="Draw the matrix and the PCA or LDA plane: PNG, SVG or PDF."
        ),
    ] = None,
    output: Output = None,
    json: Json = False,
    *,
    flags: FileFlags,
) -> None:
    """Score a model on labelled files or a fresh simulation: accuracy, recall and confusion matrix.

    The model alone is scored, one measurement at a time and without a baseline.

    Example: ivwatch evaluate --model east.onnx --plot scores.png labelled.csv
    """
    from agent.messages.base import SCHEMA
    from models.training.evaluation import Evaluation
    from models.training.labels import Vocabulary

    model, files = _model_among(files or [], model)
    site = site_from(config, check_models=model is None)
    inputs = [*files, site.path, *([model] if model else [])]
    if plot:
        if plot.suffix.lower() not in _PICTURES:
            raise UsageError(f"--plot: the name must end in {', '.join(_PICTURES)}, and {plot} does not")
        check_writable("--plot", plot, inputs)
        with require_extra("report"):
            from agent.report.scores import plot_scores
    with open_output(output, inputs) as out:
        if files:
            refuse_with_files(fault=fault, count=count, operating_points=operating_points)
            with read_files(files, site, array, flags, "Scoring") as recordings:
                chosen, own = first_array(recordings, files)
                evaluation = Evaluation(chosen.array, model or chosen.model, chosen.min_irradiance)
                evaluation.add(labelled(own, Vocabulary(classes or (), evaluation.classes)))
        else:
            chosen = choose_array(site, array)
            evaluation = Evaluation(chosen.array, model or chosen.model, 0.0)
            with progress("Simulating", 1) as done:
                evaluation.add_simulated(source_of(operating_points), fault or (), count, seed, done, remark)
        scores = evaluation.scores()
        if json:
            head = {"schema": SCHEMA, "site": site.name, "array": chosen.name, "method": evaluation.method}
            data = {"data": "files" if files else "simulated", "skipped": dict(evaluation.screen.skipped)}
            write_json(out, head | data | scores.summary())
        else:
            out.writelines(_heading(evaluation, model or chosen.model, bool(files)))
            print_scores(out, scores)
    if plot:
        plot_scores(plot, scores, evaluation.outcomes, evaluation.method)


def _model_among(files: list[Path], model: Path | None) -> tuple[Path | None, list[Path]]:
    """Take an ONNX file among the arguments for the model."""
    models = [path for path in files if path.suffix.lower() == ".onnx"]
    if len(models) + bool(model) > 1:
        raise UsageError("give one model at a time")
    return model or next(iter(models), None), [path for path in files if path not in models]


def _heading(evaluation: "Evaluation", model: Path | None, from_files: bool) -> Iterable[str]:
    from agent.system.text import printable

    data = "the files" if from_files else "a fresh simulation"
    yield printable(f"{model or 'The shipped model'} ({evaluation.method}) on {data}") + "\n"
    if evaluation.screen.skipped:
        yield f"Not usable, and left out: {evaluation.screen.summary}\n"
