"""The one path of `run`, `replay` and `demo`: measurement, diagnosis, evidence, alarm event, store."""

import threading
from collections.abc import Callable, Collection
from datetime import datetime

import structlog

from agent.alarms import rules, storage
from agent.alarms.alarm import STORAGE_FAULT, Alarm
from agent.alarms.book import AlarmBook
from agent.alarms.clock import WallClock
from agent.alarms.commands import obey
from agent.alarms.devices import ANSWERS, DeviceMemory, DeviceRules, state_check
from agent.config.requests import Request, requests_of
from agent.config.settings import ArraySettings, Site
from agent.history.baselines import stored_baseline
from agent.messages.command import Command
from agent.messages.event import AlarmChange, AlarmEvent
from agent.messages.verdict import IDLE_REASONS, Verdict
from agent.store.batch import Batch
from agent.store.documents import Documents
from agent.store.store import Store
from drivers.readings import OperatingPoint
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.onnx_model import ModelError
from models.diagnosis.types import Diagnosis, Measurement, Source
from models.evidence.memory import ArrayMemory
from models.evidence.monitor import Monitor
from models.evidence.timing import Moment
from models.kinds import SENSORS, Sensor
from models.values import replace

log = structlog.get_logger()


def _ignore(_: object) -> None:
    pass


class Pipeline:
    """Everything that happens to a measurement. Its methods may be called from any thread.

    All that it remembers is in its documents, which go into the same transaction as the events they cause.
    """

    def __init__(
        self,
        site: Site,
        store: Store,
        on_event: Callable[[AlarmEvent], None] = _ignore,
        on_verdict: Callable[[Verdict], None] = _ignore,
        idle_stride: int = 1,
        batch: Batch | None = None,
    ) -> None:
        """Of repeated verdicts that an array is dark or idle, one in `idle_stride` is kept.

        With a `batch`, verdicts wait in it for the next event, or for `save`.
        """
        self.site = site
        self._store, self._on_event, self._on_verdict = store, on_event, on_verdict
        self._idle_stride, self._batch = idle_stride, batch
        self._idle: dict[tuple[str, Source], tuple[str | None, int]] = {}
        # Held from a rule's decision to its record, so that events are numbered in the order they happened.
        self._lock = threading.Lock()
        self._documents = Documents(store.states())
        self._book = AlarmBook(self._documents.alarms)
        self._wall_clock = WallClock(self._book, self._documents.wall_clock)
        self._clock_offset: float | None = None
        self._baseline_versions = store.baseline_versions()
        self._diagnosers: dict[str, Diagnoser] = {}
        self._align_memories()

    def configure(self, site: Site, time: datetime) -> None:
        """Take on a site whole, and clear the alarms of what it lacks. On a ModelError nothing changes."""
        diagnosers = {name: self._new_diagnoser(array) for name, array in site.arrays.items() if array.polled}
        checks = {
            (request.device, request.name) for array in site.arrays.values() for request in requests_of(array)
        }
        checks |= {
            (each.device, state_check(each))
            for array in site.arrays.values()
            for each in requests_of(array)
            if each.what == "point"
        }
        checks |= {(device, ANSWERS) for device, _ in checks}

        polled = diagnosers.keys()

        def watched(alarm: Alarm) -> Alarm | None:
            if alarm.kind == STORAGE_FAULT:
                return alarm if alarm.subject == site.name else None
            if not alarm.holders:
                return alarm if alarm.subject in polled else None
            arrays = {name for array in site.arrays.values() for name in rules.may_hold(array, alarm.subject)}
            holders = tuple(
                name for name in alarm.holders if name in arrays or (alarm.subject, name) in checks
            )
            return replace(alarm, holders=holders) if holders else None

        with self._lock:
            self.site, self._diagnosers = site, diagnosers
            self._idle.clear()
            changes = self._book.retire(watched, {*site.arrays, *site.devices, site.name}, time)
            for name in self._documents.arrays.keys() - polled:
                del self._documents.arrays[name]
            for name, memory in list(self._documents.devices.items()):
                self._documents.devices[name] = memory.only(
                    {check for device, check in checks if device == name}
                )
                if name not in site.devices:
                    del self._documents.devices[name]
            self._align_memories()
            self._commit(changes, urgent=True)

    def take(
        self,
        name: str,
        moment: Moment,
        measurement: Measurement,
        measured: Collection[Sensor] = SENSORS,
        curve: str | None = None,
        file: str | None = None,
    ) -> Diagnosis:
        """Judge a measurement. `measured` are the sensors whose values were read and not merely assumed."""
        with self._lock:
            monitor, moment = self._monitor(name), self._continued(moment)
            if measurement.seconds is not None:
                measurement = replace(measurement, seconds=moment.seconds)
            found = monitor.take(measurement, moment, measured)
            self._record(name, monitor.memory, moment, found, measurement, curve, file)
            return found

    def skips_sweep(
        self, name: str, moment: Moment, irradiance: float | None, temperature: float | None
    ) -> bool:
        """Say whether it is too dark for a sweep that is due. If the sensor says so, that is the verdict."""
        with self._lock:
            array, monitor, moment = self.site.arrays[name], self._monitor(name), self._continued(moment)
            wanted = monitor.wants_sweep(irradiance, array.interval, moment.seconds)
            if wanted or irradiance is None or monitor.memory.trust("irradiance").wrong.troubled:
                self._documents.arrays[name] = monitor.memory
                return not wanted
            detail = f"Not swept: {irradiance:.0f} W/m² is below the minimum of {array.min_irradiance:g}."
            found = Diagnosis(
                "curve", "low_irradiance", detail, irradiance=irradiance, temperature=temperature
            )
            monitor.conclude(found, moment)
            self._record(name, monitor.memory, moment, found, None)
            return True

    def take_answer(
        self,
        request: Request,
        moment: Moment,
        flaw: str | None,
        busy: bool | None,
        point: OperatingPoint | None = None,
    ) -> None:
        """Note that a device answered; see DeviceRules.answered."""
        self._take_outcome(request, moment, lambda device: device.answered(flaw, busy, point))

    def take_silence(self, request: Request, moment: Moment, cause: str | None) -> None:
        """Note that a device did not answer; see DeviceRules.stayed_silent."""
        self._take_outcome(request, moment, lambda device: device.stayed_silent(cause))

    def silence_of(self, device: str, moment: Moment) -> tuple[bool, float]:
        """Return whether an inverter had faded out when it last answered, and its seconds of silence."""
        with self._lock:
            memory, now = self._documents.devices.get(device, DeviceMemory()), self._continued(moment).seconds
            return memory.faded_out, 0.0 if memory.silent_since is None else now - memory.silent_since

    def carry_out(self, command: Command, time: datetime) -> str:
        """Acknowledge, shelve or unshelve, and say what was done; or raise CommandError."""
        with self._lock:
            self._commit(self._book.expire(time))
            subjects = [*self.site.arrays, *self.site.devices, self.site.name]
            changes, sentence = obey(self._book, command, subjects, time)
            self._commit(changes)
            return sentence

    def tick(self, moment: Moment) -> None:
        """Do what no measurement brings about: follow the wall clock, end shelves, and watch the store."""
        with self._lock:
            book, store, site = self._book, self._store, self.site.name
            self._wall_clock.read(moment, store.synchronised())
            if store.lost and storage.is_acknowledged(book, site, store.lost):
                store.forget_loss()
            changes = book.expire(moment.time)
            self._commit(changes + storage.follow_storage(book, site, store.problem, store.lost, moment.time))

    def save(self) -> None:
        """Store what has only moved on with the time, and so was waiting for the next transaction."""
        with self._lock:
            self._commit([], urgent=True)

    def has_baseline(self, name: str) -> bool:
        return name in self._diagnosers and self._diagnosers[name].baseline is not None

    def refresh_baselines(self) -> list[str]:
        """Take up the baselines learnt or forgotten since the last call, and return their arrays."""
        with self._lock:
            known, self._baseline_versions = self._baseline_versions, self._store.baseline_versions()
            changed = [
                name for name in self._diagnosers if known.get(name) != self._baseline_versions.get(name)
            ]
            for name in changed:
                try:
                    self._diagnosers[name] = self._new_diagnoser(self.site.arrays[name])
                except ModelError as error:
                    # The model's file has been spoilt since it was loaded; the loaded one still serves.
                    log.error("baseline_unusable", array=name, cause=str(error))
            return changed

    def _new_diagnoser(self, array: ArraySettings) -> Diagnoser:
        baseline = stored_baseline(
            self._store, array, lambda cause: log.warning("baseline_unusable", array=array.name, cause=cause)
        )
        return array.diagnoser(baseline)

    def _monitor(self, name: str) -> Monitor:
        if name not in self._diagnosers:
            self._diagnosers[name] = self._new_diagnoser(self.site.arrays[name])
        array, memory = self.site.arrays[name], self._documents.arrays.get(name)
        has_tracer = bool(array.tracer) if array.polled else None
        return Monitor(self._diagnosers[name], memory, self.site.alarms, self.site.location, has_tracer)

    def _align_memories(self) -> None:
        memories = self._documents.arrays
        for name in self.site.arrays:
            memory = rules.in_line_with(self._book, name, memories.get(name, ArrayMemory()))
            if name in memories or memory != ArrayMemory():
                memories[name] = memory

    def _continued(self, moment: Moment) -> Moment:
        """Put a moment on the memories' own clock, which never jumps and goes on across restarts."""
        self._wall_clock.follow(moment)
        if self._clock_offset is None:
            last = self._documents.clock.get("latest", Moment(moment.time, moment.time.timestamp()))
            stopped_for = max((moment.time - last.time).total_seconds(), 0.0)
            self._clock_offset = last.seconds + stopped_for - moment.seconds
        moment = self._documents.clock["latest"] = Moment(moment.time, moment.seconds + self._clock_offset)
        return moment

    def _take_outcome(self, request: Request, moment: Moment, note: Callable[[DeviceRules], None]) -> None:
        with self._lock:
            before = self._documents.devices.get(request.device, DeviceMemory())
            device = DeviceRules(self._book, before, request, self._continued(moment), self.site.alarms)
            note(device)
            if changed := device.memory != before:
                self._documents.devices[request.device] = device.memory
            self._commit(device.changes, urgent=changed)

    def _record(
        self,
        name: str,
        memory: ArrayMemory,
        moment: Moment,
        found: Diagnosis,
        measurement: Measurement | None,
        curve: str | None = None,
        file: str | None = None,
    ) -> None:
        array, memories = self.site.arrays[name], self._documents.arrays
        before, memories[name] = memories.get(name) or ArrayMemory(), memory
        changes = self._book.expire(moment.time)
        if memory.sensors is not before.sensors:
            changes += rules.follow_sensors(self._book, array, before, memories, moment.time)
        changes += rules.follow_array(self._book, array, before, memory, moment, self.site.alarms)
        if self._repeats_idleness(name, found) and not changes:
            doubts = any(before.trust(each).wrong != memory.trust(each).wrong for each in SENSORS)
            moved = before.history is not memory.history or before.outage.latch != memory.outage.latch
            self._commit([], urgent=doubts or moved)
            return
        if self._batch and not changes and self._batch.ignores(found):
            return
        verdict = Verdict.of(self.site.name, name, moment.time, found, curve, file)
        self._commit(changes, verdict, measurement)
        self._on_verdict(verdict)

    def _repeats_idleness(self, name: str, found: Diagnosis) -> bool:
        key = name, found.source
        reason, count = self._idle.get(key, (None, 0))
        idle = found.reason in IDLE_REASONS
        count = (count + 1) % self._idle_stride if idle and found.reason == reason else 0
        self._idle[key] = found.reason, count
        return count > 0

    def _commit(
        self,
        changes: list[AlarmChange],
        verdict: Verdict | None = None,
        measurement: Measurement | None = None,
        urgent: bool = False,
    ) -> None:
        """Write one transaction. To spare the card, a change of memory alone waits unless it is `urgent`."""
        if self._batch and verdict and not changes and self._batch.defers(verdict, measurement):
            return
        if changes or verdict or urgent or self._documents.alarms.changed:
            states, earlier = self._documents.take_changes(), self._batch.take() if self._batch else ()
            for event in self._store.record(verdict, measurement, changes, states, earlier):
                self._on_event(event)
