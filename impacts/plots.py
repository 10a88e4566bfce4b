"""The mean baseline and actual load of each event, for plotting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from quarterhour.impacts.shed import grouping_columns
from quarterhour.impacts.study import DispatchResult
from quarterhour.reports.pages.event_plots import EventPlot
from quarterhour.schemas.arrays import Array, text_or_none
from quarterhour.schemas.clock import to_datetime


def event_plots(results: Sequence[DispatchResult], by: str | None) -> Iterator[EventPlot]:
    """A plot for each event and device type, split further by `by`. Single devices get no plots of their own."""
    keys = grouping_columns(None if by == "device" else by)
    for result in results:
        dispatch, estimate = result.dispatch, result.estimate
        for (device_type, *group), devices in result.devices[estimate.is_measured].groupby(keys, dropna=False):
            rows = devices.index.to_numpy()
            shed_kw = estimate.shed_kw[rows].mean()
            baseline_kw = estimate.baseline[rows, estimate.event_columns].mean()
            yield EventPlot(
                start=to_datetime(dispatch.start, dispatch.zone),
                end=to_datetime(dispatch.end, dispatch.zone),
                device_type=str(device_type),
                group=text_or_none(group[0]) if group else None,
                devices=len(rows),
                shed_kw=shed_kw,
                shed_percent=100 * shed_kw / baseline_kw if baseline_kw > 0 else None,
                baseline=_mean_curve(estimate.baseline[rows]),
                actual=_mean_curve(estimate.actual[rows]),
                during=estimate.event_columns,
            )


def _mean_curve(curves: Array) -> list[float | None]:
    """For each slot, the mean of the devices that have a value in it, or None if no device has."""
    totals, counts = np.nansum(curves, axis=0).tolist(), (~np.isnan(curves)).sum(axis=0).tolist()
    return [total / count if count else None for total, count in zip(totals, counts, strict=True)]
