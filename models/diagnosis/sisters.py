"""Who is whose sister: the strings that a measurement is compared with, since they had the same light.

Sisters are of one family, and are measured at about the same time.

                Family, where no plane is named          Time
    Polled      None                                     Within `SAME_MOMENT`, with sensors that agree
    In a file   Equal irradiance, or one array's scans   The same timestamp
    In a survey One module with a sensor, else one array The same second, or else the nearest sweeps

Operating points over days are compared by the plant model, which goes by planes alone.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import TypeVar

SAME_MOMENT = 5.0  # s between two sweeps; time enough to fetch a scan's other strings, or to switch a relay
_SAME_LIGHT = 0.03  # by which their irradiance may differ, where sensors give it
_SAME_WEATHER = 1800.0  # s for which a survey's sweeps are compared without sensors
# Enough for a median, and the cost stays linear in the number of strings. Light varies more in a survey.
_MOST_SISTERS, _MOST_IN_SURVEY = 8, 12

Key = TypeVar("Key")


def family_of(plane: str | None, otherwise: Hashable = None) -> Hashable:
    """Return what is equal for strings in the same light: their plane, or `otherwise` any other sign of it.

    A string whose family is None has no sisters.
    """
    return ("plane", plane) if plane else otherwise


def families(family_by_key: Mapping[Key, Hashable]) -> list[list[Key]]:
    """Return the members of each family, in the order given."""
    found: dict[Hashable, list[Key]] = defaultdict(list)
    for key, family in family_by_key.items():
        if family is not None:
            found[family].append(key)
    return list(found.values())


def sisters_at_once(family_by_key: Mapping[Key, Hashable]) -> dict[Key, list[Key]]:
    """Return the sisters of strings that are measured together, the nearest in the order given first."""
    return {
        key: [members[other] for other in _nearest_first(place, len(members))]
        for members in families(family_by_key)
        for place, key in enumerate(members)
    }


def sisters_in_turn(
    place: int, times: Sequence[float | None], usable: Callable[[int], bool], has_sensors: bool
) -> list[int]:
    """Return the sisters of one sweep of a survey, by their places in its family.

    `times` are the family's, in order. Sweeps of the same second serve best. Failing those the nearest do,
    and without sensors to correct them only while the weather is likely to be the same.
    """
    now = times[place]
    if now is not None:
        start, stop = (bisect_left(times, at, key=lambda time: time or 0.0) for at in (now, now + 1))
        if together := list(filter(usable, range(start, stop))):
            return together
    near = list(filter(usable, _around(place, len(times), _MOST_IN_SURVEY)))
    if now is None or has_sensors:
        return near
    return [other for other in near if abs((times[other] or 0.0) - now) <= _SAME_WEATHER]


def is_same_light(one: float | None, other: float | None) -> bool:
    """Say whether two readings of irradiance allow sweeps to be sisters. A missing one does."""
    return one is None or other is None or math.isclose(one, other, rel_tol=_SAME_LIGHT)


def _around(place: int, count: int, most: int) -> range:
    """Return a place among `count`, with at most so many of its neighbours."""
    start = max(0, min(place - most // 2, count - most - 1))
    return range(start, min(start + most + 1, count))


@cache
def _nearest_first(place: int, count: int) -> list[int]:
    return sorted(_around(place, count, _MOST_SISTERS), key=lambda other: abs(other - place))[1:]
