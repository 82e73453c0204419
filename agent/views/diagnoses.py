"""`ivwatch diagnose`: a line for each verdict, or the table of a survey, whose words its page shares."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TextIO

import numpy as np

from agent.messages.words import ABSENT, counted, fault_words
from agent.sources.files import DataFiles
from agent.sources.survey import read_survey
from agent.sources.verdicts import Diagnosed, SurveyRow, diagnose_each, diagnose_survey
from agent.views.log import LogPrinter
from agent.views.screen import Screen, TableCell
from models.diagnosis.survey import FIGURES, FILL_FACTOR, ISC, RS, RSH, VOC, KeyFigure, rank_strings

_HEADINGS = {VOC: "Voc V", ISC: "Isc A", FILL_FACTOR: "FF", RS: "Rs Ω", RSH: "Rsh Ω"}
_DECIMALS = {VOC: 1, ISC: 2, FILL_FACTOR: 3}  # the slopes span decades, and get three digits in all
_STANDINGS = {
    "fault": "faulty",
    "low": "low beside their sisters",
    "inconclusive": "inconclusive",
    "healthy": "healthy",
}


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
    _write_survey(out, rows)
    return [*cautions(rows), f"{sum_up(rows)} For a line on each sweep, give --no-survey."]


def _write_survey(out: TextIO, rows: Sequence[SurveyRow]) -> None:
    lines: list[list[TableCell]] = []
    for row in rows:
        line: list[TableCell] = [row.sweep.name, ABSENT if row.loss is None else f"{100 * row.loss:z.1f} %"]
        for figure in FIGURES:
            value, change = figure_cells(row, figure)
            line += [value, (change, "bad" if figure in row.low else "")]
        lines.append([*line, (_finding(row), "warning" if row.standing == "low" else row.standing)])
    figures = [word for figure in FIGURES for word in (_HEADINGS[figure], "sisters")]
    Screen(out).table(["string", "loss", *figures, "finding"], lines, f"<>{'>' * len(figures)}<")


def figure_cells(row: SurveyRow, figure: KeyFigure) -> tuple[str, str]:
    """Return a figure as measured, and its change from the sisters."""
    value, change = row.sweep.value(figure), row.changes.get(figure)
    if figure in _DECIMALS:
        shown, places = None if value is None else f"{value:.{_DECIMALS[figure]}f}", 1
    else:
        shown, places = np.format_float_positional(value, 3, fractional=False, trim="-") if value else None, 0
    return shown or ABSENT, ABSENT if change is None else f"{100 * change:+z.{places}f} %"


def low_figures(row: SurveyRow) -> str:
    """Return the figures that stand out, such as "low Voc and Isc, high Rs"."""
    low = " and ".join(figure.name for figure in row.low if figure.limit < 0)
    high = " and ".join(figure.name for figure in row.low if figure.limit > 0)
    return ", ".join(filter(None, [low and f"low {low}", high and f"high {high}"]))


def faulty_sweeps(row: SurveyRow) -> str:
    return f"faulty in {row.faulty} of {row.sweeps} sweeps" if row.sweeps > 1 and row.faulty else ""


def _finding(row: SurveyRow) -> str:
    verdict = row.sweep.verdict
    faults = " and ".join(map(fault_words, verdict.faults))
    otherwise = f"{verdict.reason}: {verdict.detail}" if verdict.reason else "healthy"
    others = " or ".join(dict.fromkeys(kind for fault in verdict.faults for kind in fault.alternatives))
    parts = faults or low_figures(row) or otherwise, others and f"or {others}", faulty_sweeps(row)
    return "; ".join(filter(None, parts))


def sum_up(rows: Sequence[SurveyRow]) -> str:
    counts = Counter(row.standing for row in rows)
    parts = [f"{counts[standing]:,} {word}" for standing, word in _STANDINGS.items() if counts[standing]]
    return f"{counted(len(rows), 'string')}: {', '.join(parts)}."


def cautions(rows: Sequence[SurveyRow]) -> list[str]:
    """Return what the reader of the table should know of how it was made."""
    notes = []
    if (sweeps := sum(row.sweeps for row in rows)) > len(rows):
        notes.append(f"Of {sweeps:,} sweeps, each string's latest conclusive one is shown.")
    if alone := sum(not row.sisters for row in rows):
        notes.append(
            f"No sister was found for {counted(alone, 'string')}. Sisters are swept at about the same time, "
            "and share an array or a `plane` in the site file."
        )
    if any(row.one_by_one and row.sweep.measurement.irradiance is None for row in rows):
        notes.append(
            "Strings that were swept one after another without an irradiance are compared as they were "
            "measured, so a low Isc may be a cloud."
        )
    return notes
