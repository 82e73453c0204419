"""`ivwatch diagnose`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from agent.cli.options import ArrayName, Config, Json, Output, State, site_from, state_folder
from agent.cli.output import open_output, remark, write_json
from agent.cli.plot import Plot, PlotFile
from agent.cli.reading import FileFlags, Files, read_files, takes_file_flags

if TYPE_CHECKING:
    from agent.config.settings import ArraySettings
    from models.diagnosis.baseline import Baseline


@takes_file_flags
def diagnose(
    files: Files,
    config: Config = None,
    state: State = None,
    array: ArrayName = None,
    output: Output = None,
    json: Json = False,
    plot: PlotFile = None,
    *,
    flags: FileFlags,
) -> None:
    """Give a verdict on each curve or operating point in data files.

    Nothing is stored or published. An array's baseline is used if the state folder holds one.

    Example: ivwatch diagnose --config site.toml --array east sweeps.csv
    """
    from agent.examiner import diagnoser_for
    from agent.messages.verdict import Verdict
    from agent.views.lines import VerdictTable
    from models.diagnosis.diagnoser import Diagnoser

    site = site_from(config)
    picture = Plot(plot, files) if plot else None
    diagnosers: dict[str, Diagnoser] = {}
    tally: Counter[str] = Counter()
    # Lines that scroll up a terminal are their own sign of progress, and would tear the bar.
    with (
        open_output(output, [*files, site.path]) as out,
        read_files(files, site, array, flags, "Diagnosing", bar=not out.isatty()) as recordings,
    ):
        table = VerdictTable(out, [array] if array else site.arrays)
        for recording in recordings:
            name = recording.array.name
            if name not in diagnosers:
                diagnosers[name] = diagnoser_for(recording.array, baseline_from(state, recording.array))
            diagnosis = diagnosers[name].diagnose(recording.measurement)
            verdict = Verdict.of(site.name, name, recording.record.time, diagnosis, recording.record.curve)
            if picture:
                picture.offer(recording, diagnosers[name], verdict)
            if json:
                write_json(out, verdict)
            else:
                table.add(verdict)
                tally[diagnosis.faults[0].kind if diagnosis.faults else diagnosis.status] += 1
    if picture:
        picture.save()
    if tally.total() > 1:
        remark(f"{tally.total()} verdicts: " + ", ".join(f"{n} {what}" for what, n in tally.most_common()))


def baseline_from(state: Path | None, array: "ArraySettings") -> "Baseline | None":
    """Return the array's baseline from the state folder, which is left untouched and need not exist."""
    from agent.history.baselines import stored_baseline
    from agent.store.errors import NoStoreError, StoreError
    from agent.store.reader import Reader

    try:
        with Reader(state_folder(state)) as reader:
            return stored_baseline(reader, array, remark)
    except NoStoreError:
        return None
    except StoreError as error:
        # The service's folder may be closed to this user, who did not ask for it.
        if state:
            raise
        remark(f"No baseline is used: {error}")
        return None
