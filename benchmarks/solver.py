"""A faulty verdict with our least-squares solver, against the same verdict with each of scipy's.

scipy gets our derivatives, with their wide steps, and our rule for stopping. Its `lm` takes no bounds, so
there the values are clipped to them. Times are CPU times, taken in alternation, and the best of the rounds.
"""

import sys
import time
from functools import partial
from unittest import mock

import numpy as np
from scipy.optimize import least_squares

from benchmarks.measured import DATA, data
from models.diagnosis import fitting
from models.diagnosis.diagnoser import Diagnoser
from models.diagnosis.least_squares import LEAST_GAIN, MOST_ROUNDS, minimise

ROUNDS = 3


def with_scipy(method, scale, residuals, unknowns, start):
    low, high, steps, sigmas = np.array([[u.low, u.high, u.step, u.sigma] for u in unknowns.values()]).T
    known = {}  # scipy asks for the slopes where it has just asked for the errors

    def values(x):
        return start | dict(zip(unknowns, x.clip(low, high).tolist(), strict=True))

    def errors(x):
        if (key := x.tobytes()) not in known:
            known[key] = np.concatenate([residuals(values(x)), x / sigmas])
        return known[key].copy()

    def slopes(x):
        signed = np.where(x + steps > high, -steps, steps)
        return np.array([errors(x + nudge) - errors(x) for nudge in np.diag(signed)]).T / signed

    # scipy's first trust region is as large as the start values, so those are all made ten steps.
    first = np.clip([start[name] for name in unknowns], low, high)
    origin = first - 10 * steps
    found = least_squares(
        lambda y: errors(origin + y),
        first - origin,
        lambda y: slopes(origin + y),
        bounds=(-np.inf, np.inf) if method == "lm" else (low - origin, high - origin),
        method=method,
        x_scale=steps if scale == "steps" else "jac",
        ftol=LEAST_GAIN,
        max_nfev=2 * MOST_ROUNDS,
    )
    return values(origin + found.x), 2 * found.cost


def run(solver, array, sweeps):
    """Return the time taken, and the diagnoses."""
    diagnoser = Diagnoser(array)
    with mock.patch.object(fitting, "minimise", solver):
        start = time.process_time()
        found = [diagnoser.diagnose(sweep) for sweep in sweeps]
        return time.process_time() - start, found


def kinds(diagnosis):
    return [fault.kind for fault in diagnosis.faults]


def main():
    if not DATA.is_dir():
        sys.exit(f"{DATA} is absent")
    array, sweeps = data("sdle")
    faulty = [
        sweep for sweep, found in zip(sweeps, run(minimise, array, sweeps)[1], strict=True) if found.faults
    ]
    solvers = {"ours": minimise} | {
        f"{method}, scaled by {scale}": partial(with_scipy, method, scale)
        for method in ("trf", "dogbox", "lm")
        for scale in ("steps", "slopes")
    }
    rounds = [{name: run(solver, array, faulty) for name, solver in solvers.items()} for _ in range(ROUNDS)]
    best = {name: min(each[name][0] for each in rounds) for name in solvers}
    for name, (_, found) in rounds[0].items():
        pairs = list(zip(found, rounds[0]["ours"][1], strict=True))
        moved = [abs((a.power_loss or 0) - (b.power_loss or 0)) for a, b in pairs]
        print(
            f"{name}: {best[name] / len(faulty) * 1e3:.1f} ms, {best[name] / best['ours']:.2f} times ours; "
            f"of {len(faulty)} verdicts, {sum(kinds(a) != kinds(b) for a, b in pairs)} name other kinds, and "
            f"{sum(change > 0.01 for change in moved)} move the loss by over 0.01 ({max(moved):.2f} at most)"
        )


if __name__ == "__main__":
    main()
