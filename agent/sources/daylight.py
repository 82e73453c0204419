"""Notices files whose arrays produce at night, which shows that their times are read in the wrong zone."""

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime

import numpy as np

from drivers.files.plausibility import flowing, is_reading
from drivers.files.records import LogPoints, Record
from models.physics.sun import Location

_NIGHT = -6.0  # degrees of elevation; even an hour's mean has no current to speak of below it
_PRODUCING = 0.3  # A
_TRIED = 60  # rows of each part
_ENOUGH = 2000  # rows in all, after which the times are trusted
_FEWEST, _SHARE = 5, 0.03  # of those, at night


def with_daylight_checked(
    parts: Iterable[Record | LogPoints], location: Location | None, warn: Callable[[str], None]
) -> Iterator[Record | LogPoints]:
    """Pass the parts on, and `warn` once if they produce while the sun is down."""
    parts = iter(parts)
    times: list[float] = []
    nights: dict[float, set[float]] = {}  # the times of each current; a frozen logger repeats its last
    while location and (part := next(parts, None)):
        for seconds, current in _producing(part):
            times.append(seconds)
            if location.elevation(seconds) < _NIGHT:
                nights.setdefault(current, set()).add(seconds)
        changing = {seconds for found in nights.values() if len(found) < 3 for seconds in found}
        wrong = len(changing) >= max(_FEWEST, _SHARE * len(set(times)))
        if wrong:
            place = part.file if isinstance(part, Record) else part.tags[0].file
            warn(f"Warning: {place}: {_cause(location, min(changing), times)}")
        yield part
        if wrong or len(times) > _ENOUGH:
            break
    yield from parts


def _producing(part: Record | LogPoints) -> list[tuple[float, float]]:
    """Return the time and the current of some measurements in which current flows."""
    if isinstance(part, Record):
        current = float(np.fmax.reduce(np.abs(part.current), initial=0.0))
        return [(part.time.timestamp(), current)] if part.time and current > _PRODUCING else []
    seconds, voltage, amperes = (part.rows[name] for name in ("seconds", "voltage", "current"))
    real = is_reading(voltage, amperes) & (amperes > _PRODUCING)
    rows = np.flatnonzero(flowing(np.where(real, amperes, 0), 0.05) & ~np.isnan(seconds))
    rows = np.random.default_rng(0).permutation(rows)[:_TRIED]
    return list(zip(seconds[rows].tolist(), amperes[rows].tolist(), strict=True))


def _cause(location: Location, example: float, times: list[float]) -> str:
    def light(hours: int) -> float:
        return sum(math.sin(math.radians(location.elevation(each - 3600 * hours))) for each in times[-200:])

    hours = max(range(-11, 13), key=light)
    return (
        f"the array produces at night, as at {datetime.fromtimestamp(example, UTC):%Y-%m-%d %H:%M} UTC, so "
        f"the times seem to be about {abs(hours)} h off, and faults may be missed. Give their time zone "
        "with --timezone, or as `timezone` in the site file; if that is right, check latitude and longitude"
    )
