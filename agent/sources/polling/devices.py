"""The devices as the event loop sees them: a thread for each bus, and each outcome told to the alarms."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeAlias

import structlog

from agent.config.requests import Request
from agent.config.settings import Site
from agent.messages.health import DeviceState
from agent.pipeline import Pipeline
from agent.sources.polling.sleep import SleepWatch
from agent.system.clock import Clock
from agent.system.errors import JobError
from agent.system.output import remark
from drivers.failures import RestingError
from drivers.readings import DeviceError, NotReadyError, OperatingPoint, Reading, SensorError, Sweep
from drivers.station import Station
from models.kinds import Sensor

Answer: TypeAlias = Reading | Sweep | OperatingPoint

ASLEEP = DeviceState(False, "asleep")
LOG_PAUSE = 3600.0  # s between two complaints about one device

log = structlog.get_logger()


@dataclass
class _Call:
    task: "asyncio.Task[Answer | None]"
    started: float = math.inf  # set by the bus's thread, when its turn comes


class Devices:
    def __init__(self, site: Site, station: Station, pipeline: Pipeline, clock: Clock) -> None:
        self.states = {name: DeviceState(None) for name in site.devices}
        self._loop = asyncio.get_running_loop()
        self._station = station
        self._pipeline = pipeline
        self._clock = clock
        self._sleep = SleepWatch(site, pipeline, clock)
        self._bus = {name: device.bus for name, device in site.devices.items()}
        self._threads = {bus: ThreadPoolExecutor(1, "bus") for bus in self._bus.values()}
        self._turns = {bus: asyncio.Lock() for bus in self._threads}
        self._busy_since: dict[str, float] = {}
        self._calls: dict[Request, _Call] = {}
        self._complained: dict[str, float] = {}
        self._awaiting_recovery: set[str] = set()
        self._needed: dict[str, set[Sensor]] = defaultdict(set)
        for array in site.arrays.values():
            for sensor, meter in array.meters.items():
                self._needed[meter].add(sensor)

    def ask(self, request: Request, not_before: float) -> "asyncio.Task[Answer | None]":
        """Return the answer to come, or None for a failure. A call begun since `not_before` is reused."""
        call = self._calls.get(request)
        if call is None or call.started < not_before:
            call = self._calls[request] = _Call(self._loop.create_task(self._perform(request)))
        return call.task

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
        await asyncio.gather(*(call.task for call in self._calls.values()))

    def close(self) -> None:
        for call in self._calls.values():
            call.task.cancel()
        self._station.interrupt()
        for thread in self._threads.values():
            thread.shutdown(cancel_futures=True)
        self._station.close()

    async def _perform(self, request: Request) -> Answer | None:
        name = request.device
        answer: Answer | None = None
        silence = flaw = None
        # A question put before dawn may time out after it.
        excused = self._sleep.excuses(name)
        try:
            answer = await self._loop.run_in_executor(self._threads[self._bus[name]], self._on_bus, request)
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
            self._note_silence(request, silence, excused)
        else:
            self._note_answer(request, answer, flaw)
        return answer

    def _on_bus(self, request: Request) -> Answer:
        bus = self._bus[request.device]
        self._calls[request].started = self._busy_since[bus] = self._loop.time()
        try:
            if request.what == "read":
                return self._station.read(request.device)
            if request.what == "sweep":
                return self._station.sweep(request.device, request.channel)
            return self._station.operating_point(request.device, request.channel)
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

    def _note_answer(self, request: Request, answer: Answer | None, flaw: str | None) -> None:
        name, now, moment = request.device, self._loop.time(), self._clock.moment()
        self._pipeline.take_answer(request, moment, flaw, self._sleep.is_busy(request, answer))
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
