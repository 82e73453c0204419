"""Where sisters' sweeps meet: each array's cycle leaves its own here, and takes those of the same moment."""

import asyncio
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from agent.config.settings import ArraySettings
from agent.sources.sisters import sisters
from models.diagnosis.sister_sweeps import Sibling, expected_from
from models.diagnosis.types import Measurement

SAME_MOMENT = 5.0  # s between two sweeps; time enough to fetch a scan's other strings, or to switch a relay
_SAME_LIGHT = 0.03  # by which their irradiance may differ, where sensors give it


@dataclass(frozen=True)
class _Swept:
    at: float  # s, on the event loop's clock
    irradiance: float | None
    sibling: Sibling | None


class Scans:
    """No array is swept for a sister's sake: those with one interval keep to one schedule by themselves."""

    def __init__(self, arrays: Mapping[str, ArraySettings]) -> None:
        self._families = sisters({name: (array, None) for name, array in arrays.items() if array.tracer})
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
        own = _Swept(at, measurement.reading("irradiance"), Sibling.of(array.array, measurement))
        self._latest[array.name] = own
        self._release(array.name)
        window = min(SAME_MOMENT, array.interval / 4)
        if awaited := [self._under_way[name] for name in family if name in self._under_way]:
            await asyncio.wait(awaited, timeout=max(at + window - asyncio.get_running_loop().time(), 0.0))
        beside = expected_from(array.array, own.sibling, self._beside(own, family, window))
        return replace(measurement, sister_sweeps=beside)

    def _beside(self, own: _Swept, family: Sequence[str], window: float) -> list[Sibling]:
        return [
            other.sibling
            for other in map(self._latest.get, family)
            if other and other.sibling and abs(other.at - own.at) <= window and _same_light(own, other)
        ]

    def _release(self, name: str) -> None:
        if under_way := self._under_way.pop(name, None):
            under_way.set_result(None)


def _same_light(one: _Swept, other: _Swept) -> bool:
    if one.irradiance is None or other.irradiance is None:
        return True
    return math.isclose(one.irradiance, other.irradiance, rel_tol=_SAME_LIGHT)
