"""Which strings of one build, in the same light, an operating point is compared with."""

from collections.abc import Sequence
from typing import TypeVar

MOST_SISTERS = 8  # enough for a median, and the cost stays linear in the number of strings

Item = TypeVar("Item")


def nearest_sisters(family: Sequence[Item], index: int) -> list[Item]:
    """Return the members around one of a family, without that one."""
    start = max(0, min(index - MOST_SISTERS // 2, len(family) - MOST_SISTERS - 1))
    return [*family[start:index], *family[index + 1 : start + MOST_SISTERS + 1]]
