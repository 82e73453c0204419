"""A verdict on each measurement of data files, with no alarms and no store."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from agent.history.baselines import baseline_in
from agent.messages.verdict import Verdict
from agent.sources.files import DataFiles, Recording
from agent.system.output import write_json
from agent.views.lines import VerdictTable
from models.diagnosis.diagnoser import Diagnoser
from models.evidence.monitor import Monitor


def show_diagnoses(
    out: TextIO,
    data: DataFiles,
    state: Path | None,
    json: bool,
    on_verdict: Callable[[Recording, Diagnoser, Verdict], None] | None,
) -> list[str]:
    """Print the verdicts as they come, and return the remarks that sum them up."""
    site, chosen = data.site, data.defaults.array
    table = VerdictTable(out, [chosen.name] if chosen else site.arrays)
    monitors: dict[str, Monitor] = {}
    tally: Counter[str] = Counter()
    # Lines that scroll up a terminal are their own sign of progress, and would tear the bar.
    with data.read("Diagnosing", bar=not out.isatty()) as recordings:
        for recording in recordings:
            name = recording.array.name
            if name not in monitors:
                monitors[name] = Monitor(recording.array.diagnoser(baseline_in(state, recording.array)))
            diagnosis = monitors[name].diagnose(recording.measurement)
            verdict = Verdict.of(site.name, name, recording.record.time, diagnosis, recording.record.curve)
            if on_verdict:
                on_verdict(recording, monitors[name].diagnoser, verdict)
            if json:
                write_json(out, verdict)
            else:
                table.add(verdict)
                tally[diagnosis.faults[0].kind if diagnosis.faults else diagnosis.status] += 1
    counts = ", ".join(f"{count} {what}" for what, count in tally.most_common())
    return [f"{tally.total()} verdicts: {counts}"] if tally.total() > 1 else []
