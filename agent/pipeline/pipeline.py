"""The way into the pipeline, for measurements, devices' answers and commands. It holds the lock and clock."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import UTC, date, datetime

import numpy as np
import structlog

from agent.alarms import rules, storage
from agent.alarms.alarm import STORAGE_FAULT, Alarm
from agent.alarms.book import AlarmBook
from agent.alarms.clock import WallClock
from agent.alarms.commands import obey
from agent.alarms.devices import ANSWERS, DeviceMemory, DeviceRules, state_check
from agent.config.settings import ArraySettings, Request, Site, requests_of
from agent.history.baselines import stored_baseline
from agent.history.energy import Accounts, day_period, noted_trend
from agent.messages.command import Command
from agent.messages.event import AlarmChange, AlarmEvent
from agent.messages.health import Trend
from agent.messages.verdict import Verdict
from agent.pipeline.points import PointBatch, PointPath, flags_of
from agent.pipeline.recorder import Recorder
from agent.store.documents import Documents
from agent.store.history import Batch, row_of
from agent.store.store import Store
from drivers.readings import OperatingPoint
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.onnx_model import ModelError
from models.diagnosis.types import Diagnosis, Measurement
from models.evidence.memory import ArrayMemory
from models.evidence.monitor import Monitor
from models.evidence.timing import Moment
from models.kinds import SENSORS, Sensor
from models.plant.points import Points
from models.plant.watch import PlantWatch
from models.values import replace

_NIGHT = 20.0  # W/m²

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
        on_verdict: Callable[[Verdict], None] | None = None,
        idle_stride: int = 1,
        batch: Batch | None = None,
    ) -> None:
        """Of repeated verdicts that an array is dark or idle, one in `idle_stride` is kept.

        With a `batch`, verdicts wait in it for the next event, or for `save`.
        """
        self.site = site
        self._store, self._batch = store, batch
        # Held from a rule's decision to its record, so that events are numbered in the order they happened.
        self._lock = threading.Lock()
        self._documents = Documents(store.states())
        self._recorder = Recorder(
            store,
            self._documents,
            lambda: self.watch.record.take_changes(),
            on_event,
            on_verdict,
            idle_stride,
            batch,
        )
        self._book = AlarmBook(self._documents.alarms)
        self._wall_clock = WallClock(self._book, self._documents.wall_clock)
        self._clock_offset: float | None = None
        self._baseline_versions = store.baseline_versions()
        self._diagnosers: dict[str, Diagnoser] = {}
        self._watched: Collection[str] | None = None
        self._take_former_names()
        self._align_memories()
        self._points = self._new_point_path()

    @property
    def watch(self) -> PlantWatch:
        """The plant model, for reading while nothing is being taken."""
        return self._points.watch

    def watch_only(self, names: Collection[str] | None) -> None:
        """Say which arrays are being read, so that the others do not count as absent. None is all."""
        self._watched = names
        numbers = self._points.watch.plant.numbers
        self._points.watched = {number for name, number in numbers.items() if names is None or name in names}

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
            self._recorder.forget_idleness()
            self._recorder.commit([], urgent=True)
            self._take_former_names()
            changes = self._book.retire(watched, {*site.arrays, *site.devices, site.name}, time)
            for name in self._documents.arrays.keys() - polled:
                del self._documents.arrays[name]
            # What was learnt of an array stays, for when it is watched again or takes a new name.
            for name in self._documents.plant.inputs.keys() - polled:
                self._documents.plant.inputs[name].conditions.clear()
            for name, memory in list(self._documents.devices.items()):
                self._documents.devices[name] = memory.only(
                    {check for device, check in checks if device == name}
                )
                if name not in site.devices:
                    del self._documents.devices[name]
            self._align_memories()
            self._points = self._new_point_path()
            self._recorder.commit(changes, urgent=True)

    def take(
        self,
        name: str,
        moment: Moment,
        measurement: Measurement,
        measured: Collection[Sensor] = SENSORS,
        curve: str | None = None,
        file: str | None = None,
    ) -> None:
        """Judge a measurement. `measured` are the sensors whose values were read and not merely assumed."""
        if measurement.source == "operating_point":
            flags = flags_of(
                measurement.tracking, measurement.limited, measurement.optimisers, bool(measurement.flaw)
            )
            where = self.watch.plant.numbers[name], moment.time.timestamp()
            values = measurement.voltage.item(), measurement.current.item()
            weather = measurement.irradiance, measurement.temperature
            point = Points.of_rows([(*where, *values, *weather, flags, None)])
            self.take_poll(PointBatch(point, [(file, curve)]), moment)
            return
        with self._lock:
            monitor, moment = self._monitor(name), self._continued(moment)
            if measurement.seconds is not None:
                measurement = replace(measurement, seconds=moment.seconds)
            before = monitor.memory
            found = monitor.take(measurement, moment, measured)
            read = measurement
            for sensor in set(SENSORS).difference(measured):
                read = read.without(sensor)
            gap = None if before.latest is None else moment.seconds - before.latest
            changes = self._points.take_sweep(name, moment, found, read, gap)
            self._points.end_changes(name, before, monitor.memory, moment.time)
            self._record(name, monitor.memory, moment, found, measurement, (file, curve), changes)

    def take_poll(self, readings: PointBatch, moment: Moment) -> None:
        """Judge the operating points that have just been read."""
        with self._lock:
            self._take_points(readings, self._continued(moment).seconds - moment.time.timestamp())

    def take_log(self, readings: PointBatch) -> Iterator[int]:
        """Judge recorded points on their own clock, and yield the count of each part that is done.

        Points that are no later than those which their array has had already only fill gaps in the record.
        """
        with self._lock:
            older = self.watch.is_older(readings.points)
            if older.any():
                self.watch.fill(readings.points[older])
                self._recorder.commit([], urgent=True)
                readings = readings[~older]
        time, start = readings.points.time, 0
        while start < len(time):
            stop = int(
                np.searchsorted(
                    time, time[min(start + (self._batch.size if self._batch else 1), len(time)) - 1], "right"
                )
            )
            with self._lock:
                first = Moment(datetime.fromtimestamp(time[start], UTC), float(time[start]))
                skew = self._continued(first).seconds - first.seconds
                self._take_points(readings[start:stop], skew)
            yield stop - start
            start = stop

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
            dark = Measurement(np.empty(0), np.empty(0), irradiance, temperature)
            # What the array gives in such light is not measured, but at night it is nothing.
            changes = self._points.take_sweep(name, moment, found, dark, None) if irradiance < _NIGHT else []
            self._record(name, monitor.memory, moment, found, None, earlier=changes)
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
        """Acknowledge, shelve, unshelve or accept, and say what was done; or raise CommandError."""
        with self._lock:
            self._recorder.commit(self._book.expire(time))
            subjects = [*self.site.arrays, *self.site.devices, self.site.name]
            changes, sentence = obey(self._book, self._documents, command, subjects, time)
            if command.action == "accept":
                self.watch.refresh()
            self._recorder.commit(changes)
            return sentence

    def tick(self, moment: Moment) -> None:
        """Do what no measurement brings about: follow the wall clock, end shelves, and watch the store."""
        with self._lock:
            book, store, site = self._book, self._store, self.site.name
            self._wall_clock.read(moment, store.synchronised())
            if store.lost and storage.is_acknowledged(book, site, store.lost):
                store.forget_loss()
            changes = book.expire(moment.time)
            self._recorder.commit(
                changes + storage.follow_storage(book, site, store.problem, store.lost, moment.time)
            )

    def save(self) -> None:
        """Store what has only moved on with the time, and so was waiting for the next transaction."""
        with self._lock:
            self._recorder.commit([], urgent=True)

    def publish_account(self, day: date) -> None:
        """Have the store hold the account of this day for the broker, if anything was measured then."""
        with self._lock:
            rows = Accounts(self.site, self.watch, day_period(day)).rows("day")
            if accounts := {row.array: row.encode() for row in rows}:
                self._store.set_accounts(accounts)

    def trend(self, name: str) -> Trend | None:
        with self._lock:
            return noted_trend(self._documents.plant.inputs.get(name))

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
            if changed:
                self._recorder.commit([], urgent=True)
                self._points = self._new_point_path()
            return changed

    def _new_point_path(self) -> PointPath:
        self._points = PointPath(self.site, self._store, self._documents, self._book, self._monitor)
        self.watch_only(self._watched)
        return self._points

    def _take_former_names(self) -> None:
        for name, array in self.site.arrays.items():
            if array.formerly and self._store.knows(array.formerly):
                self._book.rename(array.formerly, name)
                self._documents.rename(array.formerly, name)
                self._store.rename(array.formerly, name, self._documents.take_changes())
                self._diagnosers.pop(name, None)
                if array.polled:
                    self._diagnosers[name] = self._new_diagnoser(array)

    def _take_points(self, readings: PointBatch, skew: float) -> None:
        for part in self.watch.days_in(readings.points.time):
            rows, changes = self._points.take(readings[part], skew, self._recorder.worth_a_verdict)
            last = float(readings.points.time[part][-1])
            time = datetime.fromtimestamp(last, UTC)
            self._documents.clock["latest"] = Moment(time, last + skew)
            rows = rows if changes else self._recorder.without_repeats(rows)
            caused: list[tuple[int | None, AlarmChange]] = [
                *changes,
                *((None, each) for each in self._book.expire(time)),
            ]
            self._recorder.commit_all(rows, caused, measurements=part.stop - part.start)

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
            self._recorder.commit(device.changes, urgent=changed)

    def _record(
        self,
        name: str,
        memory: ArrayMemory,
        moment: Moment,
        found: Diagnosis,
        measurement: Measurement | None,
        origin: tuple[str | None, str | None] = (None, None),
        earlier: Sequence[AlarmChange] = (),
    ) -> None:
        """Finish a sweep. `origin` is its file and its name there; the changes `earlier` came before it."""
        array, memories = self.site.arrays[name], self._documents.arrays
        before, memories[name] = memories.get(name) or ArrayMemory(), memory
        changes = self._book.expire(moment.time)
        if memory.sensors is not before.sensors:
            changes += rules.follow_sensors(self._book, array, before, memories, moment.time)
        changes += rules.follow_array(self._book, array, before, memory, moment, self.site.alarms)
        caused = [*((None, each) for each in earlier), *((0, each) for each in changes)]
        if self._recorder.repeats_idleness(name, found.source, found.reason) and not caused:
            doubts = any(before.trust(each).wrong != memory.trust(each).wrong for each in SENSORS)
            self._recorder.commit([], urgent=doubts or before.outage.latch != memory.outage.latch)
        elif self._batch and self._batch.kept == "none" and not caused:
            self._recorder.commit_all([], [], measurements=1)
        else:
            verdict = Verdict.of(self.site.name, name, moment.time, found, origin[1], origin[0])
            self._recorder.commit_all(
                [row_of(verdict, measurement)], caused, measurements=1, verdicts=[verdict]
            )
