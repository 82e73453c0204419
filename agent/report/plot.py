"""The one picture of `ivwatch diagnose --plot`."""

from collections.abc import Iterable
from pathlib import Path

from agent.messages.verdict import Verdict
from agent.sources.files import Recording
from agent.system.errors import UsageError, require_extra
from agent.system.output import open_output, remark
from agent.views.curves import curves_of
from agent.views.explanation import ExplainedVerdict
from models.diagnosis.diagnoser import Diagnoser


class Plot:
    """Keeps the one measurement that is most worth drawing."""

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        """Whatever is wrong with the call is told now, not after a long file."""
        self._path, self._form, self._inputs = path, path.suffix.lower()[1:], list(inputs)
        if self._form not in ("png", "svg"):
            raise UsageError(f"--plot: {path} must end in .png or .svg")
        if not path.parent.is_dir():
            raise UsageError(f"--plot: there is no folder {path.parent}")
        with require_extra("report"):
            from agent.report.sweep import sweep_file
        self._draw = sweep_file
        self._best: tuple[Recording, Diagnoser, Verdict] | None = None
        self._offers = 0

    def offer(self, recording: Recording, diagnoser: Diagnoser, verdict: Verdict) -> None:
        self._offers += 1
        if self._best is None or _interest(verdict) >= _interest(self._best[2]):
            self._best = recording, diagnoser, verdict

    def save(self) -> None:
        if self._best is None:
            raise UsageError("--plot: the files hold no measurement to draw")
        recording, diagnoser, verdict = self._best
        curves = curves_of(recording.measurement, verdict, recording.array.array, diagnoser)
        image = self._draw(ExplainedVerdict(verdict, curves=curves), self._form)
        with open_output(self._path, self._inputs) as out:
            out.buffer.write(image)
        if self._offers > 1:
            remark(f"{self._path} shows one of {self._offers}: {recording.record.place} ({verdict.outcome}).")


def _interest(verdict: Verdict) -> tuple[bool, bool, float]:
    """Rank a verdict by the watts lost: by the share, the worst would always be some dim sweep at dusk."""
    lost = (verdict.power_loss or 0.0) * (verdict.expected_power or 0.0) if verdict.faults else 0.0
    return bool(verdict.faults), verdict.status != "inconclusive", lost
