"""One array's round of its devices, and the schedule on which it is made."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import structlog

from agent.config import settings
from agent.config.settings import ArraySettings, Request
from agent.pipeline import Pipeline
from agent.sources.polling.devices import DeviceAnswer, Devices
from agent.sources.polling.gathering import Gatherer, Scans
from agent.system.clock import Clock
from drivers.readings import OperatingPoint, Reading, Sweep
from models.diagnosis.types import Measurement

FRESH = 1.0  # s for which one reading serves every array
PATIENCE = 30.0  # s to wait for a meter
_BRIEF = 0.3  # s to wait for one that is known to be failing, or while others wait for the tracer's bus

log = structlog.get_logger()


@dataclass
class Counters:
    cycles: int = 0
    missed_cycles: int = 0  # whose time passed while an earlier one was still running


@dataclass
class _Job:
    action: Callable[[], Awaitable[None]]
    period: float
    due: float


class Cycle:
    """Runs on the event loop, which hands each question to its bus and so waits on no device."""

    def __init__(
        self,
        array: ArraySettings,
        gatherer: Gatherer,
        scans: Scans,
        devices: Devices,
        pipeline: Pipeline,
        clock: Clock,
        counters: Counters,
    ) -> None:
        self._array = array
        self._gatherer = gatherer
        self._scans = scans
        self._devices = devices
        self._pipeline = pipeline
        self._clock = clock
        self._counters = counters
        self._now = asyncio.get_running_loop().time
        self._urged = asyncio.Event()
        self._forced = False
        self._last_error: str | None = None
        # The point comes first, since a sweep throws the tracker off.
        self._jobs = [_Job(self._take_point, array.point_interval, self._now())] if array.inverter else []
        self._jobs += [_Job(self._take_sweep, array.interval, self._now())] if array.tracer else []
        self._fresh = min(FRESH, *(job.period / 4 for job in self._jobs))

    def urge(self) -> None:
        """Have a round made now, whatever the schedule and the light."""
        self._urged.set()

    async def once(self) -> None:
        for job in self._jobs:
            await self._do(job)

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(job.due for job in self._jobs)):
                    await self._urged.wait()
            if self._urged.is_set():
                self._urged.clear()
                self._forced = True
                await self.once()
                self._forced = False
            # The loop may wake a hair early.
            for job in [job for job in self._jobs if job.due <= self._now() + 1e-6]:
                await self._do(job)
                # Times stay on the grid that they began on, and those that have passed are not made up for.
                missed = max(0, math.floor((self._now() - job.due) / job.period))
                job.due += (1 + missed) * job.period
                self._counters.missed_cycles += missed

    async def _do(self, job: _Job) -> None:
        try:
            await job.action()
        except Exception as error:
            # A bug met by one measurement must not end the watch on its array, nor fill the log.
            if repr(error) != self._last_error:
                self._last_error = repr(error)
                log.exception("cycle_failed", array=self._array.name)
        self._counters.cycles += 1

    async def _take_point(self) -> None:
        array = self._array
        assert array.inverter
        with self._gatherer.reading(not self._devices.failing(array.inverter.name)):
            weather = await self._weather()
            point = await asyncio.shield(
                self._devices.ask(settings.point(array.inverter), self._now() - self._fresh)
            )
            if isinstance(point, OperatingPoint):
                self._gatherer.add(array.name, point, weather, array.point_interval)

    async def _take_sweep(self) -> None:
        with self._scans.sweeping(self._array):
            await self._sweep()

    async def _sweep(self) -> None:
        array = self._array
        assert array.tracer
        before = await self._weather()
        now = self._clock.moment()
        if not self._forced and self._pipeline.skips_sweep(
            array.name, now, before.irradiance, before.temperature
        ):
            return

        queued = self._now()
        async with self._devices.turn(array.tracer.name):
            if self._now() - queued > self._fresh:
                before = _filled(await self._weather(_BRIEF), before)
            sweep = await asyncio.shield(self._devices.ask(settings.sweep(array.tracer), self._now()))
            if not isinstance(sweep, Sweep):
                return
            moment, swept = self._clock.moment(), self._now()
            meters = [settings.reading(array.irradiance)] if array.irradiance else []
            # Asked before the turn is given up, so that on a shared bus it precedes the next sweep.
            for request in meters:
                self._devices.ask(request, swept)
        after = await self._answers(meters, swept, PATIENCE)

        ends = [each.irradiance for each in (before, *after) if isinstance(each, Reading)]
        light = [value for value in ends if value is not None]
        weather = _filled(
            Reading(sum(light) / len(light) if light else None, before.temperature), sweep.weather
        )
        measurement = Measurement(
            sweep.voltage,
            sweep.current,
            weather.irradiance,
            weather.temperature,
            (min(light), max(light)) if len(light) > 1 else None,
            sweep.flaw,
            seconds=moment.seconds,
        )
        self._pipeline.take(array.name, moment, await self._scans.with_sisters(array, measurement, swept))

    async def _weather(self, patience: float = PATIENCE) -> Reading:
        uses = (self._array.irradiance, self._array.temperature)
        wanted = [settings.reading(use) for use in uses if use]
        answers = dict(
            zip(wanted, await self._answers(wanted, self._now() - self._fresh, patience), strict=True)
        )
        light, heat = (answers[settings.reading(use)] if use else None for use in uses)
        return Reading(
            light.irradiance if isinstance(light, Reading) else None,
            heat.temperature if isinstance(heat, Reading) else None,
        )

    async def _answers(
        self, wanted: Sequence[Request], not_before: float, patience: float
    ) -> list[DeviceAnswer | None]:
        """Ask all at once, and go on without those that take too long."""
        tasks, started = [self._devices.ask(each, not_before) for each in wanted], self._now()
        for request, task in zip(wanted, tasks, strict=True):
            if not task.done():
                limit = min(_BRIEF, self._fresh) if self._devices.failing(request.device) else patience
                await asyncio.wait([task], timeout=max(0.0, started + limit - self._now()))
        return [task.result() if task.done() else None for task in tasks]


def _filled(reading: Reading, fallback: Reading) -> Reading:
    return Reading(
        fallback.irradiance if reading.irradiance is None else reading.irradiance,
        fallback.temperature if reading.temperature is None else reading.temperature,
    )
