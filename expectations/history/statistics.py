"""Statistics that skip missing values (NaN). Where no value is left they give NaN, and never a warning.

Every comparison with NaN is false. So the rules write `if not value >= LIMIT: return`, to give up both when a value is
too small and when it is unknown.
"""

from __future__ import annotations

import numpy as np

from quarterhour.schemas.arrays import Array

NEGLIGIBLE_SPREAD = 1e-5  # of a series' size. Less variation than this is rounding, and has no shape
DEVIATIONS_PER_MEDIAN_DISTANCE = 1.4826  # in a normal distribution


def divide(numerator: Array | float, denominator: Array | float) -> Array:
    """The quotient, with NaN where the denominator is zero."""
    quotient: Array = np.divide(numerator, np.where(np.equal(denominator, 0), np.nan, denominator))
    return quotient


def mean(values: Array, axis: int = 0) -> Array:
    is_missing = np.isnan(values)
    if not is_missing.any():
        return divide(values.sum(axis=axis), values.shape[axis])
    return divide(np.where(is_missing, 0, values).sum(axis=axis), values.shape[axis] - is_missing.sum(axis=axis))


def overall_mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.sum(dtype=np.float64)) / len(known) if len(known) else np.nan


def quantile(values: Array, share: float, axis: int = 0) -> Array:
    """The value below which `share` of the values lie. This is far quicker than `np.nanquantile`."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    ordered = np.sort(values, axis=axis)  # NaN sorts last
    position = share * np.maximum((~np.isnan(ordered)).sum(axis=axis, keepdims=True) - 1, 0)
    below, above = (np.take_along_axis(ordered, to(position).astype(int), axis) for to in (np.floor, np.ceil))
    interpolated: Array = below + (above - below) * (position % 1)
    return interpolated.squeeze(axis)


def median(values: Array, axis: int = 0) -> Array:
    return quantile(values, 0.5, axis)


def overall_median(values: Array) -> float:
    known = np.sort(values[~np.isnan(values)])
    return (float(known[(len(known) - 1) // 2]) + float(known[len(known) // 2])) / 2 if len(known) else np.nan


def maximum(values: Array, axis: int = 0) -> Array:
    largest: Array = np.fmax.reduce(values, axis=axis, initial=np.nan)
    return largest


def scatter(values: Array) -> float:
    """A standard deviation that a few outliers do not inflate."""
    return DEVIATIONS_PER_MEDIAN_DISTANCE * overall_median(np.abs(values - overall_median(values)))


def standard_error(values: Array) -> float:
    """The standard error of the values' mean."""
    known = values[~np.isnan(values)]
    return float(known.std(ddof=1) / np.sqrt(len(known))) if len(known) > 1 else np.nan


def log_ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """The natural logarithm of a ratio, with NaN unless the ratio is above zero."""
    ratio = divide(numerator, denominator)
    logarithm: Array = np.log(np.where(ratio > 0, ratio, np.nan))
    return logarithm


def share_true(is_true: Array, among: Array) -> float:
    """The share of the entries marked in `among` for which `is_true` holds."""
    return float(divide((is_true & among).sum(), among.sum()))


def correlation(first: Array, second: Array) -> Array:
    """Pearson's correlation along the last axis, over the places that both have. A flat series gives NaN."""
    is_shared = ~np.isnan(first + second)
    count = np.maximum(is_shared.sum(axis=-1, keepdims=True), 1)
    scaled = []
    for series in (first, second):
        known = np.where(is_shared, series, 0)
        centred = (known - known.sum(axis=-1, keepdims=True) / count) * is_shared
        spread, size = (np.sqrt((values * values).sum(axis=-1, keepdims=True)) for values in (centred, known))
        scaled.append(centred / np.where(spread > NEGLIGIBLE_SPREAD * size, spread, np.nan))
    result: Array = (scaled[0] * scaled[1]).sum(axis=-1)
    return result
