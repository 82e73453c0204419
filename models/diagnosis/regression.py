"""A robust regression of an array's deviations on the weather, which knows how far it can extrapolate."""

import math
from dataclasses import dataclass

import numpy as np

from models.curves.numerics import MAD_TO_SIGMA
from models.features.observation import CURRENT, FILL, VOLTAGE, Normal, Weather
from models.types import Floats

# By CURRENT, VOLTAGE and FILL: how large the constant and the slopes against each regressor usually are.
_PRIORS = np.array([[1, 0.04, 0.02, 0.015], [1, 0.006, 0.003, 0.006], [1, 0.012, 0.012, 0.006]])
# The narrowest and widest scatter that is believed; the shipped models were trained on these ranges.
SWEEP_SIGMAS = ((0.004, 0.07), (0.0025, 0.012), (0.0025, 0.02))
POINT_SIGMAS = ((0.008, 0.08), (0.005, 0.025))
_USUAL_IRRADIANCE = 800  # W/m², at which scatter is stated and about which the regressors are centred
# Low sun brings errors of angle and spectrum that change with the season, unseen by any baseline.
_LOW_SUN = 450  # W/m², below which they begin
_LOW_SUN_SIGMAS = np.array([0.07, 0.006])  # what they add to CURRENT and VOLTAGE, extrapolated to darkness
_OUTLIER = 4.0  # standard deviations
_ROUNDS, _STRICT_ROUNDS = 6, 2  # of leaving out and fitting again; the first start from a rough fit,
_STRICTNESS = 0.6  # and so keep only rows within this share of `_OUTLIER`
_FEWEST_SENSED = 5  # rows with a sensor's reading: one more than there are weights
_MOST_INDEPENDENT = 100  # rows; neighbouring measurements share their errors, so more count for no more
_IMAGINED_ERROR = 2.5  # narrowest scatters; one such row keeps a handful of lucky ones from seeming exact


@dataclass(frozen=True)
class Regression:
    """For sweeps, or for operating points, which have no FILL and no shape."""

    weights: Floats  # a row for each regressor, a column for each place of the deviation
    covariances: Floats  # of the weights of CURRENT, VOLTAGE and FILL
    sigmas: Floats  # of those three, at the usual irradiance; 0 where no sensor was there to learn one

    def normal(self, weather: Weather) -> Normal:
        is_sweep = len(self.sigmas) > FILL
        x = _regressors(np.array([weather.irradiance]), np.array([weather.temperature]))[0]
        scatter = self.sigmas * _dimness(np.array([weather.irradiance]), len(self.sigmas))[0]
        spread = np.sqrt(scatter**2 + self.covariances @ x @ x)
        spread[[CURRENT, VOLTAGE]] += _LOW_SUN_SIGMAS * max(1 - weather.irradiance / _LOW_SUN, 0.0)
        usual = Normal.from_datasheet(weather.irradiance, is_sweep)
        widths = [usual.current, usual.voltage, usual.fill]
        for place, (low, high) in enumerate(SWEEP_SIGMAS if is_sweep else POINT_SIGMAS):
            if self.sigmas[place]:
                widths[place] = min(max(float(spread[place]), low), high)
        return Normal(x @ self.weights, *widths)


def regress(weather: Floats, deviations: Floats, trusted: np.ndarray) -> tuple[Regression, np.ndarray]:
    """Fit rows of deviations to rows of (irradiance, temperature), starting from the trusted rows.

    CURRENT or VOLTAGE is NaN in a row whose weather was inferred from it. Also returns the rows that fit.
    """
    levels = min(deviations.shape[1], FILL + 1)
    floors = np.array([low for low, _ in (SWEEP_SIGMAS if levels > FILL else POINT_SIGMAS)])
    x, dimness = _regressors(weather[:, 0], weather[:, 1]), _dimness(weather[:, 0], levels)
    sensed = np.isfinite(deviations[:, :levels])
    sensed &= sensed[trusted].sum(axis=0) >= _FEWEST_SENSED
    values = np.nan_to_num(deviations)
    # A constant, the median, starts it off: no minority of bad rows can pull that far.
    weights = np.zeros((x.shape[1], values.shape[1]))
    weights[0] = np.nanmedian(
        np.where(np.isfinite(deviations), deviations, np.nanmedian(values, axis=0))[trusted], axis=0
    )
    covariances, sigmas, kept = np.zeros((levels, *2 * x.shape[1:])), np.zeros(levels), trusted
    for round_ in range(_ROUNDS):
        errors = values - x @ weights
        scaled = np.abs(errors[:, :levels]) / dimness * sensed
        if levels > FILL:  # a step can leave the fill factor as it was
            scaled = np.column_stack([scaled, np.abs(errors[:, FILL + 2 :]).max(axis=1) / 2])
        scales = [_scale(scaled[kept & sensed[:, min(n, levels - 1)], n]) for n in range(scaled.shape[1])]
        limits = _OUTLIER * np.maximum(scales, np.resize(floors, len(scales)) / 2)
        fitting = np.asarray((scaled <= limits * (_STRICTNESS if round_ < _STRICT_ROUNDS else 1)).all(axis=1))
        kept = fitting if fitting.any() else kept
        for place in range(levels):
            columns = slice(place, None if place == FILL else place + 1)
            rows = kept & sensed[:, place]
            if not rows.any():
                weights[:, columns] = 0.0
                continue
            squares = (
                float(scaled[rows, place] @ scaled[rows, place]) + (_IMAGINED_ERROR * floors[place]) ** 2
            )
            sigmas[place] = math.sqrt(squares / max(rows.sum() - 1, 1))
            precision = min(1, _MOST_INDEPENDENT / rows.sum()) / (sigmas[place] * dimness[rows, place]) ** 2
            weighted = x[rows].T * precision
            covariances[place] = np.linalg.inv(weighted @ x[rows] + np.diag(_PRIORS[place] ** -2.0))
            weights[:, columns] = covariances[place] @ weighted @ values[rows, columns]
    return Regression(weights, covariances, sigmas), kept


def _scale(sizes: Floats) -> float:
    return float(np.median(sizes)) * MAD_TO_SIGMA if len(sizes) else 0.0


def _regressors(irradiance: Floats, temperature: Floats) -> Floats:
    """Return a constant and three terms that are zero at the usual irradiance and 35 °C.

    Ideality and leakage act with the logarithm of the irradiance, resistance and heating in proportion.
    """
    logarithm, linear = np.log(irradiance / _USUAL_IRRADIANCE), (irradiance - _USUAL_IRRADIANCE) / 500
    return np.array([np.ones(len(irradiance)), logarithm, linear, (temperature - 35) / 25]).T


def _dimness(irradiance: Floats, levels: int) -> Floats:
    """Return how much wider than at the usual irradiance each level scatters."""
    powers = np.zeros(levels)
    powers[[CURRENT, VOLTAGE]] = 0.7, 0.2
    return (_USUAL_IRRADIANCE / np.clip(irradiance, 100, 900))[:, None] ** powers
