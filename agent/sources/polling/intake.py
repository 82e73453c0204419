"""Takes the sweeps of a tracer that delivers them unasked, in a folder or on a broker, to the pipeline."""

import asyncio
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING

import structlog

from agent.config import settings
from agent.config.settings import ArraySettings, DeviceRef, Site
from agent.pipeline import Pipeline
from agent.sources.polling.cycle import FRESH, PATIENCE, Counters
from agent.sources.polling.devices import LOG_PAUSE, Devices, traced_by
from agent.system.clock import Clock
from drivers.deliveries import Delivery
from drivers.files.records import DataFileError, Record
from drivers.readings import Reading
from drivers.station import calibrated
from models.evidence.timing import DAY, Moment
from models.kinds import Sensor

if TYPE_CHECKING:
    from agent.sources.files import Recording

_LOOK_PERIOD = 1.0  # s
_SAME_WEATHER = 120.0  # s between a sweep and the reading of a meter that may stand for its weather
_LONGEST_ROUND = 120.0  # s for which a single round waits on a file that does not stop changing

log = structlog.get_logger()


class Intake:
    """Serves all arrays of one device. It runs on the event loop, and the device on its own thread."""

    def __init__(
        self, site: Site, device: str, devices: Devices, pipeline: Pipeline, clock: Clock, counters: Counters
    ) -> None:
        self._site = site
        self._device = device
        self._arrays = {array.name: array for array in traced_by(site, device)}
        self._devices = devices
        self._pipeline = pipeline
        self._clock = clock
        self._counters = counters
        self._now = asyncio.get_running_loop().time
        self._doubted_at = -math.inf

    async def run(self) -> None:
        while True:
            delivery = await self._take_next()
            await asyncio.sleep(0 if delivery.taken else _LOOK_PERIOD)

    async def once(self) -> None:
        """Take what is there or on its way."""
        deadline = self._now() + _LONGEST_ROUND
        while (delivery := await self._take_next()).taken or (delivery.more and self._now() < deadline):
            await asyncio.sleep(0 if delivery.taken else _LOOK_PERIOD / 4)

    async def _take_next(self) -> Delivery:
        delivery = await asyncio.shield(self._devices.ask(settings.collection(self._device), self._now()))
        if not isinstance(delivery, Delivery):
            return Delivery()
        if not delivery.is_empty:
            try:
                await self._take(delivery)
            except Exception:
                # A bug met by one sweep must not hold up those behind it.
                log.exception("cycle_failed", device=self._device)
            delivery.taken = True
            self._counters.cycles += 1
        return delivery

    async def _take(self, delivery: Delivery) -> None:
        problems = [delivery.problem] if delivery.problem else []
        placed = []
        for record in delivery.sweeps:
            try:
                placed.append((self._array_of(record), record))
            except DataFileError as error:
                problems.append(str(error))
        if placed:
            await self._judge(placed, delivery.age)
        for problem in problems:
            log.warning("passed_over", device=self._device, cause=problem)
        # Several in a row that are of no use at all raise the device's `sensor_fault`.
        flaw = None if placed else problems[0]
        self._pipeline.take_answer(settings.sweep(DeviceRef(self._device)), self._clock.moment(), flaw, None)

    def _recordings(self, records: Sequence[Record]) -> Iterator["Recording"]:
        from agent.sources.files import FileDefaults, recordings  # most daemons are spared the file reader

        return recordings(records, self._site, FileDefaults(), lambda _: None)

    async def _judge(self, placed: Sequence[tuple[ArraySettings, Record]], age: float) -> None:
        """Judge one moment's sweeps with no wait between them, so that a stop cannot part them."""
        now = self._clock.moment()
        moment = self._moment_of(placed[0][1], age, now)
        age = now.seconds - moment.seconds
        records = await asyncio.gather(*(self._with_weather(array, each, age) for array, each in placed))
        for each in self._recordings(records):
            measurement, record = replace(each.measurement, seconds=moment.seconds), each.record
            self._pipeline.take(each.array.name, moment, measurement, curve=record.curve, file=record.file)

    def _array_of(self, record: Record) -> ArraySettings:
        """Return the array that a sweep is of, or raise DataFileError."""
        if not record.array:
            if len(self._arrays) > 1:
                names = ", ".join(self._arrays)
                raise DataFileError(
                    f"{record.place}: it names no array, and this tracer has several: {names}"
                )
            return next(iter(self._arrays.values()))
        (found,) = self._recordings([record])
        if found.array.name not in self._arrays:
            raise DataFileError(f'{record.place}: array {found.array.name} lacks tracer = "{self._device}"')
        return found.array

    def _moment_of(self, record: Record, age: float, now: Moment) -> Moment:
        """Return when a sweep was made: by its own account, or else when it was written or came."""
        time = now.time - timedelta(seconds=age)
        ahead = (record.time - now.time).total_seconds() if record.time else 0.0
        if ahead > _SAME_WEATHER:
            self._doubt(f"{record.place}: its time lies {ahead / 60:.0f} min ahead")
        if record.time and ahead < DAY:
            time = record.time.astimezone(now.time.tzinfo)
        # Both clocks are set back alike, or the pipeline would think that the wall clock had been changed.
        return Moment(time, now.seconds + (time - now.time).total_seconds())

    async def _with_weather(self, array: ArraySettings, record: Record, age: float) -> Record:
        """Name the array, and fill in from its meters what the sweep does not say of the weather."""
        settings = self._site.devices[self._device].settings
        own = calibrated(Reading(record.irradiance, record.temperature), settings)
        lacking = [sensor for sensor in array.meters if getattr(own, sensor) is None]
        if lacking and abs(age) > _SAME_WEATHER:
            self._doubt(f"{record.place}: its time is {abs(age) / 60:.0f} min from now, so no meter is used")
        elif lacking:
            own = replace(own, **await self._metered(array, lacking))  # type: ignore[arg-type]
        return replace(record, array=array.name, irradiance=own.irradiance, temperature=own.temperature)

    async def _metered(self, array: ArraySettings, sensors: Sequence[Sensor]) -> dict[Sensor, float | None]:
        asked = {
            sensor: self._devices.ask(settings.reading(getattr(array, sensor)), self._now() - FRESH)
            for sensor in sensors
        }
        await asyncio.wait(asked.values(), timeout=PATIENCE)
        return {sensor: getattr(task.result(), sensor, None) for sensor, task in asked.items() if task.done()}

    def _doubt(self, cause: str) -> None:
        if self._now() - self._doubted_at >= LOG_PAUSE:
            self._doubted_at = self._now()
            advice = "If the sweep is new, check the tracer's clock and the timezone."
            log.warning("sweep_time_off", device=self._device, cause=cause, advice=advice)
