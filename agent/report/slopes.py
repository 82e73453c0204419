"""An array's slopes through time. A corroding joint shows in `rs` before it costs enough to be a fault."""

import math
from array import array
from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator

from agent.messages.verdict import Verdict
from agent.report.canvas import COLOURS, INK, Picture, picture
from agent.report.charts import time_axis
from agent.report.series import clock_seconds
from agent.store.queries import DAY
from models.kinds import KINDS
from models.types import Floats

LEAST_IRRADIANCE = 400.0  # W/m²; in less light `rs` is mostly the cells', and its correction mostly error
_FEWEST = 3  # sweeps for a picture, and days for a line
_MOST_DOTS, _MOST_MEDIANS = 1200, 180
_OUTCOMES = ("healthy", "inconclusive", *KINDS)
_TITLES = "Slope at Voc, at STC: rs (Ω)", "Slope at Isc, at STC: rsh (Ω)"
_PLACES = (0.0, 0.5, 1.0, 0.5), (0.0, 0.0, 1.0, 0.32)  # of the two panels


def slopes_picture(verdicts: Iterable[Verdict]) -> Picture | None:
    """Return `rs` and `rsh` at STC of one array's verdicts, which are in order of time.

    None is returned if too few have either. Operating points are passed over, as are dim or covered sweeps.
    """
    numbers = array("d")
    for verdict in verdicts:
        if (stc := verdict.stc) and verdict.time and (stc.rs or stc.rsh) and _shows_the_array(verdict):
            outcome = _OUTCOMES.index(verdict.faults[0].kind if verdict.faults else verdict.status)
            numbers.extend(
                (clock_seconds(verdict.time) / DAY, outcome, stc.rs or math.nan, stc.rsh or math.nan)
            )
    rows = np.frombuffer(numbers).reshape(-1, 4)
    if len(rows) < _FEWEST:
        return None
    return picture(partial(_draw, rows=rows), "The slopes rs and rsh at STC, through time", wide=True)


def _shows_the_array(verdict: Verdict) -> bool:
    """A growing resistance is `uncertain` before it is a fault. Shade and dirt make slopes of their own."""
    covered = any(KINDS[fault.kind].shaded or fault.kind == "low_current" for fault in verdict.faults)
    return (
        verdict.reason in (None, "uncertain")
        and (verdict.irradiance or 0) >= LEAST_IRRADIANCE
        and not covered
    )


def _draw(axes: Axes, rows: Floats) -> None:
    """Each row is a sweep's day, outcome, rs and rsh."""
    axes.set_axis_off()
    days, outcomes, *slopes = rows.T
    for values, title, place in zip(slopes, _TITLES, _PLACES, strict=True):
        panel, known = axes.inset_axes(place), np.isfinite(values)
        panel.set_title(title, pad=3)
        time_axis(panel, days.min(), days.max())
        if title == _TITLES[0]:
            panel.set_xlabel("")
            panel.tick_params(labelbottom=False)
        if not known.any():
            panel.set_yticks([])
            panel.text(
                0.5, 0.5, "The sweeps do not show it.", ha="center", va="center", transform=panel.transAxes
            )
            continue
        medians = _plot(panel, days[known], outcomes[known], values[known])
        # One wild sweep must not flatten the rest, nor a steady array's noise look like a change.
        low, high = np.percentile(values[known], [1, 99], method="nearest")
        low, high = medians.min(initial=low), medians.max(initial=high)
        if title == _TITLES[0]:
            panel.set_ylim(0.85 * low, 1.15 * high)
            panel.locator_params("y", nbins=4)
        else:
            panel.set_yscale("log")
            panel.set_ylim(low / 3.2, high * 3.2)
            panel.yaxis.set_major_locator(LogLocator(numticks=4))
            panel.yaxis.set_minor_locator(NullLocator())
            panel.yaxis.set_major_formatter(EngFormatter(sep=""))


def _plot(axes: Axes, days: Floats, outcomes: Floats, values: Floats) -> Floats:
    """Draw the sweeps in their verdicts' colours and a line through the days' medians, which are returned."""
    for code in np.unique(outcomes):
        rows = np.flatnonzero(outcomes == code)
        if len(rows) > _MOST_DOTS:
            rows = np.random.default_rng(0).choice(rows, _MOST_DOTS, replace=False)
        colour, size = COLOURS[_OUTCOMES[int(code)]], 5 if len(days) < 100 else 3
        axes.plot(days[rows], values[rows], "o", color=colour, ms=size, mew=0, rasterized=len(days) > 200)
    spans = days // math.ceil((np.ptp(days) + 1) / _MOST_MEDIANS)  # over years, days are taken together
    ends = np.flatnonzero(np.diff(spans)) + 1
    middles, medians = (
        np.array([np.median(part) for part in np.split(each, ends)]) for each in (days, values)
    )
    if len(medians) >= _FEWEST:
        # A line across a long gap would claim days that were never measured.
        gaps = np.flatnonzero(np.diff(middles) > max(7, 0.03 * np.ptp(middles))) + 1
        axes.plot(np.insert(middles, gaps, np.nan), np.insert(medians, gaps, np.nan), color=INK, linewidth=1)
    return medians
