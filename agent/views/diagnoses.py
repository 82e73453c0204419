"""`ivwatch diagnose`: a line for each verdict on data files, or the table of a survey."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TextIO

from agent.sources.files import DataFiles
from agent.sources.survey import read_survey
from agent.sources.verdicts import Diagnosed, SurveyRow, diagnose_each, diagnose_survey
from agent.views.log import LogPrinter
from agent.views.survey import cautions, sum_up, write_survey
from models.diagnosis.survey import rank_strings


class VerdictPlot(Protocol):
    """The picture of --plot. It is offered either each verdict, or the rows of a survey."""

    def offer(self, diagnosed: Diagnosed) -> None: ...

    def offer_survey(self, rows: Sequence[SurveyRow]) -> None: ...


def show_diagnoses(
    out: TextIO,
    data: DataFiles,
    state: Path | None,
    json: bool,
    survey: bool | None,
    plot: VerdictPlot | None,
) -> list[str]:
    """Print the verdicts as they come, or a survey's table; return the remarks that sum them up."""
    site, chosen = data.site, data.defaults.array
    several = len(data.paths) > 1 or any(path.is_dir() for path in data.paths)
    printer = LogPrinter(out, json, [chosen.name] if chosen else site.arrays, verdicts=True, files=several)
    tally: Counter[str] = Counter()
    # Lines that scroll up a terminal are their own sign of progress, and would tear the bar.
    with read_survey(data, survey, bar=not out.isatty(), naming=bool(plot) or not json) as found:
        for diagnosed in () if found.names else diagnose_each(site.name, found.recordings, state):
            verdict = diagnosed.verdict
            if plot:
                plot.offer(diagnosed)
            printer.add(verdict)
            tally[verdict.faults[0].kind if verdict.faults else verdict.status] += 1
    if not found.names:
        counts = ", ".join(f"{count} {what}" for what, count in tally.most_common())
        return [f"{tally.total()} verdicts: {counts}"] if tally.total() > 1 and not json else []
    sweeps = diagnose_survey(site.name, found.recordings, found.names, state)
    rows = rank_strings(sweeps)
    if plot:
        plot.offer_survey(rows)
    if json:
        for each in sweeps:
            printer.add(each.verdict)
        return []
    write_survey(out, rows)
    return [*cautions(rows), f"{sum_up(rows)} For a line on each sweep, give --no-survey."]
