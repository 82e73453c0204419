"""`ivwatch baseline`."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from agent.cli.options import ArrayName, Config, Json, Output, State, choose_array, site_from, state_folder
from agent.cli.output import open_output, progress, remark, write_json
from agent.cli.reading import FileFlags, read_files, takes_file_flags
from agent.system.errors import UsageError

if TYPE_CHECKING:
    from agent.config.settings import ArraySettings, Site
    from agent.messages.base import Payload
    from models.diagnosis.baseline import Baseline
    from models.diagnosis.verdict import Measurement


@takes_file_flags
def baseline(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", readable=False, help="Data of the array when it was sound."),
    ] = None,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    forget: Annotated[bool, typer.Option("--forget", help="Go back to judging by the datasheet.")] = False,
    output: Output = None,
    json: Json = False,
    *,
    flags: FileFlags,
) -> None:
    """Learn how an array behaves when healthy, so that smaller faults are found.

    It learns from the files, or else from stored history. Later commands with the same --state use the
    baseline, and a running daemon picks it up. It never changes by itself, so slow decay stays visible.

    Example: ivwatch baseline --array east first-week.csv
    """
    from agent.messages.base import SCHEMA
    from agent.store.requests import save_baseline

    site, folder = site_from(config), state_folder(state)
    if forget and files:
        raise UsageError("--forget takes no files")
    with open_output(output, [*(files or ()), site.path]) as out:
        learnt: dict[str, Baseline | None]
        if forget:
            learnt = {_with_baseline(choose_array(site, array), folder): None}
        elif files:
            learnt = dict(_from_files(files, site, array, flags))
        else:
            chosen = choose_array(site, array)
            learnt = {chosen.name: _from_history(chosen, folder)}
        # Only now that every array has its baseline, so that a failure changes nothing.
        for name, reference in learnt.items():
            save_baseline(folder, name, reference.to_json() if reference else "")
            facts = {"forgotten": True} if reference is None else _facts(reference)
            if json:
                write_json(out, {"schema": SCHEMA, "site": site.name, "array": name} | facts)
                for warning in reference.warnings if reference else ():
                    remark(f"Warning: {warning}")
            else:
                _describe(out, name, folder, reference)


def _with_baseline(array: "ArraySettings", folder: Path) -> str:
    from agent.store.reader import Reader

    with Reader(folder) as reader:
        if reader.baseline(array.name) is None:
            raise UsageError(f"{folder} holds no baseline of {array.name}")
    return array.name


def _from_files(
    files: list[Path], site: "Site", array: str | None, flags: FileFlags
) -> Iterator[tuple[str, "Baseline"]]:
    """Learn every array that the files hold, with one pass each, so that no measurement is kept in memory."""
    others: dict[str, None] = {}

    def learn_first(selected: str | None) -> tuple[str, "Baseline"]:
        with read_files(files, site, selected, flags, "Learning") as recordings:
            first = next(recordings, None)
            if first is None:
                raise UsageError(f"there is no measurement in {', '.join(map(str, files))}")

            def own() -> Iterator["Measurement"]:
                for recording in chain([first], recordings):
                    if recording.array is first.array:
                        yield recording.measurement
                    else:
                        others[recording.array.name] = None

            return first.array.name, _learn(first.array, own())

    yield learn_first(array)
    yield from map(learn_first, list(others))


def _from_history(array: "ArraySettings", folder: Path) -> "Baseline":
    from agent.store.errors import NoStoreError
    from agent.store.reader import Reader
    from models.diagnosis.baseline import ENOUGH

    try:
        reader = Reader(folder)
    except NoStoreError as error:
        raise UsageError(f"there is no history to learn from, so name data files: {error}") from None
    # An array that misses its datasheet may never have been called healthy, and needs a baseline most.
    # The learning rejects a minority of bad measurements by itself, and warns of a majority.
    with reader, progress("Learning", None):
        status = "healthy" if reader.healthy_count(array.name) >= ENOUGH else None
        return _learn(array, reader.measurements(array.name, status))


def _learn(array: "ArraySettings", measurements: Iterable["Measurement"]) -> "Baseline":
    from models.diagnosis.baseline import BaselineError, learn_baseline

    try:
        return learn_baseline(array.array, measurements, array.min_irradiance)
    except BaselineError as error:
        raise UsageError(f"no baseline for {array.name}: {error}") from None


def _facts(reference: "Baseline") -> "Payload":
    counts = {"count": reference.count, "rejected": reference.rejected, "warnings": list(reference.warnings)}
    return dict(reference.summary()) | counts


def _describe(out: TextIO, name: str, folder: Path, reference: "Baseline | None") -> None:
    if reference is None:
        print(f"The baseline of {name} is forgotten; it is judged by its datasheet again.", file=out)
        return
    print(
        f"Learnt the baseline of {name} from {reference.count} measurements, "
        f"leaving out {reference.rejected}. It is kept in {folder}.",
        file=out,
    )
    for key, value in reference.summary().items():
        if key not in ("count", "rejected", "warnings") and value is not None:
            shown = f"{value:.4g}" if isinstance(value, float) else value
            print(f"  {key.replace('_', ' '):<24}{shown}", file=out)
    for warning in reference.warnings:
        print(f"Warning: {warning}", file=out)
