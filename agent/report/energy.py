"""Pictures from the hourly record: energy through time, where shade lies, and the weeks around a change."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from matplotlib.axes import Axes

from agent.history.energy import Accounts, By
from agent.report.canvas import CAUSE_COLOURS, EXPECTED, FAINT, INK, LOSS
from agent.report.charts import time_axis
from agent.report.series import clock_seconds
from agent.report.shade import ShadeSamples
from agent.store.queries import DAY
from agent.views.course import measured_of
from models.plant.course import Course
from models.plant.ledger import Ledger

_MOST_DAYS, _MOST_MONTHS = 45, 84  # that get a bar each
_VISIBLE = 0.002  # of the energy; a cause that took less is in no bar, and no legend
_SHADE_COST = 0.005  # of an array's energy; shade that took less gets no picture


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
    times = DAY * noons + 3600 * (ledger.midnight + 12)
    offsets = np.array([clock_seconds(datetime.fromtimestamp(each, UTC)) - each for each in times.tolist()])
    return ShadeSamples(utc + offsets[places], utc, ledger.shade[day, hour].astype(np.float64))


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
