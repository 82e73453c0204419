"""The devices as the event loop sees them: a thread for each bus, and each outcome told to the alarms."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import structlog

from agent.config.settings import ArraySettings, Request, Site, point
from agent.messages.health import ASLEEP, DeviceState
from agent.pipeline import Pipeline
from agent.sources.placement import Placement
from agent.system.clock import Clock
from agent.system.errors import JobError
from agent.system.output import remark
from drivers.deliveries import Delivery
from drivers.failures import RestingError
from drivers.files.options import ReadOptions
from drivers.files.records import Record
from drivers.inverters.inputs import Poll, point_of
from drivers.readings import DeviceError, NotReadyError, OperatingPoint, Reading, SensorError, Sweep
from drivers.station import Station
from models.kinds import Sensor

WAKING_LIGHT = 100.0  # W/m²; every inverter is up by then
_DUSK_CURRENT = 0.1  # of the array's rated current; an inverter goes to sleep from less
# Dusk takes time. An input that carried this share of its rated current so few seconds ago was stopped.
_DAY_CURRENT, _FADING = 0.25, 1200.0
_HIGH_SUN = 20.0  # degrees of elevation, at which no sky is dark enough for sleep
_LONGEST_NIGHT = 20 * 3600.0  # s; a dull midwinter day wakes an inverter for four hours

DeviceAnswer: TypeAlias = Reading | Sweep | OperatingPoint | Delivery

LOG_PAUSE = 3600.0  # s between two complaints about one device

_MOST_REMARKS = 100

log = structlog.get_logger()


class _SleepWatch:
    """Tells an inverter that sleeps at night from one that has failed.

    It goes by the site's irradiance sensors. Without one, an inverter that faded out may sleep a night.
    """

    def __init__(self, site: Site, pipeline: Pipeline, clock: Clock) -> None:
        self._pipeline = pipeline
        self._clock = clock
        self._location = site.location
        self._at_work: dict[Request, float] = {}  # s; when each input last carried a day's current
        self._sleepers = {name for name, device in site.devices.items() if device.sleeps}
        self._sensors: dict[str, set[str]] = {}  # of each device's arrays
        self._rated_current: dict[Request, float] = {}
        for array in site.arrays.values():
            for use in (array.tracer, array.inverter):
                if use and array.irradiance:
                    self._sensors.setdefault(use.name, set()).add(array.irradiance.name)
            if array.inverter:
                self._rated_current[point(array.inverter)] = array.rated_current
        self._inverters = {request.device for request in self._rated_current}
        self._light: dict[str, float] = {}  # by sensor, while it answers

    def note_light(self, sensor: str, irradiance: float | None) -> None:
        # An inverter's own sensor goes off with it.
        if irradiance is None or sensor in self._sleepers:
            self._light.pop(sensor, None)
        else:
            self._light[sensor] = irradiance

    def is_busy(self, request: Request, answer: object) -> bool | None:
        """Say whether an input carries too much for its inverter to go to sleep; None for other answers."""
        if not isinstance(answer, OperatingPoint) or request.device not in self._sleepers:
            return None
        share, now = answer.current / self._rated_current[request], self._clock.moment().seconds
        if share > _DAY_CURRENT:
            self._at_work[request] = now
        return share > _DUSK_CURRENT or now - self._at_work.get(request, -math.inf) < _FADING

    def excuses(self, device: str) -> bool:
        """Say whether it is normal for this device to be silent now."""
        if device not in self._sleepers:
            return False
        own = [self._light[sensor] for sensor in self._sensors.get(device, ()) if sensor in self._light]
        if light := own or list(self._light.values()):
            return max(light) < WAKING_LIGHT
        now = self._clock.moment()
        if self._location and self._location.elevation(now.time.timestamp()) > _HIGH_SUN:
            return False
        faded_out, silent_for = self._pipeline.silence_of(device, now)
        return (faded_out or device not in self._inverters) and silent_for < _LONGEST_NIGHT


def traced_by(site: Site, device: str) -> list[ArraySettings]:
    return [array for array in site.arrays.values() if array.tracer and array.tracer.name == device]


class _DroppedFiles:
    """Reads a file from a tracer's folder as `replay` would. It is used on the device's own thread."""

    def __init__(self, site: Site, device: str) -> None:
        self._site = site
        self._device = device
        self._has_own_zone = "timezone" in site.devices[device].settings.model_fields_set
        arrays = traced_by(site, device)
        self._only = arrays[0] if len(arrays) == 1 else None
        self._told: set[str] = set()

    def read(self, path: Path, options: ReadOptions) -> Iterator[Record]:
        from drivers.files.reader import read_records  # most daemons read no files, and are spared it

        if self._site.timezone and not self._has_own_zone:
            options = replace(options, timezone=self._site.timezone)
        placement = Placement(self._site, self._only, True, self._remark)
        return read_records([path], options, warn=self._remark, assign=placement)

    def _remark(self, sentence: str) -> None:
        """Log how a file was read, unless the same was said of an earlier one."""
        cause = sentence.partition(": ")[2]
        if cause not in self._told and "had no effect" not in sentence and len(self._told) < _MOST_REMARKS:
            self._told.add(cause)
            log.info("file_remark", device=self._device, cause=sentence)


@dataclass
class _Call:
    """One use of a bus. The requests for all inputs of an inverter share it, and so are of one moment."""

    excused: bool  # whether silence was normal when it was asked for: it may time out after dawn
    result: "asyncio.Task[DeviceAnswer | Poll]" = field(init=False)
    started: float = math.inf  # set by the bus's thread, when its turn comes
    tasks: dict[Request, "asyncio.Task[DeviceAnswer | None]"] = field(default_factory=dict)


class Devices:
    """Asks the devices, and keeps each one's state."""

    def __init__(self, site: Site, station: Station, pipeline: Pipeline, clock: Clock) -> None:
        self.states = {name: DeviceState(None) for name in site.devices}
        self._loop = asyncio.get_running_loop()
        self._station = station
        self._pipeline = pipeline
        self._clock = clock
        self._sleep = _SleepWatch(site, pipeline, clock)
        self._files = {
            name: _DroppedFiles(site, name) for name, each in site.devices.items() if each.delivers
        }
        self._bus = {name: device.bus for name, device in site.devices.items()}
        self._threads = {bus: ThreadPoolExecutor(1, "bus") for bus in self._bus.values()}
        self._turns = {bus: asyncio.Lock() for bus in self._threads}
        self._busy_since: dict[str, float] = {}
        self._calls: dict[Request, _Call] = {}
        self._complained: dict[str, float] = {}
        self._awaiting_recovery: set[str] = set()
        self._needed: dict[str, set[Sensor]] = defaultdict(set)
        self._inputs: dict[str, dict[str | None, None]] = defaultdict(dict)  # of each inverter, in order
        for array in site.arrays.values():
            if array.inverter:
                self._inputs[array.inverter.name][array.inverter.channel] = None
            for sensor, meter in array.meters.items():
                self._needed[meter].add(sensor)

    def ask(self, request: Request, not_before: float) -> "asyncio.Task[DeviceAnswer | None]":
        """Return the answer to come, or None for a failure. A call begun since `not_before` is reused."""
        shared = replace(request, channel=None) if request.what == "point" else request
        call = self._calls.get(shared)
        if call is None or call.started < not_before:
            call = self._calls[shared] = _Call(self._sleep.excuses(request.device))
            call.result = self._loop.create_task(self._use_bus(shared, call))
        if request not in call.tasks:
            call.tasks[request] = self._loop.create_task(self._perform(request, call))
        return call.tasks[request]

    def failing(self, device: str) -> bool:
        return self.states[device].online is False

    def turn(self, tracer: str) -> asyncio.Lock:
        """Return the lock that lets one sweep at a time onto the tracer's bus, with readings in between."""
        return self._turns[self._bus[tracer]]

    def longest_call(self) -> float:
        """Return for how many seconds the slowest bus has been in one call."""
        return self._loop.time() - min(self._busy_since.copy().values(), default=self._loop.time())

    async def settle(self) -> None:
        """Wait for the answers that are still to come."""
        await asyncio.gather(*(task for call in self._calls.values() for task in call.tasks.values()))

    def close(self) -> None:
        for call in self._calls.values():
            call.result.cancel()
            for task in call.tasks.values():
                task.cancel()
        self._station.interrupt()
        for thread in self._threads.values():
            thread.shutdown(cancel_futures=True)
        self._station.close()

    async def _perform(self, request: Request, call: _Call) -> DeviceAnswer | None:
        name = request.device
        answer: DeviceAnswer | None = None
        silence = flaw = None
        try:
            result = await call.result
            answer = point_of(result, request.channel) if isinstance(result, dict) else result
        except RestingError:
            return None  # no evidence: it may be back already
        except NotReadyError as error:
            log.debug("device_not_ready", device=name, cause=str(error))
        except SensorError as error:
            flaw = str(error)
        except DeviceError as error:
            silence = str(error) or "no answer"
        if request.what == "read":
            self._sleep.note_light(name, answer.irradiance if isinstance(answer, Reading) else None)
        if isinstance(answer, Reading) and (
            void := [s for s in self._needed[name] if getattr(answer, s) is None]
        ):
            flaw = answer.flaw or f"it gives no {void[0]}"
        if silence:
            self._note_silence(request, silence, call.excused)
        else:
            self._note_answer(request, answer, flaw)
        return answer

    async def _use_bus(self, request: Request, call: _Call) -> DeviceAnswer | Poll:
        thread = self._threads[self._bus[request.device]]
        return await self._loop.run_in_executor(thread, partial(self._on_bus, call), request)

    def _on_bus(self, call: _Call, request: Request) -> DeviceAnswer | Poll:
        bus = self._bus[request.device]
        call.started = self._busy_since[bus] = self._loop.time()
        try:
            if request.what == "read":
                return self._station.read(request.device)
            if request.what == "collect":
                return self._station.collect(request.device, self._files[request.device].read)
            if request.what == "sweep":
                return self._station.sweep(request.device, request.channel)
            return self._station.operating_points(request.device, list(self._inputs[request.device]))
        finally:
            del self._busy_since[bus]

    def _note_silence(self, request: Request, cause: str, excused: bool) -> None:
        name, now, moment = request.device, self._loop.time(), self._clock.moment()
        if excused or self._sleep.excuses(name):
            self.states[name] = ASLEEP
            self._pipeline.take_silence(request, moment, None)
            return
        self._pipeline.take_silence(request, moment, cause)
        if self.states[name].online is not False or self.states[name] == ASLEEP:
            self.states[name] = DeviceState(False, cause)
            self._complain(name, cause, now)

    def _note_answer(self, request: Request, answer: DeviceAnswer | None, flaw: str | None) -> None:
        name, now, moment = request.device, self._loop.time(), self._clock.moment()
        point = answer if isinstance(answer, OperatingPoint) else None
        self._pipeline.take_answer(request, moment, flaw, self._sleep.is_busy(request, answer), point)
        old = self.states[name]
        # The first cause stands, since a changing one would be stored and published at every poll.
        if not (old.online and old.detail and flaw):
            self.states[name] = DeviceState(True, flaw)
            if flaw:
                self._complain(name, flaw, now)
        if not flaw and name in self._awaiting_recovery:
            self._awaiting_recovery.remove(name)
            log.info("device_recovered", device=name)

    def _complain(self, device: str, cause: str, now: float) -> None:
        if now - self._complained.get(device, -math.inf) >= LOG_PAUSE:
            self._complained[device] = now
            self._awaiting_recovery.add(device)
            log.warning("device_failed", device=device, cause=cause)


def judge_round(states: Mapping[str, DeviceState], unmeasured: set[str]) -> None:
    """After a single round, fail if a device did, and otherwise name the arrays that gave nothing."""
    failures = [
        f"device {name}: {state.detail}" for name, state in states.items() if state.detail and state != ASLEEP
    ]
    if failures:
        raise JobError("\n".join([*failures, "`ivwatch probe` names the likely cause"]))
    for name in sorted(unmeasured):
        remark(f"{name} gave no measurement: its device is asleep, or will not sweep now.")
