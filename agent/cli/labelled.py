"""What `simulate`, `train` and `evaluate` share: their options, and labelled files."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.output import remark
from agent.system.errors import UsageError

if TYPE_CHECKING:
    from agent.config.settings import ArraySettings
    from agent.sources.files import Recording
    from models.diagnosis.verdict import Source
    from models.training.examples import Labelled
    from models.training.labels import Vocabulary

Data = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="FILE", readable=False, help="Data with a label column. By default, a simulation."
    ),
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND[:SIZES]",
        help='A class to simulate, such as "healthy", "open_string" or '
        '"partial_shading:modules=1,depth=0.3..0.9+series_resistance:ohms=2". Repeat it for more.',
    ),
]
Count = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=1_000_000, help="Simulated examples of each class.")
]
Seed = Annotated[
    int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="The same seed gives the same result.")
]
Classes = Annotated[
    list[str] | None,
    typer.Option(
        "--class", metavar="NAME=KIND", help='What a label of your own means: "leaf=partial_shading".'
    ),
]
OperatingPoints = Annotated[
    bool, typer.Option("--operating-points", help="Simulate maximum power points, not curves.")
]


def source_of(operating_points: bool) -> "Source":
    return "operating_point" if operating_points else "curve"


def refuse_with_files(**given: object) -> None:
    """Refuse the options of a simulation, which would otherwise be silently ignored."""
    for name, value in given.items():
        if value:
            raise UsageError(f"--{name.replace('_', '-')} is for simulated examples, and files were given")


def first_array(
    recordings: Iterator["Recording"], files: list[Path]
) -> tuple["ArraySettings", Iterator["Recording"]]:
    """Return the one array that the files hold, and its recordings."""
    first = next(recordings, None)
    if first is None:
        raise UsageError(f"there is no measurement in {', '.join(map(str, files))}")

    def own() -> Iterator["Recording"]:
        yield first
        for recording in recordings:
            if recording.array is not first.array:
                raise UsageError(
                    f"{recording.record.place}: the files hold both {first.array.name} and "
                    f"{recording.array.name}, and a model is for one array: name it with --array"
                )
            yield recording

    return first.array, own()


def labelled(recordings: Iterable["Recording"], vocabulary: "Vocabulary") -> Iterator["Labelled"]:
    """Yield the recordings that have a label, with its class."""
    from models.errors import TrainingError

    found, blank, first_blank = 0, 0, ""
    for recording in recordings:
        record = recording.record
        if not (record.label and record.label.strip()):
            blank, first_blank = blank + 1, first_blank or record.place
            continue
        try:
            label = vocabulary.read(record.label)
        except TrainingError as error:
            raise UsageError(f"{record.place}: {error}") from None
        found += 1
        yield label, recording.measurement
    if not found:
        raise UsageError(
            f"{first_blank}: no measurement has a label: add a column `label` that says healthy or "
            "a fault's kind, or name yours with --label-column"
        )
    if blank:
        remark(f"{blank} measurements have no label and are left out, the first at {first_blank}.")


def check_writable(flag: str, path: Path, inputs: Iterable[Path]) -> None:
    """Find out before minutes of work, not after."""
    import tempfile

    if path.exists() and not path.is_file():
        raise UsageError(f"{flag}: {path} is not a file")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise UsageError(f"{flag}: {path} is also an input, and would be lost")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UsageError(f"{flag}: cannot write {path}: {error.strerror}") from None
