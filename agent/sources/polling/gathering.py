"""Brings together what the arrays' cycles measure at one moment.

A round's operating points go to the pipeline as one batch, and each sweep goes with its sisters' sweeps.
"""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import structlog

from agent.config.settings import ArraySettings
from agent.pipeline import Pipeline, PointBatch
from agent.pipeline.points import flags_of
from agent.system.clock import Clock
from drivers.readings import OperatingPoint, Reading
from models.diagnosis.sister_sweeps import ComparableSweep, expected_from
from models.diagnosis.sisters import SAME_MOMENT, family_of, is_same_light, sisters_at_once
from models.diagnosis.types import Measurement
from models.plant.points import Points

PATIENCE = 2.0  # s for which a point waits for those that are still being read

log = structlog.get_logger()


class Gatherer:
    """Collects a round's operating points on the event loop. It holds up no array's cycle."""

    def __init__(self, names: Sequence[str], pipeline: Pipeline, clock: Clock) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self._pipeline, self._clock = pipeline, clock
        self._loop = asyncio.get_running_loop()
        self._rows: dict[int, tuple[float | None, ...]] = {}
        self._reading = 0
        self._timer: asyncio.TimerHandle | None = None
        self._last_error: str | None = None

    @contextmanager
    def reading(self, worth_waiting: bool) -> Iterator[None]:
        """Have the batch wait while an array's point is read."""
        self._reading += worth_waiting
        try:
            yield
        finally:
            self._reading -= worth_waiting
            if not self._reading:
                self.flush()

    def add(self, name: str, point: OperatingPoint, weather: Reading, interval: float) -> None:
        if (number := self._numbers[name]) in self._rows:
            self.flush()
        flags = flags_of(point.tracking, point.limited or bool(point.fault), point.optimisers)
        self._rows[number] = point.voltage, point.current, weather.irradiance, weather.temperature, flags
        self._timer = self._timer or self._loop.call_later(min(PATIENCE, interval / 2), self.flush)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        rows, self._rows, self._timer = sorted(self._rows.items()), {}, None
        if not rows:
            return
        moment = self._clock.moment()
        points = Points.of_rows([(number, moment.time.timestamp(), *row, None) for number, row in rows])
        try:
            self._pipeline.take_poll(PointBatch(points), moment)
        except Exception as error:
            # A bug met by one round must not end the watch, nor fill the log.
            if repr(error) != self._last_error:
                self._last_error = repr(error)
                log.exception("cycle_failed")


@dataclass(frozen=True)
class _Swept:
    at: float  # s, on the event loop's clock
    irradiance: float | None
    comparable: ComparableSweep | None


class Scans:
    """Each array's cycle leaves its sweep here, and takes its sisters' of the same moment.

    No array is swept for a sister's sake: those with one interval keep to one schedule by themselves.
    """

    def __init__(self, arrays: Mapping[str, ArraySettings]) -> None:
        self._families = sisters_at_once(
            {name: family_of(array.plane) for name, array in arrays.items() if array.tracer}
        )
        self._latest: dict[str, _Swept] = {}
        self._under_way: dict[str, asyncio.Future[None]] = {}

    @contextmanager
    def sweeping(self, array: ArraySettings) -> Iterator[None]:
        """Have the sisters wait for this array's sweep, until it is shared or has failed."""
        self._under_way[array.name] = asyncio.get_running_loop().create_future()
        try:
            yield
        finally:
            self._release(array.name)

    async def with_sisters(self, array: ArraySettings, measurement: Measurement, at: float) -> Measurement:
        """Share a sweep that ended at a time, and return it with what its sisters' sweeps say."""
        family = self._families.get(array.name)
        if not family:
            return measurement
        own = _Swept(at, measurement.reading("irradiance"), ComparableSweep.of(array.array, measurement))
        self._latest[array.name] = own
        self._release(array.name)
        window = min(SAME_MOMENT, array.interval / 4)
        if awaited := [self._under_way[name] for name in family if name in self._under_way]:
            await asyncio.wait(awaited, timeout=max(at + window - asyncio.get_running_loop().time(), 0.0))
        beside = expected_from(array.array, own.comparable, self._beside(own, family, window))
        return replace(measurement, sister_sweeps=beside)

    def _beside(self, own: _Swept, family: Sequence[str], window: float) -> list[ComparableSweep]:
        return [
            other.comparable
            for other in map(self._latest.get, family)
            if other
            and other.comparable
            and abs(other.at - own.at) <= window
            and is_same_light(own.irradiance, other.irradiance)
        ]

    def _release(self, name: str) -> None:
        if under_way := self._under_way.pop(name, None):
            under_way.set_result(None)
