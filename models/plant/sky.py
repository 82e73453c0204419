"""The clear sky as a reference: no day is brighter than a clear one, and a clear day has a smooth course."""

from dataclasses import dataclass

import numpy as np

from models.plant.model import Panel
from models.plant.robust import filled, median, only, quantile, scatter
from models.types import Floats

_RECENT = 20  # days from which the clear sky is learnt; over more, the season would move it
_HIGH_SUN = np.log(0.6)  # of the day's top; the hours beyond move quickly with the season
_SMOOTH = 0.04  # the scatter of a clear day's hours about the clear sky's course
_CLEAR_SKY = np.log(450.0)  # W/m²; weeks that never had so much have shown no clear sky


@dataclass(frozen=True)
class Sky:
    """Each day's light against the brightest that the same hours had before."""

    levels: Floats
    smooth: np.ndarray

    def is_well_known(self, before: int) -> bool:
        """Say whether the last days before this one had clear ones, which agree."""
        days = slice(max(before - _RECENT // 2, 0), before)
        return bool((self.smooth[days] & (np.abs(self.levels[days]) < _SMOOTH / 2)).sum() >= 2)

    def brightest(self, days: slice) -> float:
        return float(quantile(self.levels[days], 1.0))


def sky_of(plane: Panel, before: int) -> Sky | None:
    """Learn the clear sky from the days before this one; None if they do not show it."""
    past = plane.common[max(before - _RECENT, 0) : before]
    if np.isfinite(past).any(axis=1).sum() < _RECENT / 3:
        return None
    clear = quantile(past, 0.93, axis=0)
    if (top := filled(clear, -np.inf).max()) < _CLEAR_SKY:
        return None
    against = only(plane.common - clear, clear > top + _HIGH_SUN)
    levels = only(median(against), np.isfinite(against).sum(axis=1) >= 3)
    return Sky(levels, scatter(against - levels[:, None]) < _SMOOTH)
