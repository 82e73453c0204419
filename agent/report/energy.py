"""Pictures of where the energy went: its causes through time, the weeks around a change, and shade."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from numpy.typing import NDArray

from agent.history.energy import Accounts, By
from agent.report.canvas import CAUSE_COLOURS, COLOURS, EXPECTED, FAINT, INK, LOSS
from agent.report.charts import hour_axis, time_axis
from agent.report.series import HEALTHY, OUTCOMES, VerdictSeries, clock_seconds
from agent.store.queries import DAY
from agent.views.explanation import measured_of
from models.physics.sun import Location
from models.plant.course import Course
from models.plant.ledger import Ledger

_MOST_DAYS, _MOST_MONTHS = 45, 84  # that get a bar each
_VISIBLE = 0.002  # of the energy; a cause that took less is in no bar, and no legend
_SHADE_COST = 0.005  # of an array's energy; shade that took less gets no picture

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


def period_of(accounts: Accounts) -> By:
    days = len(next(iter(accounts.ledgers.values())).days)
    return "day" if days <= _MOST_DAYS else "month" if days <= 30.5 * _MOST_MONTHS else "year"


def visible_causes(ledgers: Sequence[Ledger]) -> list[str]:
    total = sum(each.sums["expected"].sum() for each in ledgers)
    causes = (cause for cause in CAUSE_COLOURS if cause in ledgers[0].sums)
    return [
        each
        for each in causes
        if each == "produced" or sum(own.sums[each].sum() for own in ledgers) > _VISIBLE * total
    ]


def draw_energy(axes: Axes, accounts: Accounts, ledgers: Sequence[Ledger]) -> None:
    by = period_of(accounts)
    periods = list(accounts.periods(by))
    starts, ends = np.array([each[:2] for each in periods], "datetime64[D]").astype(int).T
    sums = {
        cause: np.array(
            [sum(own.sums[cause][chosen].sum() for own in ledgers) for *_, chosen in periods]
        ).clip(0)
        for cause in visible_causes(ledgers)
    }
    scale, unit = (1e6, "MWh") if sums["produced"].max() > 1e7 else (1e3, "kWh")
    # A day is centred on its date's tick, and a month begins at its own.
    middle, bottom = (starts + ends) / 2 - 0.5 * (by == "day"), np.zeros(len(periods))
    for cause, values in sums.items():
        axes.bar(
            middle, values / scale, 0.82 * (ends - starts), bottom, color=CAUSE_COLOURS[cause], linewidth=0
        )
        bottom = bottom + values / scale
    axes.grid(False, axis="x")
    axes.locator_params("y", nbins=5)
    axes.set_title(f"Energy by {by} ({unit})")
    time_axis(axes, starts[0] - 0.5, ends[-1] - 0.5, whole_days=True)


def draw_course(axes: Axes, course: Course) -> None:
    middle = datetime.fromtimestamp(3600 * course.change.began, UTC)
    days = (course.hours + clock_seconds(middle) - middle.timestamp()) / DAY
    seen = np.flatnonzero(np.isfinite(course.by_day))
    began, ended = clock_seconds(middle) / DAY, (course.change.ended or math.inf) - course.change.began
    first, last = days[seen[0], 0], days[seen[-1], -1]
    axes.axhline(0, color=EXPECTED, linestyle="--", linewidth=1.2)
    if not course.slow:
        axes.axvspan(max(began, first), min(began + ended / 24, last), color=LOSS, alpha=0.08, linewidth=0)
        axes.axvline(max(began, first), color=LOSS, linewidth=1)
    axes.plot(
        days.ravel(),
        100 * course.by_hour.ravel(),
        "o",
        color=FAINT,
        alpha=0.35,
        markersize=2.2,
        mew=0,
        rasterized=True,
    )
    axes.plot(days[seen, 12], 100 * course.by_day[seen], "o-", color=INK, linewidth=1, markersize=3)
    low, high = min(100 * np.nanmin(course.by_day), 0.0), max(100 * np.nanmax(course.by_day), 0.0)
    room = 0.35 * (high - low) + 1
    axes.set_ylim(max(low - room, -102), high + room)
    axes.locator_params("y", nbins=5)
    axes.set_title(f"{measured_of(course).capitalize()} (%)")
    time_axis(axes, first, last)


def shade_samples(ledger: Ledger) -> ShadeSamples | None:
    """Return the share of each hour's energy that shade took; None if it took too little to draw."""
    if ledger.sums["shade"].sum() < _SHADE_COST * ledger.sums["expected"].sum() or not ledger.shade.any():
        return None
    day, hour = np.nonzero(np.isfinite(ledger.shade))
    # The plant's day and the calendar's are the same wherever the sun is up.
    noon = clock_seconds(datetime.fromtimestamp(DAY * ledger.days[0] + 3600 * (ledger.midnight + 12), UTC))
    start = ledger.days[day] - (noon // DAY - ledger.days[0])
    utc = DAY * start + 3600 * (ledger.midnight + hour + 0.5)
    noons, places = np.unique(start, return_inverse=True)
    offsets = _clock_offsets(DAY * noons + 3600 * (ledger.midnight + 12))
    return ShadeSamples(utc + offsets[places], utc, ledger.shade[day, hour].astype(np.float64))


def swept_shade(series: VerdictSeries) -> ShadeSamples | None:
    """Return the samples of an array's conclusive verdicts; None if too few days have shade."""
    if len(np.unique(series.seconds[series.outcome == _SHADE] // DAY)) < _FEWEST_DAYS:
        return None
    chosen = series.outcome >= HEALTHY
    loss = np.where(series.outcome == _SHADE, np.nan_to_num(series.loss), 0.0)[chosen].astype(np.float64)
    days, places = np.unique(series.seconds[chosen] // DAY, return_inverse=True)
    offsets = _clock_offsets(DAY * (days + 0.5))
    return ShadeSamples(series.seconds[chosen], series.seconds[chosen] - offsets[places], loss)


def _clock_offsets(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return by how many seconds the local clock is ahead of UTC at each time."""
    return np.array([clock_seconds(datetime.fromtimestamp(each, UTC)) - each for each in times.tolist()])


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
