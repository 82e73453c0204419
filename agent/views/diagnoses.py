"""A verdict on each measurement of data files, with no alarms and no store."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol, TextIO

from agent.history.baselines import baseline_in
from agent.messages.verdict import Verdict
from agent.sources.files import DataFiles, Recording
from agent.sources.survey import read_survey
from agent.system.output import progress, write_json
from agent.views.log import VerdictTable
from agent.views.survey import StringSweep, SurveyRow, cautions, sum_up, survey_rows, write_survey
from models.diagnosis.diagnoser import Diagnoser
from models.evidence.monitor import Monitor


class Onlooker(Protocol):
    """Is shown either each verdict, or the rows of a survey."""

    def offer(self, recording: Recording, diagnoser: Diagnoser, verdict: Verdict) -> None: ...

    def offer_survey(self, rows: Sequence[SurveyRow]) -> None: ...


def show_diagnoses(
    out: TextIO, data: DataFiles, state: Path | None, json: bool, survey: bool | None, plot: Onlooker | None
) -> list[str]:
    """Print the verdicts as they come, or a survey's table; return the remarks that sum them up."""
    site, chosen = data.site, data.defaults.array
    several = len(data.paths) > 1 or any(path.is_dir() for path in data.paths)
    table = VerdictTable(out, [chosen.name] if chosen else site.arrays, several)
    tally: Counter[str] = Counter()
    # Lines that scroll up a terminal are their own sign of progress, and would tear the bar.
    with read_survey(data, survey, bar=not out.isatty(), naming=bool(plot) or not json) as found:
        for recording, diagnoser, verdict in (
            _diagnosed(site.name, found.recordings, state) if not found.names else ()
        ):
            if plot:
                plot.offer(recording, diagnoser, verdict)
            if json:
                write_json(out, verdict)
            else:
                table.add(verdict)
                tally[verdict.faults[0].kind if verdict.faults else verdict.status] += 1
    if not found.names:
        counts = ", ".join(f"{count} {what}" for what, count in tally.most_common())
        return [f"{tally.total()} verdicts: {counts}"] if tally.total() > 1 else []
    sweeps = diagnose_survey(site.name, found.recordings, found.names, state)
    rows = survey_rows(sweeps)
    if plot:
        plot.offer_survey(rows)
    if json:
        for each in sweeps:
            write_json(out, each.verdict)
        return []
    write_survey(out, rows)
    return [*cautions(rows), f"{sum_up(rows)} For a line on each sweep, give --no-survey."]


def diagnose_survey(
    site: str, recordings: Iterable[Recording], names: Sequence[str], state: Path | None
) -> list[StringSweep]:
    sweeps = []
    with progress("Diagnosing", len(names)) as done:
        for name, (recording, _, verdict) in zip(names, _diagnosed(site, recordings, state), strict=True):
            sweeps.append(StringSweep(name, recording, verdict))
            done(len(sweeps))
    return sweeps


def _diagnosed(
    site: str, recordings: Iterable[Recording], state: Path | None
) -> Iterator[tuple[Recording, Diagnoser, Verdict]]:
    monitors: dict[tuple[str, tuple[str, ...]], Monitor] = {}
    diagnosers: dict[str, Diagnoser] = {}
    for recording in recordings:
        array, record = recording.array, recording.record
        if array.name not in diagnosers:
            diagnosers[array.name] = array.diagnoser(baseline_in(state, array))
        # Strings that share an array's description do not share its memory.
        if (key := (array.name, record.string)) not in monitors:
            monitors[key] = Monitor(diagnosers[array.name])
        diagnosis = monitors[key].diagnose(recording.measurement)
        verdict = Verdict.of(site, array.name, record.time, diagnosis, record.curve, record.file)
        yield recording, diagnosers[array.name], verdict
