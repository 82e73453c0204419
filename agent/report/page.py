"""The report as one HTML page, with no script and nothing to fetch."""

from collections.abc import Sequence
from importlib.metadata import version

import jinja2

from agent.messages import words
from agent.report import canvas
from agent.report.charts import FAULTY_SHARE
from agent.report.content import MOST_ROWS, Report, rated_power
from agent.report.shade import DEEPEST
from agent.system.text import printable

TITLES = {
    "dark": "Too dark",
    "line_line": "Line-line fault",
    "bypass_open": "Open bypass diode",
    "unexplained": "Unexplained fault",
}


def render(report: Report, files: Sequence[str], notes: Sequence[str]) -> str:
    """`files` are the report's sources, where that is not the store; `notes` are shown as warnings."""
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
        "counted": words.counted,
        "fault_words": words.fault_words,
        "duration": words.duration,
        "rated_power": rated_power,
        "named": lambda kind: TITLES.get(kind, kind.replace("_", " ").capitalize()),
    }
    return environment.get_template("report.html").render(
        report=report,
        files=files,
        notes=notes,
        canvas=canvas,
        most_rows=MOST_ROWS,
        deepest_shade=DEEPEST,
        faulty_share=FAULTY_SHARE,
        version=version("ivwatch"),
    )


def _shown(value: object) -> object:
    """Control characters could reverse the text around them, and a file's name may not be Unicode at all."""
    return printable(value) if type(value) is str and not value.isprintable() else value
