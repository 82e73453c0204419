"""The polling of one site, for as long as its settings stand."""

import asyncio
from dataclasses import replace

from agent.config.settings import Site
from agent.pipeline import Pipeline
from agent.sources.polling.cycle import Counters, Cycle
from agent.sources.polling.devices import Devices
from agent.sources.polling.gathering import Gatherer, Scans
from agent.sources.polling.intake import Intake
from agent.system.clock import Clock
from drivers.station import Station

# Every driver times out by itself, the slowest scan included. A call that outlasts this has hung.
_LONGEST_CALL = 900.0  # s


class Poller:
    """Starts and stops each array's cycle and each tracer's intake. It lives on the event loop."""

    def __init__(
        self,
        site: Site,
        station: Station,
        pipeline: Pipeline,
        clock: Clock,
        counters: Counters,
        only: str | None,
    ) -> None:
        self.devices = Devices(site, station, pipeline, clock)
        self._gatherer = Gatherer(list(site.arrays), pipeline, clock)
        watched = [each for name, each in site.arrays.items() if each.polled and only in (None, name)]
        self.arrays = [array.name for array in watched]
        # A tracer that delivers its sweeps is on no array's schedule.
        unasked = {
            a.name: a.tracer.name for a in watched if a.tracer and site.devices[a.tracer.name].delivers
        }
        asked = [replace(array, tracer=None) if array.name in unasked else array for array in watched]
        scans = Scans(site.arrays)
        self.cycles = {
            array.name: Cycle(array, self._gatherer, scans, self.devices, pipeline, clock, counters)
            for array in asked
            if array.polled
        }
        intakes = [
            Intake(site, device, self.devices, pipeline, clock, counters)
            for device in dict.fromkeys(unasked.values())
        ]
        self._sources: list[Cycle | Intake] = [*self.cycles.values(), *intakes]
        self._tasks: list[asyncio.Task[None]] = []

    def start(self) -> None:
        self._tasks = [asyncio.create_task(source.run()) for source in self._sources]

    def start_once(self) -> "asyncio.Task[None]":
        """Begin one round of every array, and return what ends with it."""
        self._tasks = [asyncio.create_task(self._once())]
        return self._tasks[0]

    @property
    def progressing(self) -> bool:
        """Whether every array is still on its schedule. A dead device or broker does not make this false."""
        return self.devices.longest_call() < _LONGEST_CALL and not any(task.done() for task in self._tasks)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._gatherer.flush()
        self.devices.close()

    async def _once(self) -> None:
        await asyncio.gather(*(source.once() for source in self._sources))
        await self.devices.settle()
