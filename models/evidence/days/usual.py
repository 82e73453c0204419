"""What one witness usually says of an array in each light, and how far the latest days lie below that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.curves.numerics import MAD_TO_SIGMA, median
from models.evidence.days.witnesses import ALONE, LIGHT, OUTPUT, WITNESSES
from models.physics.datasheet import STC_IRRADIANCE
from models.types import Floats

# W/m²; between these edges, what is usual is one number. Offsets of meters make dim light differ most.
BINS = (100.0, 170.0, 300.0, 500.0, 750.0)
_FEWEST_DAYS, _FEWEST_HOURS = 4, 4  # to learn anything from; the hours in one bin
_REACH = 1.6  # the factor in light up to which a bin speaks for hours outside the learnt ones
_TELLING = 1.5  # standard deviations that a drop must come to in an hour, for that hour to test it
_MOST_HOURS = 0.8  # the share of such hours that must show it; a tracker strays in the rest
# A fault's hours scatter as sound ones do, but for this factor and this share of its size. Snow's do not.
_STEADY_FACTOR, _STEADY_SHARE, _STEADY_LIMIT = 1.5, 0.1, 0.02
_DAYLIGHT = 150.0  # W/m²; a day that never has more may be an array under snow
# A drop grows with the light if that fits so much better than a constant, over this factor of light.
_BETTER_FIT, _LIGHT_RANGE = 0.7, 2.5


@dataclass(frozen=True)
class Usual:
    """A deviation and its scatter from hour to hour at a few irradiances, and its scatter from day to day."""

    light: tuple[float, ...]
    deviation: tuple[float, ...]
    scatter: tuple[float, ...]
    day_scatter: float
    days: int = 0  # that it was learnt from

    def at(self, light: Floats) -> tuple[Floats, Floats]:
        """Return the deviation and its scatter; the first is NaN in light unlike any that was learnt."""
        x, known = np.log(light), np.log(self.light)
        inside = (light > self.light[0] / _REACH) & (light < self.light[-1] * _REACH)
        return np.where(inside, np.interp(x, known, self.deviation), np.nan), np.interp(
            x, known, self.scatter
        )

    def above(self, other: "Usual") -> float:
        """Return by how much it lies above another; NaN if they know no light in common."""
        gaps = np.array(self.deviation) - other.at(np.array(self.light))[0]
        return median(gaps[np.isfinite(gaps)]) if np.isfinite(gaps).any() else math.nan

    def lowered(self, by: float) -> "Usual":
        return replace(self, deviation=tuple(each - by for each in self.deviation))


@dataclass(frozen=True)
class Drop:
    """How far some days lie below what is usual. A rise is a negative drop."""

    size: float  # in the middle light of those days
    error: float  # its standard deviation
    light: float  # W/m², that middle
    grows: bool  # it is in proportion to the light, as across a resistance
    light_varied: bool  # enough to tell whether it grows
    days: int  # on which enough hours could test it
    hours: int  # that could
    lit_hours: int  # of those, the ones in real daylight
    always: bool  # it is there on each of those days, and in nearly all of those hours
    steady: bool


def learn(days: Sequence[Floats], column: int) -> Usual | None:
    """Return what is usual in these days; None if they are too few. A minority of odd days does no harm."""
    witness, (light, values, day) = WITNESSES[column], _columns(days, column)
    if len(values) < _FEWEST_HOURS or len(set(day.tolist())) < _FEWEST_DAYS:
        return None
    bins = np.searchsorted(BINS, light)
    hours = np.bincount(bins)
    if not (enough := hours >= _FEWEST_HOURS).any():
        return None
    middles = _medians(values, bins, hours)
    spreads = _medians(np.abs(values - middles[bins]), bins, hours)
    learnt = (
        _medians(light, bins, hours)[enough].tolist(),
        middles[enough].tolist(),
        [
            _scatter(*each, witness.scatter)
            for each in zip(spreads[enough].tolist(), hours[enough].tolist(), strict=True)
        ],
    )
    lights, deviations, scatters = (tuple(round(value, 4) for value in each) for each in learnt)
    residuals, hours = values - np.interp(np.log(light), np.log(lights), deviations), np.bincount(day)
    levels = np.abs(_medians(residuals, day, hours)[hours > 1]) if hours.max() > 1 else np.zeros(1)
    day_scatter = _scatter(median(levels), len(levels), witness.day_scatter)
    return Usual(lights, deviations, scatters, round(day_scatter, 4), len(levels))


def drop_in(days: Sequence[Floats], column: int, usual: Usual, grows: bool | None = None) -> Drop | None:
    """Measure these days against what is usual; None without an hour to go by. `grows` fixes the shape."""
    light, values, day = _columns(days, column)
    expected, scatter = usual.at(light)
    if not (known := np.isfinite(expected)).any():
        return None
    light, lost, day, scatter = light[known], (expected - values)[known], day[known], scatter[known]
    middle = _weighted_median(light, scatter**-2)
    varied = bool(light.max() > _LIGHT_RANGE * light.min())
    shapes = {False: np.ones_like(light), True: light / middle}
    sizes = {each: _weighted_median(lost / shape, (shape / scatter) ** 2) for each, shape in shapes.items()}
    misfits = {each: np.abs(lost - sizes[each] * shape) / scatter for each, shape in shapes.items()}
    if grows is None:
        grows = varied and bool(misfits[True].mean() < _BETTER_FIT * misfits[False].mean())
    size, shape = sizes[grows], shapes[grows]

    telling = np.abs(size) * shape > _TELLING * scatter
    shown = lost[telling] / (size * shape[telling]) > 0.5
    by_day = [own for each in set(day[telling].tolist()) if len(own := shown[day[telling] == each]) > 1]
    always = bool(by_day) and shown.mean() >= _MOST_HOURS and all(each.mean() > 0.5 for each in by_day)
    allowed = _STEADY_FACTOR + np.minimum(_STEADY_SHARE * abs(size) * shape, _STEADY_LIMIT) / scatter
    steady = MAD_TO_SIGMA * median(misfits[grows] / allowed) < 1
    error = math.sqrt(usual.day_scatter**2 + 1 / float(((shape / scatter) ** 2).sum()))
    hours = int(telling.sum()), int((light[telling] > _DAYLIGHT).sum())
    return Drop(size, error, middle, grows, varied, len(by_day), *hours, bool(always), steady)


def light_for(hours: Floats, column: int) -> Floats:
    """Return the light by which a witness is learnt. Alone, the voltage goes with the array's own current."""
    if column != ALONE:
        return hours[:, LIGHT]
    return np.asarray(STC_IRRADIANCE * hours[:, OUTPUT] / np.exp(hours[:, ALONE]))


def _columns(days: Sequence[Floats], column: int) -> tuple[Floats, Floats, np.ndarray]:
    """Return the light, the deviation and the number of the day, for each hour in which the witness spoke."""
    if not days:
        return np.empty(0), np.empty(0), np.empty(0, int)
    hours, day = np.concatenate(days), np.repeat(np.arange(len(days)), [len(each) for each in days])
    known = np.isfinite(hours[:, column])
    return light_for(hours[known], column), hours[known, column], day[known]


def _medians(values: Floats, groups: np.ndarray, sizes: np.ndarray) -> Floats:
    """Return the median of each numbered group; that of an empty one means nothing."""
    ordered, starts = values[np.lexsort((values, groups))], sizes.cumsum() - sizes
    middles: Floats = (ordered[starts + sizes // 2] + ordered[starts + (sizes - 1) // 2]) / 2
    return middles


def _scatter(median_residual: float, count: int, assumed: float) -> float:
    """Return a robust standard deviation. A few values say little, so the assumed one counts as two more."""
    found = MAD_TO_SIGMA * median_residual
    return max(math.sqrt((count * found**2 + 2 * assumed**2) / (count + 2)), assumed / 3)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    running = weights[order].cumsum()
    return float(values[order][running.searchsorted(running[-1] / 2)])
