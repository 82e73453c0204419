"""`ivwatch simulate`, `train` and `evaluate`, for making a model of one's own."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from agent.cli.options import FileFlags, Shared, argument, option, switch
from agent.system.errors import UsageError, require_extra
from agent.system.output import check_writable, open_data_output, open_output, progress, remark
from models.training.names import TUNED, ClassifierName, MethodName

_COUNT = 50  # examples of each class that `simulate` writes
_NOISE = 0.1  # % of Voc and Isc, as a good tracer has
_MOST_ERROR = 20.0  # % or K; more is a mistake of unit
_PICTURES = (".png", ".svg", ".pdf")

DataOption = Annotated[
    list[Path] | None, argument("FILE", "Data with a label column. By default, a simulation.")
]
CountOption = Annotated[int | None, option("N", "Simulated examples of each class.", min=1, max=1_000_000)]
ClassesOption = Annotated[
    list[str] | None,
    option("NAME=KIND", 'What a label of your own means: "leaf=partial_shading".', "--class"),
]


@dataclass(frozen=True)
class _Simulated:
    """Which examples to simulate."""

    fault: Annotated[
        list[str] | None,
        option(
            "KIND[:SIZES]",
            'A class to simulate, such as "healthy", "open_string" or '
            '"partial_shading:modules=1,depth=0.3..0.9+series_resistance:ohms=2". Repeat it for more.',
        ),
    ] = None
    count: CountOption = None
    operating_points: Annotated[
        bool, switch("Simulate maximum power points, not curves.", "--operating-points")
    ] = False
    seed: Annotated[int, option("N", "The same seed gives the same result.", min=0, max=2**32 - 1)] = 0

    @property
    def source(self) -> Literal["curve", "operating_point"]:
        return "operating_point" if self.operating_points else "curve"

    def refuse_with_files(self) -> None:
        """Refuse the options of a simulation, which would otherwise be silently ignored."""
        for name in ("fault", "count", "operating_points"):
            if getattr(self, name):
                raise UsageError(
                    f"--{name.replace('_', '-')} is for simulated examples, and files were given"
                )


def simulate(
    examples: _Simulated,
    shared: Shared,
    count: CountOption = _COUNT,
    irradiance: Annotated[str, option("LOW..HIGH", "A range, or one value, in W/m².")] = "400..1100",
    temperature: Annotated[
        str | None, option("LOW..HIGH", "Of the modules, in °C. By default it follows the light.")
    ] = None,
    points: Annotated[int | None, option("N", "In each curve. By default 100.", min=10, max=10_000)] = None,
    noise: Annotated[float | None, option("PERCENT", f"Of Voc and of Isc. By default {_NOISE}.")] = None,
    irradiance_error: Annotated[
        float | None, option("PERCENT", "The scatter of the irradiance readings.")
    ] = None,
    temperature_error: Annotated[
        float | None, option("KELVIN", "The scatter of the temperature readings.")
    ] = None,
    realistic: Annotated[
        bool,
        switch(
            "As `train` does: modules off their datasheet, any tracer, sensors off by 3 % and 2 K.",
            "--realistic",
        ),
    ] = False,
) -> None:
    """Write labelled curves or operating points of an array, as CSV.

    Without --fault it writes healthy ones, partial_shading, short_circuit, open_string, series_resistance and
    shunt_resistance, in random sizes. There are also bypass_open, line_line and low_current. The sizes are
    those of a verdict's extent (modules, depth, strings, ohms, fraction), and cells for a shadow.

    Example: ivwatch simulate --fault healthy --fault series_resistance:ohms=1..3 --output curves.csv
    """
    from agent.commissioning.labelled import write_labelled
    from models.training.conditions import SizeRange
    from models.training.examples import samples
    from models.training.simulation import Simulation, in_the_field

    site = shared.site(check_models=False)
    chosen = site.choose_array(shared.array)
    if realistic and (points or noise is not None):
        raise UsageError("--realistic varies the tracer, and so takes no --points or --noise")
    usual = Simulation(chosen.array, examples.source, noise=_NOISE / 100)
    base = in_the_field(chosen.array, examples.source) if realistic else usual
    simulation = replace(
        base,
        noise=_error("--noise", noise, 0.01, base.noise),
        irradiance_error=_error("--irradiance-error", irradiance_error, 0.01, base.irradiance_error),
        temperature_error=_error("--temperature-error", temperature_error, 1.0, base.temperature_error),
        irradiance=SizeRange.parse(irradiance, "--irradiance", 1, 2000),
        temperature=None if temperature is None else SizeRange.parse(temperature, "--temperature", -50, 110),
        points=points or usual.points,
    )
    with (
        open_data_output(shared.output, [site.path]) as out,
        progress("Simulating", shown=not out.isatty()) as done,
    ):
        made = samples(simulation, examples.fault or (), count or _COUNT, examples.seed, done, remark)
        write_labelled(out, made, chosen.name, shared.json)


def _error(flag: str, given: float | None, unit: float, default: float) -> float:
    if given is not None and not 0 <= given <= _MOST_ERROR:
        raise UsageError(f"{flag} must be from 0 to {_MOST_ERROR:g}, not {given:g}")
    return default if given is None else given * unit


def train(
    examples: _Simulated,
    shared: Shared,
    flags: FileFlags,
    output: Annotated[Path, option("FILE", "The ONNX file to write.")],
    files: DataOption = None,
    method: Annotated[MethodName, typer.Option(help="A published method, or the shipped one.")] = "general",
    classifier: Annotated[
        ClassifierName | None, typer.Option(help=f"For {', '.join(TUNED)}. By default ann.")
    ] = None,
    classes: ClassesOption = None,
) -> None:
    """Train a model for one array, from labelled files or from a simulation.

    A label is healthy, a fault's kind, or kinds joined by "+"; --class gives a kind to a label of your own.
    To use the model, name it in the array's table of the site file: model = "east.onnx".

    Example: ivwatch train --method gadf --classifier svm --array east --output east.onnx
    """
    from models.features.methods import METHODS
    from models.training.labels import Vocabulary

    data = shared.data(files, flags, check_models=False)
    if classifier and method not in TUNED:
        raise UsageError(f"--classifier is for {', '.join(TUNED)}; {method} has its own")
    if files:
        examples.refuse_with_files()
    elif classes or flags != FileFlags():
        raise UsageError("no files are given to read; for other simulated weather, use `ivwatch simulate`")
    elif examples.operating_points and method != "general" and METHODS[method].needs_sweep:
        raise UsageError(f"--operating-points: {method} needs whole curves; use general, mpp-pca or mpp-lda")
    check_writable("--output", output, data.inputs)
    vocabulary = Vocabulary(classes or ())
    with require_extra("train"):
        from agent.commissioning.training import Training
    training = Training(data, method, classifier or "ann", examples.seed, output, shared.json)
    if files:
        training.from_files(vocabulary)
    else:
        training.from_simulation(examples.source, examples.fault or (), examples.count)


def evaluate(
    examples: _Simulated,
    shared: Shared,
    flags: FileFlags,
    files: DataOption = None,
    model: Annotated[Path | None, option("FILE", "By default the array's own, else the shipped one.")] = None,
    classes: ClassesOption = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw the matrix and the PCA or LDA plane: PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Score a model on labelled files or a fresh simulation: accuracy, recall and confusion matrix.

    The model alone is scored, one measurement at a time and without a baseline.

    Example: ivwatch evaluate --model east.onnx --plot scores.png labelled.csv
    """
    from agent.commissioning.labelled import Scoring

    model, files = _model_among(files or [], model)
    data = shared.data(files, flags, check_models=model is None)
    inputs = [*data.inputs, *([model] if model else [])]
    if plot:
        if plot.suffix.lower() not in _PICTURES:
            raise UsageError(f"--plot: the name must end in {', '.join(_PICTURES)}, and {plot} does not")
        check_writable("--plot", plot, inputs)
        with require_extra("report"):
            from agent.report.scores import plot_scores
    with open_output(shared.output, inputs) as out:
        scoring = Scoring(data, model, out, shared.json)
        if files:
            examples.refuse_with_files()
            evaluation = scoring.on_files(classes or ())
        else:
            evaluation = scoring.on_simulation(
                examples.source, examples.fault or (), examples.count, examples.seed
            )
    if plot:
        plot_scores(plot, evaluation.scores(), evaluation.outcomes, evaluation.method)


def _model_among(files: list[Path], model: Path | None) -> tuple[Path | None, list[Path]]:
    """Take an ONNX file among the arguments for the model."""
    models = [path for path in files if path.suffix.lower() == ".onnx"]
    if len(models) + bool(model) > 1:
        raise UsageError("give one model at a time")
    return model or next(iter(models), None), [path for path in files if path not in models]
