"""The day-matching baseline, for many devices at once. Arrays are (device, quarter hour)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import (
    FEW_DAYS,
    HOUR,
    MARGIN,
    MEASURED,
    NO_EVENT,
    SLOTS,
    SOLAR,
    Estimate,
    Period,
    hourly,
    positive_hours,
)
from quarterhour.impacts.loads import Loads, ids_of
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import federal_holidays, is_weekend
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import DeviceType


@dataclass(frozen=True)
class DayMatching:
    method: Baseline

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        method, ids = self.method, ids_of(devices)
        notice = (
            np.asarray(devices.get("notice", np.nan), float) + np.zeros(len(ids))
            if method.adjusts_before_notice
            else np.full(len(ids), np.nan)
        )
        is_told = (notice >= 0) & (method.adjustment in ("additive", "ratio"))
        last_unwarned = np.minimum(notice[is_told], period.first).astype(int) - 1
        first = int(
            last_unwarned.min(initial=period.first - max(MARGIN, method.adjustment_starts_minutes_before // 15))
        )
        end, during = period.end + MARGIN, slice(period.first - first, period.end - first)
        adjusting = np.zeros((len(ids), end - first), bool)
        adjusting[~is_told, _adjustment_window(method, during.start)] = True
        adjusting[is_told, last_unwarned - first] = True
        needed = adjusting.copy()
        needed[:, during] = True

        wanted = method.weekend_days if method.weekend_days and is_weekend(period.day) else method.days
        picked, days = np.full((len(ids), wanted, end - first), np.nan), np.full((len(ids), wanted), None)
        highest, lowest = np.full((2, len(ids), wanted), np.nan)
        found = np.zeros(len(ids), int)
        for rows, candidates in self._preferences(study, devices, period.day):
            for day in candidates:
                if (found[rows] == wanted).all():
                    break
                is_open = rows & (found < wanted) & study.is_ordinary(day, ids, method.event_days == "own")
                if not is_open.any():
                    continue
                whole, is_full = loads.on(day, ids)
                window = loads.window(day, ids, first, end)
                takes = np.flatnonzero(is_open & is_full & ~(np.isnan(window) & needed).any(axis=1))
                place = takes, found[takes]
                picked[place], days[place] = window[takes], day
                highest[place] = np.fmax.reduce(whole[takes].reshape(-1, SLOTS // HOUR, HOUR).mean(axis=2), axis=1)
                lowest[place] = np.fmin.reduce(whole[takes], axis=1)
                found[takes] += 1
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
        reduction = baseline[:, during] - actual[:, during]
        shed = positive_hours(reduction) if method.positive_hours_only else reduction.mean(axis=1)
        if method.cap_at_highest_load:
            shed = np.minimum(shed, np.maximum(highest.max(axis=1), 0))
        lacks = [(np.isnan(actual) & needed).any(axis=1), found < wanted]
        status = np.select(lacks, [NO_EVENT, FEW_DAYS], MEASURED).astype(object)
        shortfall = f"it takes {wanted} full, eligible ones, and the most is {found.max(initial=0)}"
        warnings = ("notice came on an earlier day, so load in the adjustment window can be inflated",) * bool(
            (notice < 0).any()
        )
        model = np.full(len(ids), None)
        return Estimate(
            actual,
            unadjusted,
            baseline,
            during,
            adjustment,
            shed,
            status,
            days,
            model,
            shortfall,
            warnings,
            method.adjustment != "dynamic",
        )

    def _preferences(self, study: Study, devices: pd.DataFrame, event_day: date) -> list[tuple[Array, list[date]]]:
        """Sets of devices, each with the days that it would take, best first."""
        days = candidate_days(study.loads.days, event_day, self.method)
        if self.method.match == "recency":
            return [(np.ones(len(devices), bool), days)]
        study.outdoors.require([event_day, *days])
        preferences = []
        for station in devices.weather_station.unique():
            today, *others = study.outdoors.daily([event_day, *days], station, "max").tolist()
            gaps = {
                day: round(abs(peak - today), 6)
                for day, peak in zip(days, others, strict=True)
                if not np.isnan(peak - today)
            }
            preferences.append(((devices.weather_station == station).to_numpy(), sorted(gaps, key=gaps.__getitem__)))
        return preferences


@dataclass(frozen=True)
class WithoutSolar(DayMatching):
    """A meter that ever runs backwards has solar panels behind it."""

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        estimate, is_meter = (
            super().__call__(study, devices, period, loads),
            (devices.device_type == DeviceType.METER).to_numpy(),
        )
        is_solar = is_meter & devices.device_id.isin(study.exporters if is_meter.any() else []).to_numpy()
        return replace(estimate, status=np.where(is_solar, SOLAR, estimate.status))


def candidate_days(days: list[date], event_day: date, method: Baseline) -> list[date]:
    """The days of the right kind, most recent first. Some may be event days."""
    wants_weekend = bool(method.weekend_days) and is_weekend(event_day)
    return [
        day
        for day in reversed(days)
        if 0 < (event_day - day).days <= method.lookback_days
        if method.day_types == "all" or (is_weekend(day) == wants_weekend and day not in federal_holidays(day.year))
    ]


def _adjustment_window(method: Baseline, event_start: int) -> slice:
    if method.adjustment == "none":
        return slice(0, 0)
    if method.adjustment == "dynamic":
        return slice(event_start - 4 * HOUR, event_start - 2 * HOUR)
    first = event_start - method.adjustment_starts_minutes_before // 15
    return slice(first, first + method.adjustment_minutes // 15)


def _adjust(baseline: Array, actual: Array, during: slice, window: Array, method: Baseline) -> tuple[Array, Array]:
    if method.adjustment == "none":
        return baseline, np.full(len(baseline), np.nan)
    if method.adjustment == "dynamic":
        gap = _dynamic_gap(actual - baseline, during)
        return baseline + gap, gap[:, during.start]
    usual, seen = baseline.mean(axis=1, where=window), actual.mean(axis=1, where=window)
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
