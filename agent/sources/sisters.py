"""The one rule for which arrays are each other's sisters, whether they are polled or read from a file."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from functools import cache
from typing import TypeVar

from agent.config.settings import ArraySettings
from drivers.readings import OperatingPoint
from models.diagnosis.types import Sister

_MOST_SISTERS = 8  # enough for a median, and the cost stays linear in the number of strings
_BY_HEAT = 0.2  # the most that temperature moves a voltage from its rating

Key = TypeVar("Key")


def sisters(arrays: Mapping[Key, tuple[ArraySettings, Hashable]]) -> dict[Key, list[Key]]:
    """Return the others in the same plane for each array that has one, the nearest in the site file first.

    Each comes with what else shows the same light where no plane is named: in a file, an equal irradiance
    shows a shared sensor, and an inverter's scans of strings that one array stands for are taken to be alike.
    """
    families: dict[Hashable, list[Key]] = defaultdict(list)
    for key, (array, sign) in arrays.items():
        if (light := array.plane or sign) is not None:
            families[light].append(key)
    found = {}
    for family in families.values():
        for index, key in enumerate(family):
            start = max(0, min(index - _MOST_SISTERS // 2, len(family) - _MOST_SISTERS - 1))
            found[key] = [
                family[other] for other in _nearest(index, start, min(start + _MOST_SISTERS + 1, len(family)))
            ]
    return found


@cache
def _nearest(index: int, start: int, stop: int) -> list[int]:
    return sorted(
        (other for other in range(start, stop) if other != index), key=lambda other: abs(other - index)
    )


def scaled_to(
    array: ArraySettings, points: Iterable[tuple[ArraySettings, OperatingPoint]]
) -> tuple[Sister, ...]:
    """Return the sisters' points that tell anything of the light, as this array would have given them."""
    found, (vmp, imp) = [], array.rating
    for other, point in points:
        if point.tracking is False or not math.isfinite(point.voltage + point.current):
            continue
        volts, amps = other.rating
        voltage, current, twin = abs(point.voltage), abs(point.current), volts == vmp and amps == imp
        optimisers = other.optimisers or point.optimisers
        if not twin:
            # What takes the voltage from its rating is mostly heat, which each module feels in its own way.
            ratio = (
                array.array.module.datasheet.voc_coefficient / other.array.module.datasheet.voc_coefficient
            )
            by_heat = 0.0 if optimisers else min(max(voltage / volts - 1, -_BY_HEAT), _BY_HEAT)
            voltage = round(voltage * vmp / volts * (1 + by_heat * (ratio - 1)) * 1e3) / 1e3
            current = round(current * imp / amps * 1e4) / 1e4
        found.append(Sister(voltage, current, twin=twin, optimisers=optimisers))
    return tuple(found)
