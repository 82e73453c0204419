"""Medians and scatters of arrays in which NaN stands for "not measured". Nothing measured gives NaN."""

import numpy as np

from models.types import Floats, Indices, Mask

_MAD_TO_SIGMA = 1.4826


def quantile(values: Floats, share: float, axis: int = -1) -> Floats:
    """As numpy's `nanquantile`, in a tenth of the time and with no warning."""
    if values.ndim == 1:
        return _of_row(values, share)
    rows = values if axis == -1 else values.transpose(*(n for n in range(values.ndim) if n != axis), axis)
    shape, length = rows.shape[:-1], rows.shape[-1]
    if not length:
        return np.full(shape, np.nan)
    ordered = np.sort(rows).ravel()  # NaN comes last
    counts = (rows == rows).sum(axis=-1).ravel()
    return _of_runs(ordered, np.arange(0, len(ordered), length), counts, share).reshape(shape)


def quantile_by_bin(values: Floats, bins: Indices, count: int, share: float) -> tuple[Floats, Indices]:
    """Return a quantile of the values in each of so many bins, and how many values each has."""
    known = values == values
    values, bins = values[known], bins[known]
    counts = np.bincount(bins, minlength=count)
    if not len(values):
        return np.full(count, np.nan), counts
    # With the bins laid end to end, one sort serves all.
    apart = 2.0 ** np.ceil(np.log2(2 * np.abs(values).max() + 1))
    ordered = np.append(np.sort(values + apart * bins), np.nan)
    found = _of_runs(ordered, counts.cumsum() - counts, counts, share) - apart * np.arange(count)
    return only(found, counts > 0), counts


def _of_runs(ordered: Floats, starts: Indices, counts: Indices, share: float) -> Floats:
    place = np.maximum(counts - 1, 0) * share
    below = place.astype(np.intp)
    part, first = place - below, below + starts
    low = ordered[first]
    return np.asarray(low + (ordered[first + (part > 0)] - low) * part)


def _of_row(values: Floats, share: float) -> Floats:
    known = np.sort(values[values == values])
    below, part = divmod((len(known) - 1) * share, 1)
    if not len(known):
        return np.array(np.nan)
    low = known[int(below)]
    return np.array(low + (known[int(below) + 1] - low) * part if part else low)


def median(values: Floats, axis: int = -1) -> Floats:
    return quantile(values, 0.5, axis)


def upper_median(values: Floats) -> Floats:
    """Return the median along the first axis, or of an even number of values the higher middle one."""
    place = np.isfinite(values).sum(axis=0, keepdims=True) // 2
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), place, axis=0)[0])


def scatter(values: Floats, axis: int = -1) -> Floats:
    """Return the standard deviation about zero that the middle values imply, whatever the outliers are."""
    return _MAD_TO_SIGMA * median(np.abs(values), axis)


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def mean(values: Floats, weights: Floats | float = 1.0, axis: int = -1) -> Floats:
    counted = np.where(np.isnan(values + weights), 0.0, weights)
    return ratio((filled(values) * counted).sum(axis), counted.sum(axis))


def filled(values: Floats, other: Floats | float = 0.0) -> Floats:
    return np.where(np.isnan(values), other, values)


def only(values: Floats, chosen: np.ndarray | np.bool_) -> Floats:
    return np.where(chosen, values, np.nan)


def any_of(chosen: Mask, axis: int | tuple[int, ...]) -> Mask:
    return np.asarray(chosen.any(axis))


def log(values: Floats) -> Floats:
    """Return the natural logarithm, and NaN for what is not positive."""
    return np.log(only(values, values > 0))


def running(values: Floats, reach: int, share: float = 0.5) -> Floats:
    """Return a quantile of each value with `reach` neighbours on either side, along the last axis."""
    padded = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (reach, reach)], constant_values=np.nan)
    return quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=-1), share)
