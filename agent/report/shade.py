"""Where an array's shade lies: in the hours of the year, and in the sky if the site's place is known."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from numpy.typing import NDArray

from agent.report.canvas import COLOURS
from agent.report.charts import hour_axis, time_axis
from agent.report.series import HEALTHY, OUTCOMES, VerdictSeries, clock_seconds
from agent.store.queries import DAY
from models.physics.sun import Location

DEEPEST = 0.4  # the mean loss that gets the darkest colour
_FEWEST_DAYS = 3  # with shade; fewer show no pattern
_MOST_COLUMNS = 53  # a year by the week
_SKY_STEP = 4.0  # degrees
_SHADE = OUTCOMES.index("partial_shading")
_COLOURS = LinearSegmentedColormap.from_list("shade", ["#e3f1ea", COLOURS["partial_shading"], "#4a2800"])


class ShadeSamples(NamedTuple):
    """Moments at which an array could be judged."""

    seconds: NDArray[np.float64]  # as `clock_seconds` gives them
    utc: NDArray[np.float64]  # the same, since 1970
    loss: NDArray[np.float64]  # the share of the power that shade took


def swept_shade(series: VerdictSeries) -> ShadeSamples | None:
    """Return the samples of an array's conclusive verdicts; None if too few days have shade."""
    if len(np.unique(series.seconds[series.outcome == _SHADE] // DAY)) < _FEWEST_DAYS:
        return None
    chosen = series.outcome >= HEALTHY
    loss = np.where(series.outcome == _SHADE, np.nan_to_num(series.loss), 0.0)[chosen].astype(np.float64)
    days, places = np.unique(series.seconds[chosen] // DAY, return_inverse=True)
    noons = DAY * (days + 0.5)
    offsets = np.array([clock_seconds(datetime.fromtimestamp(each, UTC)) - each for each in noons.tolist()])
    return ShadeSamples(series.seconds[chosen], series.seconds[chosen] - offsets[places], loss)


def draw_shade_year(axes: Axes, samples: ShadeSamples) -> None:
    seconds, _, loss = samples
    day = (seconds // DAY).astype(int)
    first, span = int(day.min()), int(np.ptp(day)) + 1
    stride = math.ceil(span / _MOST_COLUMNS)
    columns = math.ceil(span / stride)
    # Half hours, unless the log is hourly and would leave every other one empty.
    rows = 48 if len(np.unique(seconds % 3600 // 1800)) > 1 else 24
    cells = _mean_loss(
        (seconds % DAY * rows // DAY).astype(int), (day - first) // stride, loss, (rows, columns)
    )
    left, right = first - 0.5, first + columns * stride - 0.5
    _show(axes, cells, (left, right, 24, 0))
    hours = seconds % DAY // 3600
    hour_axis(axes, int(hours.min()), int(hours.max()))
    axes.set_title("Shade by day and hour" + f" ({stride} days a column)" * (stride > 1))
    time_axis(axes, left, right, whole_days=True)


def draw_shade_sky(axes: Axes, samples: ShadeSamples, location: Location) -> None:
    # The sun is found once for each five minutes.
    (steps, places), loss = np.unique(samples.utc // 300, return_inverse=True), samples.loss
    sun = [location.sun(datetime.fromtimestamp(300 * step + 150, UTC)) for step in steps.tolist()]
    elevation, azimuth = np.array(sun)[places].T
    start = 0 if location.latitude >= 0 else 180  # so that the noon sun is in the middle
    around, up = (azimuth - start) % 360, elevation.clip(0, 89)
    # The sun moves by 15° in an hour, and hours would leave stripes between them.
    across = _SKY_STEP if len(np.unique(samples.utc % 3600 // 1800)) > 1 else 15.0
    shape = math.ceil(90 / _SKY_STEP), math.ceil(360 / across)
    cells = _mean_loss((up // _SKY_STEP).astype(int), (around // across).astype(int), loss, shape)
    _show(axes, cells[::-1], (0, 360, 0, shape[0] * _SKY_STEP))
    names = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]
    axes.set_xticks(range(0, 360, 45), [names[(each + start) // 45 % 8] for each in range(0, 360, 45)])
    axes.set_xlim(max(around.min() - 10, 0), min(around.max() + 10, 360))
    axes.set_ylim(0, min(up.max() + 8, 90))
    axes.set_title("Shade by the sun's place: elevation (°)")


def _mean_loss(
    row: NDArray[np.intp], column: NDArray[np.intp], loss: NDArray[np.float64], shape: tuple[int, int]
) -> NDArray[np.float64]:
    totals, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, (row, column), loss)
    np.add.at(counts, (row, column), 1)
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)


def _show(axes: Axes, cells: NDArray[np.float64], extent: tuple[float, float, float, float]) -> None:
    axes.imshow(cells, _COLOURS, vmin=0, vmax=DEEPEST, extent=extent, aspect="auto", interpolation="nearest")
    axes.grid(False)
