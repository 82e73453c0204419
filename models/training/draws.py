"""Random draws that numpy lacks, or makes slowly one at a time."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def pick(rng: np.random.Generator, options: Sequence[T]) -> T:
    return options[int(rng.random() * len(options))]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def heavy_tailed(rng: np.random.Generator, sigma: float, low: float, high: float) -> float:
    """Return an error of about `sigma`, within bounds, with the outliers that field data have."""
    while not low <= (value := 0.85 * sigma * rng.standard_t(4)) <= high:
        pass
    return value
