"""Applies the pure rules to a stream of verdicts and device reports, and keeps their state between calls."""

from dataclasses import dataclass, replace
from datetime import datetime

from agent.alarms.alarm import Alarm, Latch, Notice
from agent.alarms.book import AlarmBook
from agent.alarms.documents import Documents
from agent.alarms.faults import Evidence, Run, Symptom, judge
from agent.alarms.shade import ShadeLog
from agent.alarms.wording import fault_notice
from agent.config.settings import ArraySettings
from agent.messages.event import AlarmChange
from models.diagnosis.verdict import Diagnosis
from models.evidence.timing import Delays, Moment
from models.kinds import KINDS

# A verdict's loss is counted back to the verdict before it, but not across a night or an outage.
LONGEST_GAP = 3600.0  # s


@dataclass(frozen=True)
class Witness:
    """One source of evidence on a device's or sensor's alarm, which is active while any witness holds it."""

    subject: str
    kind: str
    name: str


class AlarmRules:
    def __init__(self, book: AlarmBook, documents: Documents, delays: Delays) -> None:
        self.delays = delays
        self._book = book
        self._documents = documents
        self._runs = documents.load("run", Run)
        self._shade = documents.load("shade", ShadeLog)
        self._seen: dict[str, float] = {}  # when each array last had a verdict
        self._judged: dict[str, float] = {}  # and a conclusive one
        self._latches: dict[Witness, tuple[Latch, float]] = {}

    def observe(
        self, array: ArraySettings, moment: Moment, diagnosis: Diagnosis, counts: bool = True
    ) -> list[AlarmChange]:
        """Take an array's verdict. One that is inconclusive, or does not count, neither raises nor clears."""
        name = array.name
        gap = moment.seconds - self._seen.get(name, moment.seconds)
        self._seen[name] = moment.seconds
        if diagnosis.status == "inconclusive" or not counts:
            return []
        run = self._runs.get(name)
        if name in self._judged:
            elapsed = moment.seconds - self._judged[name]
        else:
            elapsed = (moment.time - run.time).total_seconds() if run else 0.0
        self._judged[name] = moment.seconds

        symptoms = self._symptoms(array, moment.time, diagnosis)
        active = self._book.alarms(name)
        if not (symptoms or active or run):
            return []
        energy = _energy_lost(diagnosis, gap)
        evidence = Evidence(
            name, moment.time, max(elapsed, 0.0), diagnosis.source, symptoms, energy, diagnosis.inferred
        )
        faults: dict[str, Alarm] = {kind: alarm for kind, alarm in active.items() if kind in KINDS}
        others = {kind: alarm for kind, alarm in active.items() if kind not in KINDS}
        faults, new_run = judge(faults, run, evidence, self.delays)
        if new_run != run:
            self._documents.put("run", name, new_run)
            if new_run:
                self._runs[name] = new_run
            else:
                del self._runs[name]
        return self._book.update(name, others | faults, moment.time)

    def testify(self, witness: Witness, moment: Moment, trouble: Notice | None) -> list[AlarmChange]:
        """Take one observation of a device or sensor: what is wrong with it, or None if it is well."""
        old, then = self._latches.get(witness) or (self.latch(witness), moment.seconds)
        new = old.observe(trouble is not None, max(moment.seconds - then, 0.0), self.delays)
        self._latches[witness] = new, moment.seconds
        if new.on == old.on:
            return []
        alarms = dict(self._book.alarms(witness.subject))
        alarm = alarms.pop(witness.kind, None)
        holders = set(alarm.holders if alarm else ()) - {witness.name}
        if trouble:
            holders.add(witness.name)
            alarm = alarm or Alarm(witness.subject, witness.kind, moment.time, trouble)
        if alarm and holders:
            alarms[witness.kind] = replace(alarm, holders=tuple(sorted(holders)))
        return self._book.update(witness.subject, alarms, moment.time)

    def latch(self, witness: Witness) -> Latch:
        if witness in self._latches:
            return self._latches[witness][0]
        alarm = self._book.alarms(witness.subject).get(witness.kind)
        return Latch(on=alarm is not None and witness.name in alarm.holders)

    def retire(
        self, arrays: set[str], devices: set[str], witnesses: set[Witness], time: datetime
    ) -> list[AlarmChange]:
        """Forget all but these arrays, devices and witnesses, and clear the alarms of the rest."""
        for folder, memory in (("run", self._runs), ("shade", self._shade)):
            for name in memory.keys() - arrays:
                del memory[name]
                self._documents.put(folder, name, None)
        self._latches = {witness: latch for witness, latch in self._latches.items() if witness in witnesses}
        for alarm in self._book.active():
            holders = tuple(h for h in alarm.holders if Witness(alarm.subject, alarm.kind, h) in witnesses)
            if holders != alarm.holders:
                alarms = {**self._book.alarms(alarm.subject), alarm.kind: replace(alarm, holders=holders)}
                self._book.update(alarm.subject, alarms, time)

        def watched(alarm: Alarm) -> bool:
            return alarm.subject in arrays if alarm.kind in KINDS else bool(alarm.holders)

        return self._book.retire(watched, arrays | devices, time)

    def _symptoms(self, array: ArraySettings, time: datetime, diagnosis: Diagnosis) -> tuple[Symptom, ...]:
        shaded = any(fault.kind == "partial_shading" for fault in diagnosis.faults)
        old = self._shade.get(array.name, ShadeLog())
        log = self._shade[array.name] = old.observe(time, shaded)
        if log != old and (log.shaded or old.shaded):
            self._documents.put("shade", array.name, log if log.shaded else None)
        symptoms = []
        for fault in diagnosis.faults:
            hours = log.usual_hours() if fault.kind == "partial_shading" else None
            notice = fault_notice(fault, diagnosis, hours)
            if hours and array.silence_recurring_shade:
                notice = replace(notice, silenced=True)
            symptoms.append(Symptom(fault.kind, notice, fault.alternatives))
        return tuple(symptoms)


def _energy_lost(diagnosis: Diagnosis, gap: float) -> float | None:
    if diagnosis.power_loss is None or diagnosis.expected_power is None:
        return None
    return max(diagnosis.power_loss, 0.0) * diagnosis.expected_power * min(max(gap, 0.0), LONGEST_GAP) / 3600
