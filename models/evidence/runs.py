"""Conclusions from diagnoses in a row: from sweeps, and from points under a model of the user's."""

from models.diagnosis.types import Diagnosis, Finding
from models.evidence.cases import Case, Cases, Symptom, weigh
from models.evidence.memory import ArrayMemory
from models.evidence.shade import ShadeLog
from models.evidence.timing import HOUR, Delays, Moment
from models.physics.sun import Location
from models.values import replace

# A loss is counted back to the measurement of its kind before it, but not across a night or an outage.
_LONGEST_GAP = HOUR


def conclude(
    memory: ArrayMemory,
    found: Diagnosis,
    moment: Moment,
    delays: Delays,
    location: Location | None,
    counts: bool,
    may_open: bool,
) -> ArrayMemory:
    """Return the memory after a diagnosis."""
    by_point = found.source == "operating_point"
    latest = memory.latest_point if by_point else memory.latest
    memory = (
        replace(memory, latest_point=moment.seconds) if by_point else replace(memory, latest=moment.seconds)
    )
    if memory.cases:
        memory = replace(
            memory, cases={kind: replace(case, confirmed=False) for kind, case in memory.cases.items()}
        )
    if found.reason or not counts or (by_point and not (found.faults or memory.cases or memory.run)):
        return memory
    shade, energy = memory.shade, None
    if not by_point:
        shade = shade.observe(
            moment.time, any(f.kind == "partial_shading" for f in found.faults), found.irradiance
        )
    if found.power_loss is not None and found.expected_power is not None:
        gap = 0.0 if latest is None else min(max(moment.seconds - latest, 0.0), _LONGEST_GAP)
        energy = found.power_loss * found.expected_power * gap / HOUR
    symptoms = [_symptom(fault, found, None if by_point else shade) for fault in found.faults]
    cases = dict(memory.cases)
    if shade.standing and (usual := next((each for each in symptoms if each.usual_hours), None)):
        if usual is symptoms[0]:
            shade, energy = shade.with_case(Case(usual, energy_lost=energy), location), None
        symptoms.remove(usual)
    run = None
    if symptoms or not found.faults:
        cases, run = weigh(
            cases, memory.run, found, tuple(symptoms), energy, moment.seconds, delays, may_open
        )
    shade = _shade_after(shade, memory.cases.get("partial_shading"), cases, location)
    return replace(memory, shade=shade, cases=cases, run=run)


def _symptom(fault: Finding, found: Diagnosis, shade: ShadeLog | None) -> Symptom:
    could_be_shade = "partial_shading" in (fault.kind, *fault.alternatives) and fault.kind != "bypass_open"
    hours = shade.usual_hours() if shade and could_be_shade else None
    if hours and fault.kind != "partial_shading":  # in the hours of its shade, the array is shaded
        fault = Finding("partial_shading", fault.confidence)
    detail = found.detail if fault.kind == "unexplained" else None
    return Symptom(fault, found.power_loss, found.expected_power, len(found.faults) > 1, hours, detail)


def _shade_after(shade: ShadeLog, before: Case | None, cases: Cases, location: Location | None) -> ShadeLog:
    """Make a case of shade the standing one once it proves to recur; and keep the energy of one that ends."""
    case = cases.get("partial_shading")
    if case and case.symptom.usual_hours:
        return shade.with_case(cases.pop("partial_shading"), location)
    if before and not case and shade.standing:
        return shade.with_case(replace(shade.standing, energy_lost=before.energy_lost), location)
    return shade
