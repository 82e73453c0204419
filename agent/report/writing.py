"""A report from start to end: from the history or from data files, to the page."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from agent.config.settings import Site
from agent.messages.words import counted, size
from agent.report.content import compile_report
from agent.report.page import render, render_survey
from agent.sources.files import DataFiles
from agent.sources.replay import replayed_history, with_sisters
from agent.sources.survey import read_survey
from agent.sources.verdicts import SurveySweep, diagnose_survey
from agent.store.opening import state_files
from agent.store.reader import Reader, Selection
from agent.system.errors import UsageError
from agent.system.output import open_output, progress, remark, write_result
from agent.system.times import Period
from agent.views.survey import cautions
from drivers.files.reader import read_records
from drivers.files.records import DataFileError
from models.diagnosis.survey import rank_strings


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
        self._save(out, render(report, self._files, self._notes), report.status.overview.site, counts)

    def write_from_files(
        self, output: Path | None, data: DataFiles, state: Path | None, period: Period, survey: bool | None
    ) -> None:
        """Replay the files into a store of their own, so that one path leads from there to the page.

        A survey is no history, and has a page of its own.
        """
        array, site = data.defaults.array, data.site
        with open_output(output, [*data.paths, *state_files(state, site)]) as out, ExitStack() as stack:
            if not survey and _is_log(data):
                data = with_sisters(data)
                with data.read_history("Diagnosing") as history:
                    reader, judged = stack.enter_context(
                        replayed_history(data, history, state, self.warn, "sweeps")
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
        self._save(out, render_survey(site, rows, self._files, self._notes), site, counts)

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
