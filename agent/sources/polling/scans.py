"""Where sisters' sweeps meet: each array's cycle leaves its own here, and takes those of the same moment."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from agent.config.settings import ArraySettings
from models.diagnosis.sister_sweeps import ComparableSweep, expected_from
from models.diagnosis.sisters import SAME_MOMENT, family_of, is_same_light, sisters_at_once
from models.diagnosis.types import Measurement


@dataclass(frozen=True)
class _Swept:
    at: float  # s, on the event loop's clock
    irradiance: float | None
    comparable: ComparableSweep | None


class Scans:
    """No array is swept for a sister's sake: those with one interval keep to one schedule by themselves."""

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
