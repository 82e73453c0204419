"""The one rule for which arrays are each other's sisters, whether they are polled or read from a file."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import TypeVar

from agent.config.settings import ArraySettings

_MOST_SISTERS = 8  # enough for a median, and the cost stays linear in the number of strings

Key = TypeVar("Key")


def sisters(arrays: Mapping[Key, tuple[ArraySettings, float | None]]) -> dict[Key, list[Key]]:
    """Return the nearest others of the same build in the same light, for each array that has any.

    Each comes with its irradiance in a file: where no plane is named, an equal reading shows a shared sensor.
    """
    families: dict[Hashable, list[Key]] = defaultdict(list)
    for key, (array, irradiance) in arrays.items():
        if (light := array.plane or irradiance) is not None:
            families[array.build, light].append(key)
    found = {}
    for family in families.values():
        for index, key in enumerate(family):
            start = max(0, min(index - _MOST_SISTERS // 2, len(family) - _MOST_SISTERS - 1))
            found[key] = [*family[start:index], *family[index + 1 : start + _MOST_SISTERS + 1]]
    return found


def comparable(voltage: float, current: float, tracking: bool | None = None) -> bool:
    """Say whether a sister's operating point tells anything of the light."""
    return tracking is not False and math.isfinite(voltage + current)
