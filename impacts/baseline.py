"""The day-matching baseline, for many devices at once. Arrays are (device, quarter hour)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.impacts.loads import SLOTS, Loads
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import federal_holidays, is_weekend
from quarterhour.schemas.program.impacts import Baseline

HOUR = 4  # quarter hours
MARGIN = 4 * HOUR  # on either side of an event: what the adjustments need, and what is plotted


@dataclass(frozen=True)
class Period:
    """An event on the wall clock, in quarter hours from its day's midnight."""

    day: date
    first: int
    end: int


@dataclass(frozen=True)
class Estimate:
    """`during` picks the event out of the columns. Only the rows that are `is_measured` mean anything."""

    actual: Array
    unadjusted: Array
    baseline: Array
    during: slice
    adjustment: Array  # kW, or a ratio
    shed_kw: Array
    days: Array  # the days used, most recent first; None where there were too few
    has_days: Array
    has_event: Array

    @property
    def is_measured(self) -> Array:
        measured: Array = self.has_days & self.has_event
        return measured


def estimate(
    loads: Loads, ids: pa.Array, period: Period, method: Baseline, is_excluded: Callable[[date], bool]
) -> Estimate:
    """`is_excluded` tells the event days and the shutdown days."""
    before = max(MARGIN, method.adjustment_starts_minutes_before // 15)
    first, end = period.first - before, period.end + MARGIN
    during = slice(before, before + period.end - period.first)
    adjusting = _adjustment_window(method, before)
    needed = np.r_[adjusting, during]

    wanted = method.weekend_days if method.weekend_days and is_weekend(period.day) else method.days
    picked, days = np.full((len(ids), wanted, end - first), np.nan), np.full((len(ids), wanted), None)
    highest, lowest = np.full((2, len(ids), wanted), np.nan)
    found = np.zeros(len(ids), int)
    for day in candidate_days(loads.days, period.day, method, is_excluded):
        whole, is_full = loads.on(day, ids)
        window = loads.window(day, ids, first, end)
        takes = np.flatnonzero(is_full & (found < wanted) & ~np.isnan(window[:, needed]).any(axis=1))
        place = takes, found[takes]
        picked[place], days[place] = window[takes], day
        highest[place] = np.fmax.reduce(whole[takes].reshape(-1, SLOTS // HOUR, HOUR).mean(axis=2), axis=1)
        lowest[place] = np.fmin.reduce(whole[takes], axis=1)
        found[takes] += 1
        if (found == wanted).all():
            break
    if method.highest:
        kept = np.sort(
            np.argsort(-picked[:, :, during].mean(axis=2), axis=1, kind="stable")[:, : method.highest], axis=1
        )
        picked, days = np.take_along_axis(picked, kept[:, :, None], 1), np.take_along_axis(days, kept, 1)
        highest = np.take_along_axis(highest, kept, 1)

    actual, unadjusted = loads.window(period.day, ids, first, end), picked.mean(axis=1)
    baseline, adjustment = _adjust(unadjusted, actual, during, adjusting, method)
    if method.floor_at_zero:
        exports = (lowest < 0).any(axis=1) | (loads.on(period.day, ids)[0] < 0).any(axis=1)
        baseline = np.where(exports[:, None], baseline, np.maximum(baseline, 0))
    shed = _performance(baseline[:, during] - actual[:, during], method)
    if method.cap_at_highest_load:
        shed = np.minimum(shed, np.maximum(highest.max(axis=1), 0))
    has_event = np.logical_and.reduce(~np.isnan(actual[:, needed]), axis=1)
    return Estimate(actual, unadjusted, baseline, during, adjustment, shed, days, found == wanted, has_event)


def candidate_days(
    days: list[date], event_day: date, method: Baseline, is_excluded: Callable[[date], bool]
) -> list[date]:
    """The days that could be in a baseline, most recent first."""
    wants_weekend = bool(method.weekend_days) and is_weekend(event_day)
    return [
        day
        for day in reversed(days)
        if 0 < (event_day - day).days <= method.lookback_days and not is_excluded(day)
        if method.day_types == "all" or (is_weekend(day) == wants_weekend and day not in federal_holidays(day.year))
    ]


def hourly(values: Array) -> tuple[Array, Array]:
    """The mean of each hour from the first column on, and its length in quarter hours. The last can be short."""
    starts = np.arange(0, values.shape[1], HOUR)
    lengths = np.diff(starts, append=values.shape[1])
    return np.add.reduceat(values, starts, axis=1) / lengths, lengths


def _adjustment_window(method: Baseline, event_start: int) -> slice:
    if method.adjustment == "none":
        return slice(0, 0)
    if method.adjustment == "dynamic":
        return slice(event_start - 4 * HOUR, event_start - 2 * HOUR)
    first = event_start - method.adjustment_starts_minutes_before // 15
    return slice(first, first + method.adjustment_minutes // 15)


def _adjust(baseline: Array, actual: Array, during: slice, window: slice, method: Baseline) -> tuple[Array, Array]:
    if method.adjustment == "none":
        return baseline, np.full(len(baseline), np.nan)
    if method.adjustment == "dynamic":
        gap = _dynamic_gap(actual - baseline, during)
        return baseline + gap, gap[:, during.start]
    usual, seen = baseline[:, window].mean(axis=1), actual[:, window].mean(axis=1)
    if method.adjustment == "additive":
        shift = np.clip(seen - usual, method.least_adjustment, method.most_adjustment)
        return baseline + shift[:, None], shift
    ratio = np.clip(
        np.divide(seen, usual, out=np.ones(len(seen)), where=usual > 0), method.least_adjustment, method.most_adjustment
    )
    return baseline * ratio[:, None], ratio


def _dynamic_gap(gap: Array, during: slice) -> Array:
    """The actual gap until three hours before; then its slope at a half and a quarter; flat; then a line back to it.

    Every step is linear, so the mean of the devices' gaps is the gap of their mean.
    """
    gap = gap.copy()
    start, end = during.start, during.stop
    four_before, three_before = hourly(gap[:, start - 4 * HOUR : start - 2 * HOUR])[0].T
    slope = three_before - four_before
    level = three_before + slope / 2 + slope / 4
    gap[:, start - 2 * HOUR : start - HOUR] = (three_before + slope / 2)[:, None]
    gap[:, start - HOUR : end] = level[:, None]
    gap[:, end : end + HOUR] = ((level + gap[:, end + HOUR : end + 2 * HOUR].mean(axis=1)) / 2)[:, None]
    return gap


def _performance(reduction: Array, method: Baseline) -> Array:
    by_hour, lengths = hourly(reduction)
    mean: Array = (np.maximum(by_hour, 0) if method.positive_hours_only else by_hour) @ lengths / lengths.sum()
    return mean
