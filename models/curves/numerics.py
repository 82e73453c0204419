"""Statistics for a few hundred points, where numpy's general routines spend their time on overhead."""

import numpy as np

from models.types import Floats

MAD_TO_SIGMA = 1.4826


def median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def line(x: Floats, y: Floats) -> tuple[float, float]:
    """Return intercept and slope by least squares; a level line where x does not vary."""
    x_mean, y_mean = float(x.sum()) / len(x), float(y.sum()) / len(y)
    centred = x - x_mean
    spread = float(centred @ centred)
    slope = float(centred @ y) / spread if spread > 1e-18 * (1 + x_mean**2) else 0.0
    return y_mean - slope * x_mean, slope


def bin_means(index: np.ndarray, *columns: Floats) -> list[Floats]:
    """Return each column's mean for every index that occurs, in order of index."""
    counts = np.bincount(index)
    used = counts > 0
    return [np.bincount(index, column)[used] / counts[used] for column in columns]
