"""The one path of `run`, `replay` and `demo`: measurement, verdict, alarm event, store."""

import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime

import structlog

from agent.alarms.alarm import Notice
from agent.alarms.book import AlarmBook
from agent.alarms.documents import Documents
from agent.alarms.rules import AlarmRules
from agent.alarms.sensors import SENSORS
from agent.alarms.witnesses import SensorWitnesses, presence_witness, request_witness
from agent.alarms.wording import offline_notice, sensor_notice
from agent.config.settings import ArraySettings, Site
from agent.examiner import Examination, Examiner
from agent.history.baselines import stored_baseline
from agent.messages.command import Command, CommandError
from agent.messages.event import AlarmChange, AlarmEvent
from agent.messages.verdict import Verdict
from agent.sources.polling.requests import Request
from agent.store.store import Store
from drivers.validation import suggestion
from models.diagnosis.baseline import Baseline
from models.diagnosis.onnx_model import ModelError
from models.diagnosis.verdict import Diagnosis, Measurement, Source
from models.evidence.timing import Moment
from models.kinds import Sensor

log = structlog.get_logger()


@dataclass(frozen=True)
class _Stuck:
    readings: dict[Sensor, float]


def _ignore(_: object) -> None:
    pass


class Pipeline:
    """Everything that happens to a measurement. Its methods may be called from any thread."""

    def __init__(
        self,
        site: Site,
        store: Store,
        on_event: Callable[[AlarmEvent], None] = _ignore,
        on_verdict: Callable[[Verdict], None] = _ignore,
        idle_stride: int = 1,
    ) -> None:
        """Of repeated verdicts that an array is dark or idle, one in `idle_stride` is kept."""
        self.site = site
        self._store = store
        self._on_event = on_event
        self._on_verdict = on_verdict
        self._idle_stride = idle_stride
        # Held from a rule's decision to its record, so that events are numbered in the order they happened.
        self._lock = threading.Lock()
        self._documents = Documents(store.states())
        self._book = AlarmBook(self._documents)
        self._rules = AlarmRules(self._book, self._documents, site.alarms)
        self._witnesses = SensorWitnesses(self._rules, self._book.active())
        self._stuck = {name: kept.readings for name, kept in self._documents.load("stuck", _Stuck).items()}
        self._dozing = set(self._documents.load("dozing", bool))
        self._baseline_versions = store.baseline_versions()
        self._examiners: dict[str, Examiner] = {}
        self._idle: dict[tuple[str, Source], tuple[str | None, int]] = {}

    def configure(self, site: Site, time: datetime) -> None:
        """Take on a site whole, and clear the alarms of what it lacks. On a ModelError nothing changes."""
        examiners = {name: self._new_examiner(array) for name, array in site.arrays.items() if array.polled}
        with self._lock:
            self.site, self._examiners, self._rules.delays = site, examiners, site.alarms
            self._idle.clear()
            arrays, devices = set(site.arrays), set(site.devices)
            for name in self._stuck.keys() - arrays:
                self._remember_stuck(name, {})
            self._commit(self._rules.retire(arrays, devices, set(self._witnesses.of_site(site)), time))

    def take(
        self, name: str, moment: Moment, measurement: Measurement, measured: Collection[Sensor] = SENSORS
    ) -> Diagnosis:
        """Judge a measurement. `measured` are the sensors whose values were read and not merely assumed."""
        with self._lock:
            if name not in self._examiners:
                self._examiners[name] = self._new_examiner(self.site.arrays[name])
            examiner = self._examiners[name]
            witnesses = {sensor: self._witnesses.of(examiner.array, sensor) for sensor in measured}
            condemned = [sensor for sensor in measured if self._rules.latch(witnesses[sensor]).on]
            examination = examiner.examine(measurement, measured, condemned)
            self._remember_stuck(name, examiner.stuck)
            self._conclude(examiner.array, moment, examination, measurement)
            return examination.diagnosis

    def take_darkness(self, name: str, moment: Moment, irradiance: float, temperature: float | None) -> None:
        """Note that an array was not swept, for want of light."""
        array = self.site.arrays[name]
        detail = f"Not swept: {irradiance:.0f} W/m² is below the minimum of {array.min_irradiance:g}."
        diagnosis = Diagnosis(
            "curve", "inconclusive", "low_irradiance", detail, irradiance=irradiance, temperature=temperature
        )
        with self._lock:
            self._conclude(array, moment, Examination(diagnosis), None)

    def take_answer(self, device: str, moment: Moment, silence: str | None) -> None:
        """Note that a device answered, or in `silence` why it did not."""
        with self._lock:
            trouble = offline_notice(device, silence) if silence else None
            self._commit(self._rules.testify(presence_witness(device), moment, trouble))

    def take_soundness(self, request: Request, moment: Moment, flaw: str | None) -> None:
        """Note that a device that is online met a request, or in `flaw` why it did not."""
        with self._lock:
            trouble = sensor_notice(None, request.device, flaw) if flaw else None
            self._commit(self._rules.testify(request_witness(request), moment, trouble))

    def doubts_irradiance(self, name: str) -> bool:
        """Say whether the array has lately contradicted its irradiance sensor."""
        with self._lock:
            return self._rules.latch(self._witnesses.of(self.site.arrays[name], "irradiance")).troubled

    def was_dozing(self, device: str) -> bool:
        """Say whether an inverter had next to nothing to do when it last answered, even before a restart."""
        return device in self._dozing

    def set_dozing(self, device: str, dozing: bool) -> None:
        with self._lock:
            if dozing != (device in self._dozing):
                self._dozing ^= {device}
                self._documents.put("dozing", device, dozing or None)
                self._commit([])

    def carry_out(self, command: Command, time: datetime) -> str:
        """Acknowledge, shelve or unshelve, and say what was done; or raise CommandError."""
        with self._lock:
            subjects = [*self.site.arrays, *self.site.devices]
            if command.subject not in subjects and not self._book.alarms(command.subject):
                name = command.subject
                raise CommandError(f"there is no array or device {name!r}; {suggestion(name, subjects)}")
            self._commit(self._book.expire(time))
            changes, sentence = self._book.carry_out(command, time)
            self._commit(changes)
            return sentence

    def expire_shelves(self, time: datetime) -> None:
        with self._lock:
            self._commit(self._book.expire(time))

    def has_baseline(self, name: str) -> bool:
        return name in self._examiners and self._examiners[name].baseline is not None

    def refresh_baselines(self) -> list[str]:
        """Take up the baselines learnt or forgotten since the last call, and return their arrays."""
        with self._lock:
            known, self._baseline_versions = self._baseline_versions, self._store.baseline_versions()
            if known == self._baseline_versions:
                return []
            changed = [
                name for name in self._examiners if known.get(name) != self._baseline_versions.get(name)
            ]
            for name in changed:
                try:
                    self._examiners[name] = self._new_examiner(self.site.arrays[name])
                except ModelError as error:
                    # The model's file has been spoilt since it was loaded; the loaded one still serves.
                    log.error("baseline_unusable", array=name, cause=str(error))
            return changed

    def _new_examiner(self, array: ArraySettings) -> Examiner:
        return Examiner(array, self._baseline(array), self._stuck.get(array.name, {}))

    def _baseline(self, array: ArraySettings) -> Baseline | None:
        return stored_baseline(
            self._store, array, lambda cause: log.warning("baseline_unusable", array=array.name, cause=cause)
        )

    def _remember_stuck(self, name: str, readings: dict[Sensor, float]) -> None:
        if readings != self._stuck.get(name, {}):
            self._stuck[name] = readings
            self._documents.put("stuck", name, _Stuck(readings) if readings else None)

    def _conclude(
        self, array: ArraySettings, moment: Moment, examination: Examination, measurement: Measurement | None
    ) -> None:
        diagnosis = examination.diagnosis
        changes = self._book.expire(moment.time)
        for sensor, doubt in examination.doubts.items():
            trouble = None
            if doubt:
                self._witnesses.note_doubt(array, sensor, getattr(measurement, sensor))
                trouble = _doubt_notice(array, sensor, doubt)
            changes += self._rules.testify(self._witnesses.of(array, sensor), moment, trouble)
        changes += self._rules.observe(array, moment, diagnosis, examination.counts)
        if self._repeats_idleness(array.name, diagnosis) and not changes:
            self._commit([])
            return
        verdict = Verdict.of(self.site.name, array.name, moment.time, diagnosis)
        self._commit(changes, verdict, measurement)
        self._on_verdict(verdict)

    def _repeats_idleness(self, name: str, diagnosis: Diagnosis) -> bool:
        key = name, diagnosis.source
        reason, count = self._idle.get(key, (None, 0))
        idle = diagnosis.reason in ("low_irradiance", "not_tracking")
        count = (count + 1) % self._idle_stride if idle and diagnosis.reason == reason else 0
        self._idle[key] = diagnosis.reason, count
        return count > 0

    def _commit(
        self,
        changes: list[AlarmChange],
        verdict: Verdict | None = None,
        measurement: Measurement | None = None,
    ) -> None:
        states = self._documents.take_changes()
        if changes or states or verdict:
            for event in self._store.record(verdict, measurement, changes, states):
                self._on_event(event)


def _doubt_notice(array: ArraySettings, sensor: Sensor, doubt: str) -> Notice:
    device = array.meters.get(sensor)
    return sensor_notice(sensor, device, doubt, array.name if device else None)
