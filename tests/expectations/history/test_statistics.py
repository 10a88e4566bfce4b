"""The quick statistics against NumPy's slow and obvious ones."""

import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from quarterhour.expectations.history import statistics

VALUES = st.integers(-50, 50).map(float) | st.just(np.nan)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=8), elements=VALUES), st.floats(0, 1))
def test_missing_values_are_skipped_as_numpy_skips_them(values, share):
    with warnings.catch_warnings(action="ignore"):
        expected = [np.nanmean(values, 0), np.nanmax(values, 0), np.nanquantile(values, share, 0), np.nanmedian(values)]
    with warnings.catch_warnings(action="error"):
        found = [statistics.mean(values), statistics.maximum(values), statistics.quantile(values, share)]
        found.append(statistics.overall_median(values))
    for ours, numpys in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, numpys, atol=1e-9)


@given(arrays(float, (2, 12), elements=VALUES))
def test_a_correlation_uses_the_places_that_both_series_have(pair):
    shared = pair[:, ~np.isnan(pair).any(axis=0)]
    is_flat = min(len(set(series)) for series in shared.tolist()) < 2
    np.testing.assert_allclose(
        statistics.correlation(*pair), np.nan if is_flat else np.corrcoef(shared)[0, 1], atol=1e-9
    )
