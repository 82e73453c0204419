"""An array's history in pictures. Each takes the same room and time for a day of data as for years."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from agent.report.canvas import COLOURS, EXPECTED, INK, LOSS, Picture, picture
from agent.report.series import DARK, HEALTHY, INCONCLUSIVE, OUTCOMES, VerdictSeries
from agent.store.queries import DAY, DailyPower
from models.types import Floats

_dates: Any = matplotlib.dates  # it has no type annotations

MOST_COLUMNS = 366  # of the map; beyond that, days share one
FAULTY_SHARE = 0.25  # of an hour's conclusive verdicts, from which the map shows the fault
LEAST_MEDIANS = 3  # days; fewer make no line
_FEWEST_SLOPES = 3  # sweeps for a picture of them
_MOST_DOTS = 1200  # of each outcome
_MOST_MEDIANS = 180  # beyond that, neighbouring days are taken together
_NO_VERDICT = len(OUTCOMES)
# By the step between ticks, from years to seconds; the second list is for the tick that starts a larger unit.
_TICKS = ["%Y", "%b", "%-d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_ZERO_TICKS = ["", "%Y", "%-d %b", "%-d %b", "%H:%M", "%H:%M:%S"]


def draw_stc_power(
    axes: Axes, series: VerdictSeries, days: Sequence[DailyPower], rated: float | None
) -> None:
    """Draw the power at STC. Daily medians outlive verdicts, so their line may reach further back."""
    judged = (series.outcome >= HEALTHY) & np.isfinite(series.stc_power)
    medians = np.array([day.stc_power for day in days])
    # One wild reading must not flatten the rest.
    usual = np.percentile(series.stc_power[judged], 99) if judged.any() else 0.0
    top = max(float(usual), rated or 0.0, medians.max(initial=0.0), 1e-3)
    scale = 1e-3 if top >= 10_000 else 1.0
    _dots(axes, series, judged, series.seconds / DAY, series.stc_power * scale)
    ends = [series.seconds.min() / DAY, series.seconds.max() / DAY]
    if len(days) >= LEAST_MEDIANS:
        noons = np.array([(day.day - datetime.fromtimestamp(0, UTC).date()).days + 0.5 for day in days])
        if len(days) > _MOST_MEDIANS:
            noons, medians = (
                np.array([np.median(part) for part in np.array_split(each, _MOST_MEDIANS)])
                for each in (noons, medians)
            )
        _median_line(axes, noons, medians * scale, marker="o" if len(days) < 60 else "")
        ends += [noons[0], noons[-1]]
    if rated:
        axes.axhline(rated * scale, color=EXPECTED, linestyle="--", linewidth=1.2)
    lowest = min(series.stc_power[judged].min(initial=top), medians.min(initial=top), rated or top)
    axes.set_ylim(float(max(0.0, min(lowest - 0.05 * top, 0.92 * top))) * scale, 1.04 * top * scale)
    axes.locator_params("y", nbins=5)
    axes.set_title(f"Power at STC ({'W' if scale == 1 else 'kW'})")
    time_axis(axes, min(ends), max(ends))


def slopes_picture(series: VerdictSeries) -> Picture | None:
    """Return `rs` and `rsh` at STC through time; None if too few sweeps show either."""
    if np.count_nonzero(np.isfinite(series.slopes).any(axis=1)) < _FEWEST_SLOPES:
        return None
    return picture(
        partial(_draw_slopes, series=series), "The slopes rs and rsh at STC, through time", wide=True
    )


def _draw_slopes(axes: Axes, series: VerdictSeries) -> None:
    axes.set_axis_off()
    days = series.seconds[np.isfinite(series.slopes).any(axis=1)] / DAY
    upper, lower = axes.inset_axes((0.0, 0.5, 1.0, 0.5)), axes.inset_axes((0.0, 0.0, 1.0, 0.32))
    for panel, title in ((upper, "Slope at Voc, at STC: rs (Ω)"), (lower, "Slope at Isc, at STC: rsh (Ω)")):
        panel.set_title(title, pad=3)
        time_axis(panel, days.min(), days.max())
    upper.set_xlabel("")
    upper.tick_params(labelbottom=False)
    if span := _draw_slope(upper, series, series.slopes[:, 0]):
        upper.set_ylim(0.85 * span[0], 1.15 * span[1])
        upper.locator_params("y", nbins=4)
    if span := _draw_slope(lower, series, series.slopes[:, 1]):
        lower.set_yscale("log")
        lower.set_ylim(span[0] / 3.2, span[1] * 3.2)
        lower.yaxis.set_major_locator(LogLocator(numticks=4))
        lower.yaxis.set_minor_locator(NullLocator())
        lower.yaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_slope(axes: Axes, series: VerdictSeries, ohms: NDArray[np.float32]) -> tuple[float, float] | None:
    """Draw the sweeps and a line through the days' medians, and return the range that is worth showing."""
    if not (known := np.isfinite(ohms)).any():
        axes.set_yticks([])
        axes.text(0.5, 0.5, "The sweeps do not show it.", ha="center", va="center", transform=axes.transAxes)
        return None
    _dots(axes, series, known, series.seconds / DAY, ohms)
    days, values = series.seconds[known] / DAY, ohms[known].astype(np.float64)
    spans = days // math.ceil((np.ptp(days) + 1) / _MOST_MEDIANS)  # over years, days are taken together
    ends = np.flatnonzero(np.diff(spans)) + 1
    middles, medians = (
        np.array([np.median(part) for part in np.split(each, ends)]) for each in (days, values)
    )
    if len(medians) >= LEAST_MEDIANS:
        _median_line(axes, middles, medians)
    # One wild sweep must not flatten the rest, nor a steady array's noise look like a change.
    low, high = np.percentile(values, [1, 99], method="nearest")
    return float(medians.min(initial=low)), float(medians.max(initial=high))


def around(series: VerdictSeries, start: float, end: float) -> NDArray[np.bool_]:
    """Choose the verdicts with a loss before, during and after an alarm, whose ends are in their seconds."""
    margin = max(0.6 * (end - start), 3 * 3600)
    # A fault that came overnight needs the evening before beside it.
    before = series.seconds[(series.outcome == HEALTHY) & (series.seconds < start)].max(initial=-np.inf)
    first = min(start - margin, before - 3600) if start - before < 2 * DAY else start - margin
    return (series.seconds >= first) & (series.seconds <= end + margin) & np.isfinite(series.loss)


def draw_loss(axes: Axes, series: VerdictSeries, start: float, end: float) -> None:
    near = around(series, start, end)
    axes.axvspan(start / DAY, end / DAY, color=LOSS, alpha=0.08, linewidth=0)
    axes.axvline(start / DAY, color=LOSS, linewidth=1)
    _dots(axes, series, near, series.seconds / DAY, 100 * series.loss)
    top = max(10.0, 112 * float(series.loss[near].max(initial=0)))
    axes.set_ylim(-0.04 * top, top)
    axes.locator_params("y", nbins=5)
    axes.set_title("Power lost around the alarm (%)")
    seconds = series.seconds[near]
    time_axis(axes, seconds.min(initial=start) / DAY, seconds.max(initial=end) / DAY)


def hour_map(series: VerdictSeries) -> tuple[NDArray[np.intp], int, int]:
    """Return the outcome of each hour (rows) and day (columns), the first day, and the days in a column."""
    day = (series.seconds // DAY).astype(int)
    # At least a week is shown, or one day's fault would look like a daily one.
    span = max(int(day.max() - day.min()) + 1, 7)
    first = int(day.max()) + 1 - span
    # A few scattered days would be hairlines.
    stride = math.ceil(span / min(MOST_COLUMNS, 60 + 2 * len(np.unique(day))))
    hour, outcome = _hourly(series)
    counts = np.zeros((24, math.ceil(span / stride), len(OUTCOMES)), int)
    np.add.at(counts, (hour % 24, (hour // 24 - first) // stride, outcome), 1)
    # Where days share a column, a fault on any of them shows.
    return _prevailing(counts, 0.0), first, stride


def _hourly(series: VerdictSeries) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the hours since 1970 that have a verdict, and the outcome of each."""
    hours, places = np.unique((series.seconds // 3600).astype(np.intp), return_inverse=True)
    counts = np.zeros((len(hours), len(OUTCOMES)), int)
    np.add.at(counts, (places, series.outcome), 1)
    return hours, _prevailing(counts, FAULTY_SHARE)


def _prevailing(counts: NDArray[np.intp], faulty_share: float) -> NDArray[np.intp]:
    """Return the outcome that stands for each tally of outcomes, which lie along the last axis."""
    faults = counts[..., HEALTHY + 1 :]
    faulty, healthy = faults.sum(axis=-1), counts[..., HEALTHY]
    return np.select(
        [
            (faulty > 0) & (faulty >= faulty_share * (faulty + healthy)),
            healthy > 0,
            counts[..., INCONCLUSIVE] > 0,
            counts[..., DARK] > 0,
        ],
        [faults.argmax(axis=-1) + HEALTHY + 1, HEALTHY, INCONCLUSIVE, DARK],
        _NO_VERDICT,
    )


def draw_map(axes: Axes, series: VerdictSeries) -> None:
    cells, first, stride = hour_map(series)
    columns = cells.shape[1]
    palette = np.array([*(to_rgb(COLOURS[outcome]) for outcome in OUTCOMES), (1.0, 1.0, 1.0)])
    # Each day is centred on its date's tick.
    left, right = first - 0.5, first + columns * stride - 0.5
    axes.imshow(palette[cells], extent=(left, right, 24, 0), aspect="auto", interpolation="nearest")
    axes.grid(False)
    axes.hlines(range(24), left, right, color="white", linewidth=0.6)
    if columns <= 62:
        axes.vlines(np.arange(left, right), 0, 24, color="white", linewidth=0.8)
    lit = np.flatnonzero(((cells != DARK) & (cells != _NO_VERDICT)).any(axis=1))
    hour_axis(axes, int(lit.min(initial=24)), int(lit.max(initial=0)))
    axes.set_title("Verdicts by day and hour" + f" ({stride} days a column)" * (stride > 1))
    time_axis(axes, left, right, whole_days=True)


def draw_plane(axes: Axes, series: VerdictSeries, is_pca: bool) -> None:
    """Draw the sweeps' principal components, or else their maximum power points."""
    places = series.plane if is_pca else series.point
    _dots(axes, series, _placed(series, places), places[:, 0], places[:, 1])
    axes.locator_params(nbins=5)
    axes.set_title("PCA plane: second component" if is_pca else "Maximum power points at STC: current (A)")
    axes.set_xlabel("first component" if is_pca else "voltage (V)")


def has_places(series: VerdictSeries, places: NDArray[np.float32]) -> bool:
    return bool(_placed(series, places).any())


def _placed(series: VerdictSeries, places: NDArray[np.float32]) -> NDArray[np.bool_]:
    return np.asarray((series.outcome >= HEALTHY) & np.isfinite(places).all(axis=1))


def _dots(
    axes: Axes,
    series: VerdictSeries,
    chosen: NDArray[np.bool_],
    x: NDArray[np.floating],
    y: NDArray[np.floating],
) -> None:
    """Each outcome is thinned by itself, and the rarest lies on top, so that none is lost in a crowd."""
    groups = {code: np.flatnonzero(chosen & (series.outcome == code)) for code in range(len(OUTCOMES))}
    total = int(chosen.sum())
    for code in sorted(groups, key=lambda code: (code > HEALTHY, -len(groups[code]))):
        rows = groups[code]
        if len(rows) > _MOST_DOTS:
            # Every n-th would keep the same hour of each day.
            rows = np.random.default_rng(0).choice(rows, _MOST_DOTS, replace=False)
        if len(rows):
            size = 5.5 if total < 100 else 4 if total < 1000 else 3
            size += code == HEALTHY  # so that it shows around a fault in the same place
            colour = COLOURS[OUTCOMES[code]]
            axes.plot(x[rows], y[rows], "o", color=colour, markersize=size, mew=0, rasterized=total > 200)


def _median_line(axes: Axes, days: Floats, medians: Floats, marker: str = "") -> None:
    # A line across a long gap would claim days that were never measured.
    gaps = np.flatnonzero(np.diff(days) > max(7, 0.03 * np.ptp(days))) + 1
    line = np.insert(days, gaps, np.nan), np.insert(medians, gaps, np.nan)
    axes.plot(*line, color=INK, linewidth=1, marker=marker, markersize=2.5, zorder=4)


def hour_axis(axes: Axes, dawn: int, dusk: int) -> None:
    axes.set_ylim(min(max(dusk + 2, 18), 24), max(min(dawn - 1, 6), 0))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 6], integer=True))
    axes.yaxis.set_major_formatter(lambda hour, _: f"{hour:02.0f}:00")


def time_axis(axes: Axes, first: float, last: float, whole_days: bool = False) -> None:
    """Both ends are in days since 1970 on the wall clock."""
    room = 0.0 if whole_days else max(0.02 * (last - first), 5 / DAY)
    axes.set_xlim(first - room, last + room)
    most = 10 if axes.bbox.width > 600 else 4
    if (0 if whole_days else 2.5) <= last - first <= 92:
        # The automatic ticks crowd together at the end of a month.
        locator = _dates.DayLocator(interval=math.ceil((last - first) / most), tz=UTC)
        formatter = _dates.DateFormatter("%-d %b", UTC)
    else:
        locator = _dates.AutoDateLocator(UTC, minticks=2, maxticks=most + 2)
        formatter = _dates.ConciseDateFormatter(
            locator, UTC, _TICKS, zero_formats=_ZERO_TICKS, show_offset=False
        )
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)
    inset = 0.5 if whole_days else 0.0
    days = dict.fromkeys(f"{_dates.num2date(end, UTC):%Y-%m-%d}" for end in (first + inset, last - inset))
    axes.set_xlabel(" to ".join(days))
