"""The case for each cause: which faults an array's conclusive diagnoses have established.

One cause gives one case. Faulty diagnoses that no case accounts for form a run, whatever their kinds, so a
diagnosis that wavers still opens a case. A case remembers the kinds it has wavered with, and yields to one of
those only after a much longer run, so it does not chatter either.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

from models.diagnosis.types import Diagnosis, Finding, Source
from models.evidence.timing import HOUR, Delays
from models.kinds import KINDS, Kind, Sensor, Severity
from models.values import replace

# A fault is news, whatever is known of the array already, if it loses this much more of its power.
FURTHER_LOSS = 0.15
# How many times longer a run must be for a kind to take over from a case that it has wavered with
_PATIENCE = 4
# Below this share of a case's light, a healthy diagnosis that has this much of its loss does not clear it.
_DIMMER, _STILL_LOST = 0.85, 0.4
_LATELY = 0.15  # the weight of one diagnosis in a case's light: an hour's sweeps make it up
_SAME_COST = 0.15  # the share by which the losses of one cause under two names may differ
_SLIGHT_LOSS, _SMALL_LOSS = 0.02, 0.05  # see Symptom.weak; one bypass diode in twelve modules costs 0.028
_WEAK_DELAY = 2 * HOUR  # a weak symptom must last so long, and needs patience too; by then a shadow has moved


@dataclass(frozen=True)
class Symptom:
    """One fault in one diagnosis, with the array's loss."""

    finding: Finding
    power_loss: float | None = None
    expected_power: float | None = None  # W
    shared: bool = False  # other faults have a part in that loss
    usual_hours: tuple[datetime, datetime] | None = None  # for shade that returns each day
    detail: str | None = None  # what else the operator should know, as sentences
    worst: Severity = "critical"  # the most that it may be called, for what is known

    @property
    def kind(self) -> Kind:
        return self.finding.kind

    @property
    def loss(self) -> float:
        return self.power_loss or 0.0

    @property
    def weak(self) -> bool:
        """Whether it costs so little that noise could mimic it, or little and may well be harmless."""
        harmless = any(KINDS[kind].hazard == "warning" for kind in self.finding.alternatives)
        guess = harmless and KINDS[self.kind].hazard != "warning"
        return self.power_loss is not None and self.power_loss < (_SMALL_LOSS if guess else _SLIGHT_LOSS)


@dataclass(frozen=True)
class Case:
    """A fault that is established. It has an alarm for as long as it is open."""

    symptom: Symptom  # as last seen under its own name
    source: Source = "curve"  # the kind of measurement that last showed it
    energy_lost: float | None = None  # Wh; None where it cannot be told
    inferred: tuple[Sensor, ...] = ()  # the sensors that it was last shown without
    aliases: tuple[Kind, ...] = ()  # other kinds that the same cause has been taken for
    confirmed: bool = False  # by the latest diagnosis
    absent: int = 0  # diagnoses in a row that showed no sign of it
    displaced: int = 0  # diagnoses in a row that showed another fault in its place
    irradiance: float | None = None  # W/m²; the light in which it has lately been shown


@dataclass(frozen=True)
class Candidate:
    """A kind that has appeared in a run."""

    symptom: Symptom  # as last seen
    votes: int
    streak: int  # diagnoses in a row up to now
    began: float  # s; when that streak did


@dataclass(frozen=True)
class FaultRun:
    """Diagnoses in a row with a fault that no case accounts for."""

    source: Source
    began: float  # s
    count: int = 0
    energy_lost: float | None = None
    candidates: tuple[Candidate, ...] = ()


Cases: TypeAlias = dict[Kind, Case]


def weigh(
    before: Cases,
    run: FaultRun | None,
    found: Diagnosis,
    symptoms: tuple[Symptom, ...],
    energy_lost: float | None,
    seconds: float,
    delays: Delays,
    may_open: bool = True,
) -> tuple[Cases, FaultRun | None]:
    """Return an array's cases and its run after a conclusive diagnosis, which lost `energy_lost` Wh."""
    cases = dict(before)
    matches, news = _match(cases, symptoms, found.source == "operating_point")
    for kind, case in cases.items():
        if kind in matches:
            cases[kind] = _confirmed(case, matches[kind], run, found)
        elif (
            (sensor := KINDS[kind].sensor) in found.inferred
            and sensor not in case.inferred
            and case.source == found.source
        ):
            continue  # without the sensor that showed it, it looks healthy
        elif not symptoms and _hidden_by_dimness(case, found):
            continue
        elif news:
            cases[kind] = replace(case, absent=0, displaced=case.displaced + 1)
        else:
            cases[kind] = replace(case, absent=case.absent + 1)

    if not news or (run and run.source != found.source):
        run = None
    if news:
        run = _extended(run or FaultRun(found.source, seconds), news, seconds)
    # The costliest fault alone is charged, so that the cases add up to the array's loss.
    if charged := next((kind for kind, symptom in matches.items() if symptom is symptoms[0]), None):
        cases[charged] = replace(cases[charged], energy_lost=_sum(cases[charged].energy_lost, energy_lost))
    elif run:
        run = replace(run, energy_lost=_sum(run.energy_lost, energy_lost))
    if run and may_open:
        run = _open(cases, run, found, seconds, delays)
    return {kind: case for kind, case in cases.items() if case.absent < delays.clear_after}, run


def _match(
    cases: Cases, symptoms: tuple[Symptom, ...], by_point: bool
) -> tuple[dict[Kind, Symptom], list[Symptom]]:
    """Pair each symptom with the case that it confirms; return the pairs and the symptoms left over."""
    matches = {symptom.kind: symptom for symptom in symptoms if symptom.kind in cases}
    news = []
    for symptom in symptoms:
        if symptom.kind in cases:
            continue
        free = (case.symptom for kind, case in cases.items() if kind not in matches)
        if twin := next((known.kind for known in free if _could_be(symptom, known, by_point)), None):
            matches[twin] = symptom
        else:
            news.append(symptom)
    return matches, news


def _could_be(symptom: Symptom, known: Symptom, by_point: bool) -> bool:
    """Say whether a symptom of another kind may still have the known one's cause, and be no worse."""
    kinds = {symptom.kind, *symptom.finding.alternatives}
    # A point's first choice means little, so any kind that both could be will do.
    same = known.kind in kinds or (by_point and not kinds.isdisjoint(known.finding.alternatives))
    return same and symptom.loss < known.loss + FURTHER_LOSS


def _hidden_by_dimness(case: Case, found: Diagnosis) -> bool:
    """Say whether a healthy diagnosis still has the case's loss, in light too dim to call it a fault."""
    kind = case.symptom.kind
    if not (case.irradiance and found.irradiance) or KINDS[kind].shaded:
        return False
    share = found.irradiance / case.irradiance
    expected = case.symptom.loss * (share if kind == "series_resistance" else 1.0)
    return share < _DIMMER and (found.power_loss or 0.0) > _STILL_LOST * expected


def _blend(old: float | None, new: float | None) -> float | None:
    return round(old + _LATELY * (new - old), 1) if old and new else old or new


def _confirmed(case: Case, symptom: Symptom, run: FaultRun | None, found: Diagnosis) -> Case:
    """A run that had displaced the case was the same cause after all, and hands over its names and energy."""
    run = run if case.displaced else None
    stand_ins = [candidate.symptom.kind for candidate in run.candidates] if run else []
    return Case(
        symptom if symptom.kind == case.symptom.kind else case.symptom,
        found.source,
        _sum(case.energy_lost, run.energy_lost if run else None),
        found.inferred,
        tuple(sorted({*case.aliases, *stand_ins})),
        confirmed=True,
        irradiance=_blend(case.irradiance, found.irradiance),
    )


def _extended(run: FaultRun, news: list[Symptom], seconds: float) -> FaultRun:
    before = {candidate.symptom.kind: candidate for candidate in run.candidates}
    present = []
    for symptom in news:
        old = before.pop(symptom.kind, Candidate(symptom, 0, 0, seconds))
        present.append(
            Candidate(symptom, old.votes + 1, old.streak + 1, old.began if old.streak else seconds)
        )
    absent = (replace(old, streak=0) for old in before.values())
    return replace(run, count=run.count + 1, candidates=(*present, *absent))


def _open(cases: Cases, run: FaultRun, found: Diagnosis, seconds: float, delays: Delays) -> FaultRun | None:
    """Add the cases that the run has earned, and return what is left of it."""
    displaced = {kind: case for kind, case in cases.items() if case.displaced}
    aliases = {kind for case in displaced.values() for kind in case.aliases}

    def earned(candidate: Candidate, count: int, began: float) -> bool:
        span, weak = max(seconds - began, 0.0), candidate.symptom.weak
        patience = _PATIENCE if weak or candidate.symptom.kind in aliases else 1
        return delays.met(count, span, patience) and span >= _WEAK_DELAY * weak

    winners = [each for each in run.candidates if earned(each, each.streak, each.began)]
    if not winners:
        favourite = max(run.candidates, key=lambda candidate: candidate.votes)
        # The case waits for a diagnosis that shows the kind, which may be one that overtakes it.
        if not (favourite.streak and earned(favourite, run.count, run.began)):
            return run
        winners = [favourite]

    others = [candidate for candidate in run.candidates if candidate not in winners]
    for rank, winner in enumerate(winners):
        symptom, energy = winner.symptom, run.energy_lost if rank == 0 else None
        wavered = {other.symptom.kind for other in others if other.votes + winner.votes <= run.count}
        wavered |= {kind for kind, case in displaced.items() if _alike(case.symptom, symptom)}
        cases[symptom.kind] = Case(
            symptom, run.source, energy, found.inferred, tuple(sorted(wavered)), irradiance=found.irradiance
        )
    for kind, case in displaced.items():
        cases[kind] = replace(case, absent=case.displaced, displaced=0)
    # A kind that was seen beside the winner is a second fault, which must earn its own case.
    beside = tuple(replace(each, votes=each.streak) for each in others if each.streak)
    longest = max(beside, key=lambda candidate: candidate.streak, default=None)
    return FaultRun(run.source, longest.began, longest.streak, candidates=beside) if longest else None


def _alike(one: Symptom, other: Symptom) -> bool:
    """Say whether two faults cost about the same, as one cause under two names would."""
    known = one.power_loss is not None and other.power_loss is not None
    return known and abs(one.loss - other.loss) <= _SAME_COST * max(one.loss, other.loss)


def _sum(one: float | None, other: float | None) -> float | None:
    return other if one is None else one + (other or 0.0)
