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
    several = len(data.paths) > 1 or any(path.is_dir() for path in data.paths)
    table = VerdictTable(out, [chosen.name] if chosen else site.arrays, several)
    monitors: dict[tuple[str, tuple[str, ...]], Monitor] = {}
    diagnosers: dict[str, Diagnoser] = {}
    tally: Counter[str] = Counter()
    # Lines that scroll up a terminal are their own sign of progress, and would tear the bar.
    with data.read("Diagnosing", bar=not out.isatty(), mixing=True) as recordings:
        for recording in recordings:
            array, record = recording.array, recording.record
            if array.name not in diagnosers:
                diagnosers[array.name] = array.diagnoser(baseline_in(state, array))
            # Strings that share an array's description do not share its memory.
            if (key := (array.name, record.string)) not in monitors:
                monitors[key] = Monitor(diagnosers[array.name])
            diagnosis = monitors[key].diagnose(recording.measurement)
            verdict = Verdict.of(site.name, array.name, record.time, diagnosis, record.curve, record.file)
            if on_verdict:
                on_verdict(recording, diagnosers[array.name], verdict)
            if json:
                write_json(out, verdict)
            else:
                table.add(verdict)
                tally[diagnosis.faults[0].kind if diagnosis.faults else diagnosis.status] += 1
    counts = ", ".join(f"{count} {what}" for what, count in tally.most_common())
    return [f"{tally.total()} verdicts: {counts}"] if tally.total() > 1 else []
