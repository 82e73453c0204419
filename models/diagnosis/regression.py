"""A robust regression of an array's deviations on weather and sun, which knows how far it extrapolates."""

import math
from dataclasses import dataclass

import numpy as np

from models.curves.curve import MAD_TO_SIGMA
from models.diagnosis.experience import Experience, sun_directions
from models.features.observation import CURRENT, FILL, SHAPE, VOLTAGE, Normal, Weather
from models.physics.array import Array
from models.types import Floats

# By CURRENT, VOLTAGE and FILL: how large the constant and the slopes against each regressor usually are.
_PRIORS = np.array(
    [
        [1, 0.04, 0.02, 0.015, *[0.03] * 3],
        [1, 0.006, 0.003, 0.006, *[0.004] * 3],
        [1, 0.012, 0.012, 0.006, *[0.003] * 3],
    ]
)
BY_WEATHER, BY_WEATHER_AND_SUN = 4, 7  # regressors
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
_FEWEST_SENSED = 5  # rows with a sensor's reading: one more than the weather has weights
_MOST_INDEPENDENT = 100  # rows; neighbouring measurements share their errors, so more count for no more
_IMAGINED_ERROR = 2.5  # narrowest scatters; one such row keeps a handful of lucky ones from seeming exact
_FAULT_SIGMAS = 3.3  # from which the shipped models call a deviation a fault
# Those models let a baseline's current stray by more deviations than a datasheet's; this evens that out.
_AS_BY_DATASHEET = 0.75
_WIDEST = 1.5  # times the datasheet's scatter; the shipped models were trained up to here
# Sun and cloud in turn have shown how a sensor takes light from any angle. Hours and weather that are new
# then add only so many times the scatter that was seen.
_AFTER_MIXED_WEATHER = 1.5
# Sensors err more often by much than a normal distribution does. No fault makes an array better, so the upper
# tail shows that: this quantile of the errors is at most so many standard deviations.
_TAIL, _TAIL_SIGMAS = 0.97, 2.2
_SENSOR_IN_SHADE = 0.13  # a greater excess is no scatter


@dataclass(frozen=True)
class Regression:
    """For sweeps, or for operating points, which have no FILL and no shape."""

    weights: Floats  # a row for each regressor, a column for each place of the deviation
    covariances: Floats  # of the weights of CURRENT, VOLTAGE and FILL
    sigmas: Floats  # of those three, at the usual irradiance; 0 where no sensor was there to learn one
    # Baselines of format 1 have neither of these.
    sun: Floats | None = None  # its mean direction; zero where the times were not known
    experience: Experience | None = None

    def as_seen(self, weather: Weather, seconds: float | None = None) -> tuple[Floats, Floats]:
        """Return the deviation to expect, and the scatter of its levels if nothing new has come since."""
        conditions = _conditions(weather, seconds)
        x = _regressors(conditions[None], self.sun)[0]
        scatter = self.sigmas * _dimness(conditions[:1], len(self.sigmas))[0]
        spread = np.sqrt(scatter**2 + self.covariances @ x @ x)
        spread[[CURRENT, VOLTAGE]] += _LOW_SUN_SIGMAS * max(1 - weather.irradiance / _LOW_SUN, 0.0)
        return x @ self.weights, spread

    def normal(self, array: Array, weather: Weather, seconds: float | None = None) -> Normal:
        """Return what is normal in this weather, at so many seconds since 1970."""
        levels, conditions = len(self.sigmas), _conditions(weather, seconds)
        offset, spread = self.as_seen(weather, seconds)
        usual = Normal.from_datasheet(array, weather.irradiance, levels > FILL)
        widths = [usual.current, usual.voltage, usual.fill]
        moment, season = self.experience.unfamiliar(conditions) if self.experience else (0.0, 0.0)
        for place, (low, high) in enumerate(SWEEP_SIGMAS if levels > FILL else POINT_SIGMAS):
            if not self.sigmas[place]:
                continue
            sigma, widest = float(spread[place]), high
            if self.experience:
                # At this scatter a fault begins just where it does without a baseline.
                raised = max(float(offset[place]), 0.0) / _FAULT_SIGMAS if place < FILL else 0.0
                unknown = min(widths[place] + raised, _WIDEST * widths[place])
                unseen = max(
                    unknown * (1 - self.experience.variety), _AFTER_MIXED_WEATHER * float(self.sigmas[place])
                )
                sigma, widest = math.hypot(sigma, moment * unseen, season * unknown), max(high, unknown)
                if place == CURRENT:
                    sigma = max(sigma, self.experience.unseen_skies * unknown * _AS_BY_DATASHEET)
            widths[place] = min(max(sigma, low), widest)
        return Normal(offset, *widths)


def regress(conditions: Floats, deviations: Floats, trusted: np.ndarray) -> tuple[Regression, np.ndarray]:
    """Fit rows of deviations to rows of (irradiance, temperature, seconds), starting from the trusted rows.

    CURRENT or VOLTAGE is NaN in a row whose weather was inferred from it. Also returns the rows that fit.
    """
    levels = min(deviations.shape[1], FILL + 1)
    floors = np.array([low for low, _ in (SWEEP_SIGMAS if levels > FILL else POINT_SIGMAS)])
    sun = np.nan_to_num(sun_directions(conditions[:, 2]).mean(axis=0))
    x, dimness = _regressors(conditions, sun), _dimness(conditions[:, 0], levels)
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
    errors = values - x @ weights
    for place in np.flatnonzero(sigmas).tolist():
        rows = sensed[:, place] & (trusted | kept) & (errors[:, place] < _SENSOR_IN_SHADE)
        if rows.any():
            tail = np.quantile(errors[rows, place] / dimness[rows, place], _TAIL)
            sigmas[place] = max(sigmas[place], tail / _TAIL_SIGMAS)
    if levels > FILL:  # the models take the scatter of the shape from that of the fill factor
        tail = np.quantile(np.abs(errors[kept, SHAPE]).max(axis=1), _TAIL)
        sigmas[FILL] = max(sigmas[FILL], tail / _FAULT_SIGMAS)
    return Regression(weights, covariances, sigmas, sun, Experience.of(conditions[kept])), kept


def _conditions(weather: Weather, seconds: float | None) -> Floats:
    return np.array([weather.irradiance, weather.temperature, np.nan if seconds is None else seconds])


def _scale(sizes: Floats) -> float:
    return float(np.median(sizes)) * MAD_TO_SIGMA if len(sizes) else 0.0


def _regressors(conditions: Floats, sun: Floats | None) -> Floats:
    """Return a constant, and terms that are zero at the usual irradiance, 35 °C and the sun's mean direction.

    Ideality and leakage act with the logarithm of the irradiance, resistance and heating in proportion. A
    sensor that is a little out of the array's plane errs in proportion to the sun's angle.
    """
    irradiance, temperature, seconds = conditions.T
    logarithm, linear = np.log(irradiance / _USUAL_IRRADIANCE), (irradiance - _USUAL_IRRADIANCE) / 500
    x = np.array([np.ones(len(irradiance)), logarithm, linear, (temperature - 35) / 25]).T
    if sun is None:
        return x
    known = sun.any() & np.isfinite(seconds)
    return np.hstack([x, np.where(known[:, None], sun_directions(seconds) - sun, 0.0)])


def _dimness(irradiance: Floats, levels: int) -> Floats:
    """Return how much wider than at the usual irradiance each level scatters."""
    powers = np.zeros(levels)
    powers[[CURRENT, VOLTAGE]] = 0.7, 0.2
    return (_USUAL_IRRADIANCE / np.clip(irradiance, 100, 900))[:, None] ** powers
