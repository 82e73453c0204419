"""Slow decay: the drift of an array's power against its healthy reference, with its uncertainty."""

import math
from collections.abc import Sequence
from datetime import date
from statistics import median

import numpy as np

from agent.messages.health import Trend
from agent.store.queries import Queries
from models.types import Floats

YEAR = 365.25  # days
MIN_DAYS = 10  # with data


def fit_trend(daily: Sequence[tuple[date, float]]) -> Trend | None:
    """Fit the line to each day's fraction of the healthy power, oldest first; None for too few days."""
    if len(daily) < MIN_DAYS:
        return None
    from scipy.special import stdtrit  # here, since `status` imports this module and seldom fits

    years = np.array([(day - daily[0][0]).days for day, _ in daily]) / YEAR
    ratios = np.array([ratio for _, ratio in daily])
    seasonal = bool(years[-1] > 1.5)
    swing = [np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)] if seasonal else []
    design = np.column_stack([years, np.ones_like(years), *swing])
    kept = _ordinary_days(design, ratios)

    inverse = np.linalg.pinv(design[kept])
    fitted = inverse @ ratios[kept]
    residuals = ratios[kept] - design[kept] @ fitted
    squares = float(residuals @ residuals)
    # Weather and dirt last for days, so neighbouring days are worth less than independent ones.
    memory = float(np.clip(residuals[1:] @ residuals[:-1] / squares, 0.0, 0.95)) if squares else 0.0
    freedom = max(2.0, len(residuals) * (1 - memory) / (1 + memory) - design.shape[1])
    error = math.sqrt(squares / freedom * float(inverse[0] @ inverse[0]))
    student = float(stdtrit(freedom, 0.975))
    # Steady data have no scatter, but no instrument resolves 0.01 % of power.
    uncertainty = max(100 * student * error, 0.01 / float(years[-1]))
    return _worded(100 * float(fitted[0]), uncertainty, round(years[-1] * YEAR), seasonal)


def _worded(rate: float, uncertainty: float, days: int, seasonal: bool) -> Trend:
    """`seasonal` says whether there were years enough to take the yearly swing out."""
    digits, decaying = 2 if uncertainty < 0.1 else 1, rate + uncertainty < 0
    figure = f"{rate:+.{digits}f} ± {uncertainty:.{digits}f} % a year over {days} days"
    text = f"No decay can be told from the scatter: the trend of power is {figure}."
    if decaying:
        caveat = "" if seasonal else " Over so short a time, dirt or the season may be the cause."
        text = f"Power is decaying: its trend is {figure}.{caveat}"
    return Trend(
        percent_per_year=round(rate, 2),
        uncertainty=round(uncertainty, 2),
        days=days,
        decaying=decaying,
        text=text,
    )


def _ordinary_days(design: Floats, ratios: Floats) -> list[bool]:
    """Leave out days far from the line, such as those under snow."""
    residuals = ratios - np.median(ratios)
    for _ in range(4):
        kept = np.abs(residuals) <= max(6 * np.median(np.abs(residuals)), 1e-3)
        residuals = ratios - design @ (np.linalg.pinv(design[kept]) @ ratios[kept])
    return list(kept)


def array_trend(store: Queries, array: str) -> Trend | None:
    """Return the trend of an array's stored history; None until it has enough days."""
    days = [day for day in store.daily_power(array) if day.power_loss < 0.9]
    if not days:
        return None
    # Power at STC, unlike the loss, has no floor at zero and does not jump when a new baseline is learnt.
    healthy = median(day.stc_power / (1 - day.power_loss) for day in days)
    return fit_trend([(day.day, day.stc_power / healthy) for day in days]) if healthy > 0 else None
