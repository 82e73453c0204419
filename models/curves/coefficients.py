"""The coefficients of IEC 60891 from sweeps of one device in different weather.

They are found in the standard's order, each so that the corrected sweeps coincide in one figure:

    Isc    alpha
    Voc    beta, and the irradiance factors
    Pmp    Rs and kappa

The standard varies light and temperature one at a time, and outdoors they move together. So the coefficients
of each figure are fitted at once, and one is kept only if the sweeps tell it better than a datasheet does.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.curves.curve import MAD_TO_SIGMA, median
from models.curves.iec60891 import Coefficients, Procedure, Trace, procedure_1, procedure_2_2021
from models.curves.keypoints import maximum_power_point
from models.physics.datasheet import STC_TEMPERATURE
from models.types import Floats

# By how much a device may differ from what its datasheet gives; Rs and kappa are shares of Voc/Isc.
_DOUBTS = {"alpha": 2e-4, "beta": 4e-4, "a": 0.006, "b1": 0.006, "b2": 0.004, "ohms": 0.015, "kappa": 3e-4}
_NONLINEAR = 0.02  # and Isc from being proportional to the sensor's reading, per unit of ln(irradiance)
# The errors of each figure that no number of sweeps averages out
_ISC_ERROR, _VOC_ERROR, _PMP_ERROR = 0.003, 0.0015, 0.0015
_RUNS = 10  # of consecutive sweeps. Neighbours share their errors, so only the runs count as independent.
_LEAST_SPARE = 0.5  # degrees of freedom
_OUTLYING = 2.5  # standard deviations at which a sweep has half its weight
_FREE = 1e-4  # the weight of a prior that only keeps the equations solvable
_ROUNDS, _REWEIGHTINGS = 3, 10


@dataclass(frozen=True)
class Estimate:
    coefficients: Coefficients
    errors: dict[str, float]  # the standard deviation of each field that the sweeps have settled


def estimate(
    traces: Sequence[Trace], procedure: Procedure, start: Coefficients, sought: Collection[str]
) -> Estimate:
    """Fit the `sought` fields of `start`. The traces are in order of time, and to be corrected to STC."""
    ohms = start.voc / start.isc
    doubts = {name: doubt * (ohms if name in ("ohms", "kappa") else 1) for name, doubt in _DOUBTS.items()}
    found, errors = start, {}

    def fit(
        figure: Callable[[Coefficients], Floats], names: Sequence[str], error: float, *more: Floats
    ) -> None:
        nonlocal found
        found, settled = _fitted(figure, found, {name: doubts[name] for name in names}, error, more)
        errors.update(settled)

    def among(*names: str) -> list[str]:
        return [name for name in names if name in sought]

    logs = np.log([trace.brighter for trace in traces])
    warmth = np.array([trace.temperature - STC_TEMPERATURE for trace in traces])
    per_sun = np.array([trace.keys.isc * trace.brighter for trace in traces])
    fit(lambda c: per_sun / (1 + c.alpha * warmth), among("alpha"), _ISC_ERROR, _NONLINEAR * logs)

    lit = in_own_light(traces, found.alpha)
    # Procedure 1 moves no point to Voc, and takes beta as a share of the datasheet's Voc.
    shifts = procedure is procedure_1
    to_voc = procedure_2_2021 if shifts else procedure
    ends = [trace.at_open_circuit() for trace in lit]

    def vocs(c: Coefficients) -> Floats:
        return np.array([to_voc(end, c).voltage[0] for end in ends])

    fit(vocs, among("beta", "a", "b1", "b2") + ["b1", "b2"] * shifts, _VOC_ERROR)
    if shifts and "beta" in errors:
        found = replace(found, beta=found.beta * median(vocs(found)) / found.voc)
    fit(lambda c: corrected_powers(lit, procedure, c), among("ohms", "kappa"), _PMP_ERROR)
    return Estimate(found, {name: error for name, error in errors.items() if name in sought})


def in_own_light(traces: Sequence[Trace], alpha: float) -> list[Trace]:
    """Take each sweep's irradiance from its Isc. A sensor's lag, angle and spectrum would pass for Rs.

    The sensor only sets the scale, by the brighter half of the sweeps.
    """
    currents = np.array(
        [each.keys.isc / (1 + alpha * (each.temperature - STC_TEMPERATURE)) for each in traces]
    )
    readings = np.array([each.irradiance for each in traces])
    scale = median((readings / currents)[readings >= median(readings)])
    return [each.in_light(scale * current) for each, current in zip(traces, currents.tolist(), strict=True)]


def corrected_powers(traces: Sequence[Trace], procedure: Procedure, c: Coefficients) -> Floats:
    return np.array([math.prod(maximum_power_point(procedure(trace, c))) for trace in traces])


def scatter(values: Floats) -> float:
    """Return the standard deviation as a share of the median, unmoved by a few that are far off."""
    return MAD_TO_SIGMA * median(np.abs(values / median(values) - 1))


def _fitted(
    figure: Callable[[Coefficients], Floats],
    start: Coefficients,
    doubts: dict[str, float],
    least_error: float,
    nuisances: Sequence[Floats],
) -> tuple[Coefficients, dict[str, float]]:
    """Make a figure the same for all sweeps. Return the coefficients, and the errors of those now settled.

    Each nuisance is one standard deviation of some other effect on the figure, which is allowed for.
    """

    def linearised(c: Coefficients, names: Collection[str]) -> tuple[Floats, Floats]:
        """Return what the figure lacks, and the effect of one doubt in each coefficient and of the rest."""
        values = figure(c)
        moved = [figure(replace(c, **{name: getattr(c, name) + doubts[name]})) - values for name in names]
        level = median(values)
        columns = [*(each / level for each in moved), *nuisances, np.ones(len(values))]
        return 1 - values / level, np.column_stack(columns)

    if not doubts:
        return start, {}
    lack, effects = linearised(start, doubts)
    _, weights, noise = _solved(lack, effects, len(doubts), least_error)
    if math.isinf(noise):
        return start, {}
    known = effects.T * weights @ effects / noise**2
    errors = {}
    for index, name in enumerate(doubts):
        # The others are taken to be within their doubts of the datasheet's, and this one anywhere.
        priors = np.r_[np.ones(len(known) - 1), 0.0]
        priors[index] = _FREE
        if (error := math.sqrt(np.linalg.inv(known + np.diag(priors))[index, index])) < 1:
            errors[name] = error * doubts[name]
    found = start
    for _ in range(_ROUNDS if errors else 0):
        steps, _, _ = _solved(*linearised(found, errors), len(errors), least_error)
        moves = zip(errors, steps.tolist(), strict=False)
        found = replace(found, **{name: getattr(found, name) + step * doubts[name] for name, step in moves})
    return found, errors


def _solved(lack: Floats, effects: Floats, free: int, least_error: float) -> tuple[Floats, Floats, float]:
    """Return the robust least-squares steps, each sweep's weight, and the effective noise of a sweep.

    The first `free` steps may be any, as may the last, which is the level. The others are held to about 1.
    """
    count, unknowns = effects.shape
    priors = np.diag(np.r_[np.full(free, _FREE), np.ones(unknowns - free - 1), 0.0])
    left, runs = lack - median(lack), min(count, _RUNS)
    for _ in range(_REWEIGHTINGS):
        spread = max(MAD_TO_SIGMA * median(np.abs(left)), least_error)
        weights = 1 / (1 + (left / (_OUTLYING * spread)) ** 4)
        weighted = effects.T * weights / spread**2
        steps = np.linalg.solve(weighted @ effects + priors, weighted @ lack)
        left = lack - effects @ steps
    means = np.array([part.mean() for part in np.array_split(left * weights, runs)])
    # A fit that passes through every sweep cannot show how far off they are.
    fitted = np.trace(np.linalg.solve(weighted @ effects + priors, weighted @ effects))
    if (spare := min(runs, weights.sum()) - fitted) < _LEAST_SPARE:
        return steps, weights, math.inf
    shared = float(means @ means) / spare
    return steps, weights, math.sqrt((shared + least_error**2) * count / runs)
