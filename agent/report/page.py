"""The report as one HTML page, with no script and nothing to fetch."""

from collections.abc import Sequence
from importlib.metadata import version

import jinja2

from agent.messages import words
from agent.report import canvas, survey
from agent.report.answer import CAUSES
from agent.report.charts import FAULTY_SHARE
from agent.report.content import MOST_ROWS, Report, rated_power
from agent.report.energy import DEEPEST
from agent.sources.verdicts import SurveyRow
from agent.system.text import printable
from agent.views.alarm_history import subjects_of
from agent.views.survey import faulty_sweeps, figure_cells, low_figures, sum_up
from models.diagnosis.survey import FIGURES
from models.kinds import KINDS

TITLES = {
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


def render(report: Report, files: Sequence[str], notes: Sequence[str]) -> str:
    """`files` are the report's sources, where that is not the store; `notes` are shown as warnings."""
    return (
        _environment()
        .get_template("report.html")
        .render(
            report=report,
            files=files,
            notes=notes,
            canvas=canvas,
            causes=CAUSES | {"produced": "Produced"},
            most_rows=MOST_ROWS,
            deepest_shade=DEEPEST,
            faulty_share=FAULTY_SHARE,
            version=version("ivwatch"),
        )
    )


def render_survey(site: str, rows: Sequence[SurveyRow], files: Sequence[str], notes: Sequence[str]) -> str:
    kinds: dict[str, list[str]] = {}
    for row in rows:
        if row.stands_out:
            kinds.setdefault(survey.outcome(row), []).append(row.sweep.name)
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
        advice={kind: f"{row.signature} {row.advice}" for kind, row in KINDS.items()} | _SURVEY_ADVICE,
        figures=FIGURES,
        pictures=survey.survey_pictures(rows),
        most_curves=survey.MOST_CURVES,
        times=sorted(time for row in rows if (time := row.sweep.verdict.time)),
        files=files,
        notes=notes,
        canvas=canvas,
        version=version("ivwatch"),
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
        "rated_power": rated_power,
        "named": lambda kind: TITLES.get(kind, kind.replace("_", " ").capitalize()),
    }
    return environment


def _shown(value: object) -> object:
    """Control characters could reverse the text around them, and a file's name may not be Unicode at all."""
    return printable(value) if type(value) is str and not value.isprintable() else value
