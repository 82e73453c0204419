"""The pictures of `--plot`: what each command keeps to draw. Matplotlib is loaded only when one is wanted."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from agent.messages.verdict import Verdict
from agent.messages.words import counted
from agent.sources.verdicts import Diagnosed, SurveyRow
from agent.system.errors import UsageError, require_extra
from agent.system.output import check_writable, open_output, remark
from agent.views.explanation import ExplainedVerdict, curves_of
from models.curves.curve import Curve
from models.curves.iec60891 import Target
from models.diagnosis.corrector import Corrected

_MOST_CORRECTED = 100  # sweeps in one picture; more would only blacken it


def _picture_form(path: Path, inputs: Iterable[Path]) -> str:
    """Return "png" or "svg" for the file that --plot names, if it can be written."""
    form = path.suffix.lower()[1:]
    if form not in ("png", "svg"):
        raise UsageError(f"--plot: {path} must end in .png or .svg")
    if not path.parent.is_dir():
        raise UsageError(f"--plot: there is no folder {path.parent}")
    check_writable("--plot", path, inputs)
    return form


class DiagnosisPlot:
    """Keeps the one measurement that is most worth drawing, or all of a survey."""

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        """Whatever is wrong with the call is told now, not after a long file."""
        self._path, self._inputs = path, list(inputs)
        self._form = _picture_form(path, self._inputs)
        with require_extra("report"):
            from agent.report.sweep import sweep_file
        self._draw = sweep_file
        self._best: Diagnosed | None = None
        self._offers = 0
        self._survey: Sequence[SurveyRow] = ()

    def offer_survey(self, rows: Sequence[SurveyRow]) -> None:
        self._survey = rows

    def offer(self, diagnosed: Diagnosed) -> None:
        self._offers += 1
        if self._best is None or _interest(diagnosed.verdict) >= _interest(self._best.verdict):
            self._best = diagnosed

    def save(self) -> None:
        if self._survey:
            from agent.report.survey import survey_file

            with open_output(self._path) as out:
                out.buffer.write(survey_file(self._survey, self._form))
            return
        if self._best is None:
            raise UsageError("--plot: the files hold no measurement to draw")
        recording, diagnoser, _, verdict = self._best
        curves = curves_of(recording.measurement, verdict, recording.array.array, diagnoser)
        image = self._draw(ExplainedVerdict(verdict, curves=curves), self._form)
        with open_output(self._path, self._inputs) as out:
            out.buffer.write(image)
        if self._offers > 1:
            remark(f"{self._path} shows one of {self._offers}: {recording.record.place} ({verdict.outcome}).")


class CorrectionPlot:
    """Keeps an even sample of the corrected sweeps."""

    def __init__(self, path: Path, inputs: Iterable[Path], procedure: str, target: Target) -> None:
        self._path, self._form = path, _picture_form(path, inputs)
        with require_extra("report"):
            from agent.report.sweep import correction_file
        self._draw = correction_file
        self._how = f"corrected to {target.irradiance:g} W/m² and {target.temperature:g} °C by {procedure}"
        self._kept: list[Corrected] = []
        self._healthy: dict[float, Curve] = {}  # by its power, so that arrays alike share one
        self._offers, self._stride = 0, 1

    def offer(self, sweep: Corrected, healthy: Curve) -> None:
        if self._offers % self._stride == 0:
            self._kept.append(sweep)
            self._healthy[healthy.peak_power] = healthy
        if len(self._kept) > _MOST_CORRECTED:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._offers += 1

    def save(self) -> None:
        some = f"{len(self._kept)} of " if self._stride > 1 else ""
        title = f"{some}{counted(self._offers, 'sweep')} {self._how}"
        image = self._draw(title, self._kept, list(self._healthy.values()), self._form)
        with open_output(self._path) as out:
            out.buffer.write(image)


def _interest(verdict: Verdict) -> tuple[bool, bool, float]:
    """Rank a verdict by the watts lost: by the share, the worst would always be some dim sweep at dusk."""
    lost = (verdict.power_loss or 0.0) * (verdict.expected_power or 0.0) if verdict.faults else 0.0
    return bool(verdict.faults), verdict.status != "inconclusive", lost
