"""A report from start to end: from the history or from data files, to the page."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from agent.config.settings import Site
from agent.messages.words import counted, size
from agent.report.content import compile_report
from agent.report.page import render
from agent.sources.files import DataFiles
from agent.sources.replay import replayed_history
from agent.store.opening import state_files
from agent.store.reader import Reader, Selection
from agent.system.output import open_output, progress, remark, write_result
from agent.system.times import Period


class ReportWriter:
    """Gathers the warnings for the page, writes it, and sums it up."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._files = [file.name for file in files]
        self._notes: list[str] = []

    def warn(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)
            remark(text)

    def write(self, out: TextIO, reader: Reader, site: Site | None, selection: Selection) -> None:
        if site is None:
            self.warn("Without the site file there are no expected curves: name it with --config.")
        with progress("Drawing") as done:
            self._report = compile_report(reader, site, selection, self.warn, done)
        out.flush()
        self._bytes = out.buffer.write(render(self._report, self._files, self._notes).encode())

    def write_from_files(
        self, output: Path | None, data: DataFiles, state: Path | None, period: Period
    ) -> None:
        """Replay the files into a store of their own, so that one path leads from there to the page."""
        array = data.defaults.array
        with (
            open_output(output, [*data.paths, *state_files(state, data.site)]) as out,
            replayed_history(data, state, self.warn) as reader,
        ):
            self.write(out, reader, data.site, Selection(array.name if array else None, None, *period))

    def sum_up(self, output: Path | None, json: bool) -> None:
        report = self._report
        counts = {"array": len(report.arrays), "verdict": report.counts.total(), "alarm": len(report.alarms)}
        if json:
            totals = {f"{noun}s": count for noun, count in counts.items()}
            write_result(
                sys.stdout, site=report.status.overview.site, output=output, bytes=self._bytes, **totals
            )
        else:
            contents = ", ".join(counted(count, noun) for noun, count in counts.items())
            remark(f"Wrote {output} ({size(self._bytes)}): {contents}.")
