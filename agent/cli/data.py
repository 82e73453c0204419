"""`ivwatch diagnose`, `replay` and `baseline`, which work on data files."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

from agent.cli.options import FileFlags, Shared, SurveyOption, argument, option, switch
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import open_output, remark, write_json

FilesArgument = Annotated[list[Path], argument("FILE", "Data files, or folders of them.")]


def diagnose(
    files: FilesArgument,
    shared: Shared,
    flags: FileFlags,
    plot: Annotated[
        Path | None,
        option(
            "FILE",
            "Draw the sweep as .png or .svg. Of several, the one with the costliest fault, else the last. "
            "Of a survey, all.",
        ),
    ] = None,
    survey: SurveyOption = None,
) -> None:
    """Give a verdict on each curve or operating point in data files.

    Sweeps of many strings give one table of them, worst first. Nothing is stored or published. An array's
    baseline is used if the state folder holds one.

    Example: ivwatch diagnose --config site.toml --array east sweeps.csv
    """
    from agent.report.plot import Plot
    from agent.views.diagnoses import show_diagnoses

    data = shared.data(files, flags)
    picture = Plot(plot, files) if plot else None
    with open_output(shared.output, data.inputs) as out:
        summary = show_diagnoses(out, data, shared.state, shared.json, survey, picture)
    if picture:
        picture.save()
    remark(*summary)


def replay(files: FilesArgument, shared: Shared, flags: FileFlags) -> None:
    """Run recorded data through verdicts, alarms, store and MQTT, and print the alarm events.

    Delays run on the data's own clock, in whatever order the rows and files come. Without --state, the
    replay uses the default state's baselines, starts with no alarm and keeps nothing, so the daemon's
    history is safe. It publishes if the site file has an [mqtt] table, with its events marked as replayed.

    Example: ivwatch replay --config site.toml --array east --state ./trial march.csv.gz
    """
    from agent.messages.event import AlarmEvent
    from agent.sources.replay import replay_files
    from agent.views.lines import write_event

    data = shared.data(files, flags)
    tally: Counter[str] = Counter()
    with open_output(shared.output, data.inputs) as out:

        def show(event: AlarmEvent) -> None:
            tally[event.event] += 1
            # The progress bar has replaced sys.stdout with one that prints above it.
            (write_json if shared.json else write_event)(sys.stdout if out.isatty() else out, event)

        verdicts = replay_files(data, shared.state, show)
    if not shared.json:
        remark(f"{verdicts} verdicts; {tally['raised']} alarms raised and {tally['cleared']} cleared.")


def baseline(
    shared: Shared,
    flags: FileFlags,
    files: Annotated[list[Path] | None, argument("FILE", "Data of the array when it was sound.")] = None,
    forget: Annotated[bool, switch("Go back to judging by the datasheet.", "--forget")] = False,
) -> None:
    """Learn how an array behaves when healthy, so that smaller faults are found.

    It learns from the files, or else from stored history. Later commands with the same --state use the
    baseline, and a running daemon picks it up. It never changes by itself, so slow decay stays visible.

    Example: ivwatch baseline --array east first-week.csv
    """
    from agent.commissioning.baseline import change_baselines

    if forget and files:
        raise UsageError("--forget takes no files")
    data = shared.data(files, flags)
    with open_output(shared.output, data.inputs) as out:
        change_baselines(out, data, state_folder(shared.state), forget, shared.json)
