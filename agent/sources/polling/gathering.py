"""Gathers the operating points of one round, so that the pipeline gets them as one batch and one moment."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import structlog

from agent.pipeline import Pipeline, PointBatch
from agent.pipeline.points import flags_of
from agent.system.clock import Clock
from drivers.readings import OperatingPoint, Reading
from models.plant.points import Points

PATIENCE = 2.0  # s for which a point waits for those that are still being read

log = structlog.get_logger()


class Gatherer:
    """Used on the event loop. It holds up no array's cycle."""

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
