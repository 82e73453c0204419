"""Shade: power that is missing at the same hours of many days, and not at the others."""

from dataclasses import dataclass

import numpy as np

from models.plant.robust import filled, mean, median, only, scatter
from models.types import Floats, Mask

SUNLIT = 200.0  # W/m²; less light casts no shadow, so it says nothing either way
_DEEP, _SIGMAS = 0.05, 4.0  # a shortfall beyond both is no scatter
_EDGE = 0.025  # in an hour of the usual shade, even so little is shade
_DAYS, _SHARE = 3, 0.2  # so many days, and this share of the sunlit ones, make it usual
_WORTH_TELLING = 0.12  # the shortfall from which an hour counts towards an alarm
_TURNED_HOURS, _SAME_VOLTAGE = 3, 0.03  # another orientation shows for so long, and moves the voltage less


@dataclass(frozen=True)
class Shadow:
    """An input's recurring shade, as its latest days show it."""

    hours: tuple[int, int]  # of the plant's day: the first of the costliest span, and the one after its last
    depth: float  # the share of the power that it takes then
    latest: int  # the last day that had it
    turned: bool  # it looks like an array that faces another way


def shaded_hours(shortfall: Floats, light: Floats) -> Mask:
    """Return the hours, by input and day, in which an input lay in its usual shade."""
    count, sunlit = len(shortfall), np.isfinite(shortfall) & (light >= SUNLIT)
    # Shade only takes, so the hours that were better than expected show the scatter.
    noise = filled(scatter(only(shortfall, sunlit & (shortfall < 0)).reshape(count, -1)))
    deep = shortfall > np.maximum(_DEEP, _SIGMAS * noise)[:, None, None]
    usual = _usual(deep & sunlit, sunlit)[:, None]
    beside = np.roll(usual, 1, axis=2) | np.roll(usual, -1, axis=2)
    return np.asarray((usual & (shortfall > _EDGE)) | (beside & deep))


def shadow_of(shaded: Mask, shortfall: Floats, light: Floats, voltage: Floats) -> Shadow | None:
    """Describe one input's shade, if it is deep enough to tell of. `voltage` is its residual."""
    if not shaded.any():
        return None
    sunlit = np.isfinite(shortfall) & (light >= SUNLIT)
    deep = shaded & sunlit & (shortfall > _WORTH_TELLING)
    usual = _usual(deep[None], sunlit[None])[0]
    if not usual.any():
        return None
    deep &= usual
    start = end = int(np.argmax(filled(only(shortfall * light, deep)).sum(axis=0)))
    while start > 0 and usual[start - 1]:
        start -= 1
    while end < len(usual) - 1 and usual[end + 1]:
        end += 1
    depths = median(only(shortfall, deep), axis=0)[start : end + 1]
    # A shadow has an edge, and moves the voltage. Another orientation takes current, more with each hour.
    steps = np.diff(depths)
    turned = bool(
        len(depths) >= _TURNED_HOURS
        and max(np.sum(steps > 0), np.sum(steps < 0)) >= len(steps) - (len(steps) > 2)
        and np.ptp(depths) > 0.4 * depths.max()
        and bool(median(np.abs(voltage[deep])) < _SAME_VOLTAGE)
    )
    depth = -np.expm1(-mean(shortfall[deep], light[deep]))
    return Shadow((start, end + 1), float(depth), int(np.flatnonzero(deep.any(axis=1))[-1]), turned)


def _usual(deep: Mask, sunlit: Mask) -> Mask:
    days = deep.sum(axis=1)
    return np.asarray((days >= _DAYS) & (days >= _SHARE * sunlit.sum(axis=1)))
