"""The rules that turn an array's conclusive verdicts into alarms: a pure function of state and evidence.

One cause gives one alarm. Faulty verdicts that no active alarm accounts for form a run, whatever their
kinds, so a verdict that wavers is still raised. An alarm remembers the kinds it has wavered with, and
yields to one of those only after a much longer run, so it does not chatter either.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from agent.alarms.alarm import FURTHER_LOSS, Alarm, Notice
from agent.alarms.worsening import watched_for_worse
from models.diagnosis.verdict import Source
from models.evidence.timing import Delays
from models.kinds import Sensor

# How many times longer a run must be for a kind to take over from an alarm that it has wavered with.
PATIENCE = 4
# These only scale a curve. Without the sensor they look healthy, which must not clear their alarm.
NEEDS_SENSOR: dict[str, Sensor] = {
    "low_current": "irradiance",
    "open_string": "irradiance",
    "short_circuit": "temperature",
    "line_line": "temperature",
}


@dataclass(frozen=True)
class Symptom:
    """One fault in one verdict."""

    kind: str
    notice: Notice
    alternatives: tuple[str, ...] = ()


@dataclass(frozen=True)
class Evidence:
    """A conclusive verdict. It is healthy if it has no symptoms."""

    subject: str
    time: datetime
    elapsed: float  # seconds since the array's previous conclusive verdict
    source: Source
    symptoms: tuple[Symptom, ...] = ()  # costliest first
    energy_lost: float | None = None  # Wh since the previous verdict
    inferred: tuple[Sensor, ...] = ()


@dataclass(frozen=True)
class Candidate:
    """A kind that has appeared in a run."""

    symptom: Symptom  # as last seen
    votes: int
    streak: int  # verdicts in a row up to now
    span: float  # seconds that the streak covers


@dataclass(frozen=True)
class Run:
    """Verdicts in a row with a fault that no active alarm accounts for."""

    source: Source
    time: datetime  # of the latest
    count: int = 0
    span: float = 0.0
    energy_lost: float | None = None
    candidates: tuple[Candidate, ...] = ()


Alarms = dict[str, Alarm]  # by kind


def judge(
    active: Mapping[str, Alarm], run: Run | None, evidence: Evidence, delays: Delays
) -> tuple[Alarms, Run | None]:
    """Return an array's fault alarms and its run after one more verdict."""
    # A point shows less than a curve: it neither confirms nor clears what curves have shown.
    by_point = evidence.source == "operating_point"
    fixed = {kind: alarm for kind, alarm in active.items() if by_point and alarm.source == "curve"}
    alarms = {kind: alarm for kind, alarm in active.items() if kind not in fixed}

    matches, news = _match(alarms, evidence.symptoms, by_point)
    news = [symptom for symptom in news if not _covered(symptom, fixed)]
    for kind, alarm in alarms.items():
        if kind in matches:
            alarms[kind] = _confirmed(alarm, matches[kind], run, evidence)
            # The loss is the whole array's, and a second fault has its own alarm to tell of it.
            if len(evidence.symptoms) == 1:
                alarms[kind] = watched_for_worse(alarms[kind], evidence.elapsed, delays)
        elif (sensor := NEEDS_SENSOR.get(kind)) in evidence.inferred and sensor not in alarm.inferred:
            continue
        elif news:
            alarms[kind] = replace(alarm, absent=0, displaced=alarm.displaced + 1)
        else:
            alarms[kind] = replace(alarm, absent=alarm.absent + 1)

    if news:
        run = _extended(run, news, evidence)
    elif not (by_point and run and run.source == "curve"):
        run = None
    run = _charge(alarms, fixed, matches, run, evidence)
    if news and run:
        run = _raise(alarms, run, evidence, delays)
    return fixed | {kind: alarm for kind, alarm in alarms.items() if alarm.absent < delays.clear_after}, run


def _match(
    alarms: Alarms, symptoms: tuple[Symptom, ...], by_point: bool
) -> tuple[dict[str, Symptom], list[Symptom]]:
    """Pair each symptom with the alarm that it confirms; return the pairs and the symptoms left over."""
    matches = {symptom.kind: symptom for symptom in symptoms if symptom.kind in alarms}
    news = []
    for symptom in symptoms:
        if symptom.kind in alarms:
            continue
        free = (alarm for kind, alarm in alarms.items() if kind not in matches)
        if twin := next((alarm.kind for alarm in free if _could_be(symptom, alarm, by_point)), None):
            matches[twin] = symptom
        else:
            news.append(symptom)
    return matches, news


def _could_be(symptom: Symptom, alarm: Alarm, by_point: bool) -> bool:
    """Say whether a symptom of another kind may still be the alarm's cause, and no worse."""
    if (symptom.notice.power_loss or 0.0) >= (alarm.notice.power_loss or 0.0) + FURTHER_LOSS:
        return False
    if alarm.kind in symptom.alternatives:
        return True
    # A point's first choice means little, so any kind that both could be will do.
    return by_point and not {symptom.kind, *symptom.alternatives}.isdisjoint(alarm.alternatives)


def _covered(symptom: Symptom, shown_by_curves: Alarms) -> bool:
    if not shown_by_curves:
        return False
    known = max(alarm.notice.power_loss or 0.0 for alarm in shown_by_curves.values())
    return symptom.kind in shown_by_curves or (symptom.notice.power_loss or 0.0) < known + FURTHER_LOSS


def _confirmed(alarm: Alarm, symptom: Symptom, run: Run | None, evidence: Evidence) -> Alarm:
    stand_ins = [candidate.symptom.kind for candidate in run.candidates] if run and alarm.displaced else []
    return replace(
        alarm,
        notice=symptom.notice if symptom.kind == alarm.kind else alarm.notice,
        alternatives=symptom.alternatives if symptom.kind == alarm.kind else alarm.alternatives,
        source=evidence.source,
        inferred=evidence.inferred,
        aliases=tuple(sorted({*alarm.aliases, *stand_ins})),
        energy_lost=_sum(alarm.energy_lost, run.energy_lost if run and alarm.displaced else None),
        absent=0,
        displaced=0,
    )


def _extended(run: Run | None, news: list[Symptom], evidence: Evidence) -> Run:
    if run is None:
        run, elapsed = Run(evidence.source, evidence.time), 0.0
    else:
        elapsed = evidence.elapsed
    run = replace(run, time=evidence.time, count=run.count + 1, span=run.span + elapsed)
    if run.source != evidence.source:
        if run.source == "curve":
            # The points vouch that the fault lasts; the curves say what it is.
            return run
        run = replace(run, source="curve", candidates=())

    before = {candidate.symptom.kind: candidate for candidate in run.candidates}
    present = []
    for symptom in news:
        old = before.pop(symptom.kind, Candidate(symptom, 0, 0, 0.0))
        span = old.span + elapsed if old.streak else 0.0
        present.append(Candidate(symptom, old.votes + 1, old.streak + 1, span))
    return replace(run, candidates=(*present, *(replace(old, streak=0) for old in before.values())))


def _charge(
    alarms: Alarms, fixed: Alarms, matches: dict[str, Symptom], run: Run | None, evidence: Evidence
) -> Run | None:
    """Book the energy lost to the costliest fault alone, so that the alarms add up to the array's loss."""
    if not evidence.symptoms or evidence.energy_lost is None:
        return run
    costliest = evidence.symptoms[0]
    kind = next((kind for kind, symptom in matches.items() if symptom is costliest), None)
    if kind is None and run:
        return replace(run, energy_lost=_sum(run.energy_lost, evidence.energy_lost))
    book = fixed if kind is None else alarms
    if alarm := book.get(kind or next(iter(fixed), "")):
        book[alarm.kind] = replace(alarm, energy_lost=_sum(alarm.energy_lost, evidence.energy_lost))
    return run


def _raise(alarms: Alarms, run: Run, evidence: Evidence, delays: Delays) -> Run | None:
    """Add the alarms that the run has earned, and return what is left of it."""
    displaced = [alarm for alarm in alarms.values() if alarm.displaced]
    aliases = {kind for alarm in displaced for kind in alarm.aliases}

    def patience(candidate: Candidate) -> int:
        return PATIENCE if candidate.symptom.kind in aliases else 1

    winners = [each for each in run.candidates if delays.met(each.streak, each.span, patience(each))]
    if not winners:
        favourite = max(run.candidates, key=lambda candidate: candidate.votes)
        # The raising waits for a verdict that shows the kind, which may be one that overtakes it.
        if not (favourite.streak and delays.met(run.count, run.span, patience(favourite))):
            return run
        winners = [favourite]

    others = [candidate for candidate in run.candidates if candidate not in winners]
    # A kind that was seen beside the winner is a second fault, which must earn its own alarm.
    beside = tuple(replace(each, votes=each.streak) for each in others if each.streak)
    for rank, winner in enumerate(winners):
        symptom = winner.symptom
        wavered = {other.symptom.kind for other in others if other.votes + winner.votes <= run.count}
        wavered |= {alarm.kind for alarm in displaced if _alike(alarm.notice, symptom.notice)}
        alarms[symptom.kind] = Alarm(
            evidence.subject,
            symptom.kind,
            evidence.time,
            symptom.notice,
            energy_lost=run.energy_lost if rank == 0 else None,
            source=run.source,
            alternatives=symptom.alternatives,
            inferred=evidence.inferred,
            aliases=tuple(sorted(wavered)),
        )
    for alarm in displaced:
        alarms[alarm.kind] = replace(alarm, absent=alarm.displaced, displaced=0)
    if not beside:
        return None
    longest = max(beside, key=lambda candidate: candidate.streak)
    return Run(run.source, run.time, longest.streak, longest.span, candidates=beside)


def _alike(one: Notice, other: Notice) -> bool:
    """Say whether two faults cost about the same, as one cause under two names would."""
    if one.power_loss is None or other.power_loss is None:
        return False
    return abs(one.power_loss - other.power_loss) <= 0.15 * max(one.power_loss, other.power_loss)


def _sum(one: float | None, other: float | None) -> float | None:
    return other if one is None else one + (other or 0.0)
