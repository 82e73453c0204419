"""`ivwatch diagnose`, `replay`, `baseline` and `correct`, which work on data files."""

import sys
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated

from agent.cli.options import FileFlags, Shared, SurveyOption, argument, option, switch
from agent.system.errors import UsageError
from agent.system.locations import state_folder
from agent.system.output import open_data_output, open_output, remark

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
    from agent.report.plot import DiagnosisPlot
    from agent.views.diagnoses import show_diagnoses

    data = shared.data(files, flags)
    picture = DiagnosisPlot(plot, files) if plot else None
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
    from agent.views.log import LogPrinter

    data = shared.data(files, flags)
    tally: Counter[str] = Counter()
    with open_output(shared.output, data.inputs) as out:

        @cache
        def printer() -> LogPrinter:
            # By the first event, the progress bar has replaced sys.stdout with one that prints above it.
            return LogPrinter(sys.stdout if out.isatty() else out, shared.json, data.site.arrays)

        def show(event: AlarmEvent) -> None:
            tally[event.event] += 1
            printer().add(event)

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


@dataclass(frozen=True)
class _Coefficients:
    alpha: Annotated[float | None, option("%/K", "The temperature coefficient of Isc.")] = None
    beta: Annotated[float | None, option("%/K", "The temperature coefficient of Voc.")] = None
    rs: Annotated[float | None, option("OHMS", "The series resistance of the whole array.")] = None
    kappa: Annotated[float | None, option("OHMS/K", "The curve correction factor of the whole array.")] = None
    a: Annotated[float | None, option("NUMBER", "The irradiance factor of p2 and newp2.", "--a")] = None
    b1: Annotated[float | None, option("NUMBER", "The linear irradiance factor of p2-2021.")] = None
    b2: Annotated[float | None, option("NUMBER", "The quadratic irradiance factor of p2-2021.")] = None


def correct(
    coefficients: _Coefficients,
    shared: Shared,
    flags: FileFlags,
    files: Annotated[list[Path] | None, argument("[FILE]...", "Data files, or folders of them.")] = None,
    procedure: Annotated[
        str | None,
        option("NAME", "model, p1, p2, p2-2021, p3 or newp2. By default model, or p2-2021 to derive."),
    ] = None,
    coefficients_from: Annotated[
        Path | None, option("FILE", "Derive the coefficients from these sweeps of one device.")
    ] = None,
    to_irradiance: Annotated[float, option("W/M2", "The irradiance to correct to.")] = 1000,
    to_temperature: Annotated[float, option("CELSIUS", "The module temperature to correct to.")] = 25,
    plot: Annotated[Path | None, option("FILE", "Draw the sweeps before and after, as .png or .svg.")] = None,
) -> None:
    """Correct sweeps to STC or other weather, and write them as CSV.

    The procedure "model" follows a model that is fitted to each sweep, faults included. The others are those
    of IEC 60891, and Li's NewP2. Coefficients that are not given are derived from the datasheet, or with
    --coefficients-from from your own sweeps. Without a FILE to correct, those are only printed.

    Example: ivwatch correct --array east --procedure p2-2021 --output stc.csv sweeps.csv
    """
    from agent.report.plot import CorrectionPlot
    from agent.views.corrections import Corrections, calibration_from, calibration_lines, write_calibration
    from models.curves.iec60891 import Target
    from models.diagnosis.corrector import SettingError, chosen_procedure

    if not files and (plot or not coefficients_from):
        raise UsageError("give a FILE of sweeps to correct" + ", or --coefficients-from FILE" * (not plot))
    target = Target(to_irradiance, to_temperature)
    given = {name: value for name, value in vars(coefficients).items() if value is not None}
    try:
        procedure = chosen_procedure(procedure, target, given, deriving=coefficients_from is not None)
    except SettingError as error:
        name, _, cause = str(error).partition(" ")
        raise UsageError(f"--{name.replace('_', '-')} {cause}") from None
    data = shared.data(files, flags)
    inputs = [*data.inputs, *filter(None, [coefficients_from])]
    picture = CorrectionPlot(plot, inputs, procedure, target) if plot else None
    device = None
    if coefficients_from:
        device, found = calibration_from(coefficients_from, data, procedure, given)
        if not files:
            with open_output(shared.output, inputs) as out:
                write_calibration(out, device.name, found, shared.json)
            return
        remark(*calibration_lines(device.name, found))
        given = found.values
    corrections = Corrections(data, shared.state, procedure, target, given, device)
    with open_data_output(shared.output, inputs) as out:
        summary = corrections.write(out, shared.json, picture.offer if picture else None)
    if picture:
        picture.save()
    remark(*summary)
