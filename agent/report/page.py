"""A report from start to end: from the history or from data files to one HTML page, with no script."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import TextIO

import jinja2

from agent.alarms.wording import fault_advice
from agent.config.settings import Site
from agent.messages import words
from agent.messages.words import counted, size
from agent.report import canvas, survey
from agent.report.charts import FAULTY_SHARE
from agent.report.content import MOST_ROWS, Report, compile_report
from agent.report.energy import DEEPEST
from agent.report.summary import CAUSES
from agent.sources.files import DataFiles
from agent.sources.replay import replayed_files, replayed_history
from agent.sources.survey import read_survey
from agent.sources.verdicts import SurveyRow, SurveySweep, diagnose_survey
from agent.store.opening import state_files
from agent.store.reader import Reader, Selection
from agent.system.errors import UsageError
from agent.system.output import open_output, progress, remark, write_result
from agent.system.text import printable
from agent.system.times import Period
from agent.views.alarm_history import subjects_of
from agent.views.diagnoses import cautions, faulty_sweeps, figure_cells, low_figures, sum_up
from drivers.files.reader import read_records
from drivers.files.records import DataFileError
from models.diagnosis.survey import FIGURES, rank_strings
from models.kinds import KINDS

_TITLES = {
    "dark": "Too dark",
    "curtailed": "Curtailment",
    "line_line": "Line-line fault",
    "bypass_open": "Open bypass diode",
    "unexplained": "Unexplained fault",
    "low": "Low beside their sisters",
}
_SURVEY_ADVICE = {
    "low": "No fault was named, but these stand out. A low Voc is a shorted diode or a shorter string: "
    "count the modules. A low Isc is dirt, shade, an open circuit or a cloud: sweep the string again beside "
    "a sound one. A low fill factor is slight shade, a longer cable, or a joint that is going bad. "
    "A high Rs points to the cable or a joint.",
    "unexplained": f"{KINDS['unexplained'].signature} Check that the site file has this string's module and "
    "number of modules.",
}


class ReportWriter:
    """Gathers the warnings for the page, writes it, and sums it up."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._files = [file.name for file in files]
        self._notes: list[str] = []

    def warn(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)
            remark(text)

    def write(
        self, out: TextIO, reader: Reader, site: Site | None, selection: Selection, judged: int | None = None
    ) -> None:
        """`judged` counts the verdicts of files, of which the reader has only some."""
        if site is None:
            self.warn("Without the site file there are no expected curves: name it with --config.")
        with progress("Drawing") as done:
            report = compile_report(reader, site, selection, self.warn, done)
        counts = {
            "array": len(report.arrays),
            "verdict": report.verdicts if judged is None else judged,
            "alarm": len(report.alarms),
        }
        self._save(out, _render(report, self._files, self._notes), report.status.overview.site, counts)

    def write_from_files(
        self, output: Path | None, data: DataFiles, state: Path | None, period: Period, survey: bool | None
    ) -> None:
        """Replay the files into a store of their own, so that one path leads from there to the page.

        A survey is no history, and has a page of its own.
        """
        array, site = data.defaults.array, data.site
        with open_output(output, [*data.paths, *state_files(state, site)]) as out, ExitStack() as stack:
            if not survey and _is_log(data):
                reader, judged = stack.enter_context(
                    replayed_files(data, "Diagnosing", state, self.warn, "sweeps")
                )
            else:
                with read_survey(data, survey, history=True) as found:
                    if found.names:
                        sweeps = diagnose_survey(site.name, found.recordings, found.names, state)
                        self._write_survey(out, site.name, _within(sweeps, period))
                        return
                    reader, judged = stack.enter_context(
                        replayed_history(data, found.recordings, state, self.warn, "sweeps")
                    )
            self.write(
                out,
                reader,
                site,
                Selection(array.name if array else None, None, *period),
                None if any(period) or array else judged,
            )

    def sum_up(self, output: Path | None, json: bool) -> None:
        if json:
            totals = {f"{noun}s": count for noun, count in self._counts.items()}
            write_result(sys.stdout, site=self._site, output=output, bytes=self._bytes, **totals)
        else:
            contents = ", ".join(counted(count, noun) for noun, count in self._counts.items())
            remark(f"Wrote {output} ({size(self._bytes)}): {contents}.")

    def _write_survey(self, out: TextIO, site: str, sweeps: list[SurveySweep]) -> None:
        rows = rank_strings(sweeps)
        for caution in cautions(rows):
            self.warn(caution)
        arrays = len({each.verdict.array for each in sweeps})
        counts = {"string": len(rows), "array": arrays, "verdict": len(sweeps), "alarm": 0}
        self._save(out, _render_survey(site, rows, self._files, self._notes), site, counts)

    def _save(self, out: TextIO, page: str, site: str | None, counts: dict[str, int]) -> None:
        out.flush()
        self._bytes = out.buffer.write(page.encode())
        self._site, self._counts = site, counts


def _is_log(data: DataFiles) -> bool:
    """Look at the first measurement, without a word of what is found."""
    try:
        first = next(read_records(data.paths, data.options), None)
    except DataFileError:
        return True  # the reading proper has the site file to go by, and says what is wrong
    return first is None or len(first.voltage) == 1


def _within(sweeps: list[SurveySweep], period: Period) -> list[SurveySweep]:
    since, until = period
    kept = [
        each
        for each in sweeps
        if not (time := each.verdict.time) or not ((since and time < since) or (until and time >= until))
    ]
    if not kept:
        raise UsageError("--since and --until leave no sweep of the survey")
    return kept


def _render(report: Report, files: Sequence[str], notes: Sequence[str]) -> str:
    """`files` are the report's sources, where that is not the store; `notes` are shown as warnings."""
    return (
        _environment()
        .get_template("report.html")
        .render(
            report=report,
            files=files,
            notes=notes,
            causes=CAUSES | {"produced": "Produced"},
            most_rows=MOST_ROWS,
            deepest_shade=DEEPEST,
            faulty_share=FAULTY_SHARE,
        )
    )


def _render_survey(site: str, rows: Sequence[SurveyRow], files: Sequence[str], notes: Sequence[str]) -> str:
    kinds: dict[str, list[str]] = {}
    for row in rows:
        if row.stands_out:
            kinds.setdefault(survey.outcome(row), []).append(row.sweep.name)
    sensed = {survey.outcome(row) for row in rows if "irradiance" not in row.sweep.verdict.inferred}
    advice = {kind: f"{row.signature} {fault_advice(kind, kind in sensed)}" for kind, row in KINDS.items()}
    environment = _environment()
    environment.filters |= {
        "outcome": survey.outcome,
        "cells": figure_cells,
        "low_figures": low_figures,
        "faulty_sweeps": faulty_sweeps,
        "extent": words.extent,
        "weather": words.weather,
        "basename": lambda place: place.rpartition("/")[2],
    }
    return environment.get_template("survey.html").render(
        site=site,
        rows=rows,
        summary=sum_up(rows),
        kinds=kinds,
        advice=advice | _SURVEY_ADVICE,
        figures=FIGURES,
        pictures=survey.survey_pictures(rows),
        most_curves=survey.MOST_CURVES,
        times=sorted(time for row in rows if (time := row.sweep.verdict.time)),
        files=files,
        notes=notes,
    )


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("agent.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters |= {
        "local": words.local,
        "watts": words.watts,
        "percent": words.percent,
        "energy": words.energy,
        "kwh": words.kilowatt_hours,
        "subjects": subjects_of,
        "counted": words.counted,
        "fault_words": words.fault_words,
        "duration": words.duration,
        "named": lambda kind: _TITLES.get(kind, kind.replace("_", " ").capitalize()),
    }
    environment.globals |= {"canvas": canvas, "version": version("ivwatch")}
    return environment


def _shown(value: object) -> object:
    """Control characters could reverse the text around them, and a file's name may not be Unicode at all."""
    return printable(value) if type(value) is str and not value.isprintable() else value
