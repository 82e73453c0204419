"""A verdict on each measurement of data files, with no alarms and no store: for `diagnose` and surveys."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from agent.history.baselines import baseline_in
from agent.messages.verdict import Verdict
from agent.sources.files import Recording
from agent.system.output import progress
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.sisters import family_of
from models.diagnosis.survey import RankedString, StringSweep
from models.diagnosis.types import Diagnosis, Figures
from models.evidence.monitor import Monitor


class Diagnosed(NamedTuple):
    recording: Recording
    diagnoser: Diagnoser
    diagnosis: Diagnosis
    verdict: Verdict


@dataclass(frozen=True)
class SurveySweep(StringSweep):
    verdict: Verdict
    place: str  # its file and line


SurveyRow: TypeAlias = RankedString[SurveySweep]


def diagnose_each(site: str, recordings: Iterable[Recording], state: Path | None) -> Iterator[Diagnosed]:
    """Judge the recordings in their order, against the baselines of `state`."""
    monitors: dict[tuple[str, tuple[str, ...]], Monitor] = {}
    diagnosers: dict[str, Diagnoser] = {}
    for recording in recordings:
        array, record = recording.array, recording.record
        if array.name not in diagnosers:
            diagnosers[array.name] = array.diagnoser(baseline_in(state, array))
        # Strings that share an array's description do not share its memory.
        if (key := (array.name, record.string)) not in monitors:
            monitors[key] = Monitor(diagnosers[array.name])
        diagnosis = monitors[key].diagnose(recording.measurement)
        verdict = Verdict.of(site, array.name, record.time, diagnosis, record.curve, record.file)
        yield Diagnosed(recording, diagnosers[array.name], diagnosis, verdict)


def diagnose_survey(
    site: str, recordings: Iterable[Recording], names: Sequence[str], state: Path | None
) -> list[SurveySweep]:
    """`names` has the string of each recording."""
    sweeps = []
    with progress("Diagnosing", len(names)) as done:
        for name, each in zip(names, diagnose_each(site, recordings, state), strict=True):
            recording = each.recording
            array, measurement, place = recording.array.array, recording.measurement, recording.record.place
            sweeps.append(
                SurveySweep(name, array, _family(recording), measurement, _rounded(each), each.verdict, place)
            )
            done(len(sweeps))
    return sweeps


def _family(recording: Recording) -> Hashable:
    """Where a sensor tells each string's light, all with one module can be compared at STC."""
    array, sensed = recording.array, recording.measurement.reading("irradiance") is not None
    return family_of(array.plane, ("module", array.module) if sensed else ("array", array.name))


def _rounded(each: Diagnosed) -> Diagnosis:
    """Return the diagnosis with its verdict's numbers, so that the table and the JSON agree to the digit."""
    verdict = each.verdict
    measured, stc = (Figures(**dict(own)) if own else None for own in (verdict.measured, verdict.stc))
    return replace(
        each.diagnosis, measured=measured, stc=stc, power_loss=verdict.power_loss, observation=None
    )
