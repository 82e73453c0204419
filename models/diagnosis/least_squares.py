"""A small bounded Levenberg-Marquardt solver.

benchmarks/solver.py holds it against scipy's, and docs/measurements/speed.md says why it stays.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from models.types import Floats

Unknowns: TypeAlias = dict[str, float]
MOST_ROUNDS = 14  # bounds the time of a fit that creeps along a valley
LEAST_GAIN = 0.06  # the share of the cost by which a round must still improve it


@dataclass(frozen=True)
class Unknown:
    low: float
    high: float
    step: float  # for the derivative; wide enough to see past the corners of a polyline
    sigma: float = np.inf  # of a prior about zero


def minimise(
    residuals: Callable[[Unknowns], Floats], unknowns: Mapping[str, Unknown], start: Unknowns
) -> tuple[Unknowns, float]:
    """Vary the unknowns among the start values; return all values and the sum of squares, priors included."""
    names = list(unknowns)
    low, high, steps, sigmas = np.array([[u.low, u.high, u.step, u.sigma] for u in unknowns.values()]).T

    def values(x: Floats) -> Unknowns:
        return start | dict(zip(names, x.tolist(), strict=True))

    def errors(x: Floats) -> Floats:
        return np.concatenate([residuals(values(x)), x / sigmas])

    x = np.clip([start[name] for name in names], low, high)
    error = errors(x)
    cost, damping = float(error @ error), 1e-3
    for _ in range(MOST_ROUNDS):
        signed = np.where(x + steps > high, -steps, steps)
        slopes = np.array([errors(x + nudge) - error for nudge in np.diag(signed)]) / signed[:, None]
        gradient = slopes @ error
        slopes[((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))] = 0.0  # pinned to a bound
        curvature, gradient = slopes @ slopes.T, slopes @ error
        before = cost
        for _ in range(4):
            damped = curvature + np.diag(damping * curvature.diagonal() + 1e-6)
            trial = np.clip(x - np.linalg.solve(damped, gradient), low, high)
            trial_error = errors(trial)
            if trial_error @ trial_error < cost:
                x, error, cost, damping = trial, trial_error, float(trial_error @ trial_error), damping / 5
                break
            damping = damping * 12 + 1e-3
        if before - cost < LEAST_GAIN * before + 0.1:
            break
    return values(x), cost
