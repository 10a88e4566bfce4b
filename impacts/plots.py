"""The mean curves of each event, for plotting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from quarterhour.impacts.study import Result
from quarterhour.reports.pages.event_plots import EventPlot
from quarterhour.schemas.arrays import Array, text_or_none
from quarterhour.schemas.clock import to_datetime


def event_plots(results: Sequence[Result], by: str | None) -> Iterator[EventPlot]:
    keys = ["device_type", *([by] if by and by != "device" else [])]
    for result in results:
        estimate, event, zone = result.estimate, result.call.events[0], result.call.zone
        for (device_type, *group), devices in result.devices[estimate.is_measured].groupby(keys, dropna=False):
            rows = devices.index.to_numpy()
            shed_kw, baseline_kw = estimate.shed_kw[rows].mean(), estimate.baseline[rows, estimate.during].mean()
            yield EventPlot(
                start=to_datetime(event.start, zone),
                end=to_datetime(event.end, zone),
                device_type=device_type,
                group=text_or_none(group[0]) if group else None,
                devices=len(rows),
                shed_kw=shed_kw,
                shed_percent=100 * shed_kw / baseline_kw if baseline_kw > 0 else None,
                baseline=_mean(estimate.baseline[rows]),
                actual=_mean(estimate.actual[rows]),
                during=estimate.during,
            )


def _mean(curves: Array) -> list[float | None]:
    totals, counts = np.nansum(curves, axis=0).tolist(), (~np.isnan(curves)).sum(axis=0).tolist()
    return [total / number if number else None for total, number in zip(totals, counts, strict=True)]
