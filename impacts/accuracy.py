"""How well each baseline method predicts a placebo event, which is a made-up event on a day that had none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import groupby

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.registry import SYNTHETIC_CONTROL, build_methods
from quarterhour.impacts.estimate import Estimate, MissingInput, hourly_means
from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.impacts.inputs.outdoors import ALL_STATIONS
from quarterhour.impacts.inputs.period import Period
from quarterhour.impacts.shed import grouping_columns
from quarterhour.impacts.study import Study
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline

PLACEBO_DAYS_PER_YEAR = 5
DEFAULT_PLACEBO_SLOTS = (16 * SLOTS_PER_HOUR, 19 * SLOTS_PER_HOUR)  # 16:00 to 19:00, for a program with no events


def placebo_periods(study: Study) -> list[Period]:
    """Each year's hottest ordinary weekdays that have enough baseline days before them, at the usual time of events."""
    baseline_days = Baseline().days
    weekdays = [day for day in study.loads.days if study.is_ordinary_weekday(day)]
    full_days = [day for day in weekdays if study.loads.all_devices_on(day).is_complete.any()]
    if len(full_days) <= baseline_days:
        cause = f"a placebo event needs {baseline_days + 1} full, ordinary weekdays, and the store has {len(full_days)}"
        raise QuarterhourError(cause, "Backfill more days.")
    first_slot, end_slot = _usual_event_slots(study)
    return [
        Period(day, first_slot, end_slot)
        for year, days in groupby(full_days[baseline_days:], study.program.impacts.program_year)
        for day in _hottest_days(study, year, list(days))
    ]


def placebo_errors(study: Study, periods: list[Period], by: str | None) -> pd.DataFrame:
    """Each method's bias and error over the hours of the placebo events. A method that lacks an input has no rows.

    The errors are those of the mean device of each type, or of each device if `by` is "device".
    """
    study.placebo_days = {period.day for period in periods}
    device_keys = grouping_columns(by)
    keys, tables = ["method", *device_keys], list[pd.DataFrame]()
    for name, method in build_methods(study.program).items():
        with suppress(MissingInput):
            for period in periods:
                devices = study.devices_on(period.day).assign(method=name)
                if name == SYNTHETIC_CONTROL:  # a control would predict itself
                    devices = devices[~devices.is_control]
                estimate = method(study, devices, period, study.loads)
                tables += [means.assign(day=period.day) for means in _means_of_each_hour(devices, estimate, keys)]
    hours = pd.concat(tables)
    if hours.empty:
        raise QuarterhourError("no device has a placebo day and all of its baseline days", "Backfill more days.")

    error_kw = hours.baseline_kw - hours.actual_kw
    groups = hours.assign(error_kw=error_kw, squared_error=error_kw**2).groupby(keys, sort=False)
    mean_load_kw = groups.actual_kw.mean().abs().replace(0, np.nan)
    rmse_kw = np.sqrt(groups.squared_error.mean())
    table = groups.agg(placebo_days=("day", "nunique"), devices=("devices", "max")).assign(
        bias_percent=100 * groups.error_kw.mean() / mean_load_kw,
        cvrmse_percent=100 * rmse_kw / mean_load_kw,
        rmse_kw=rmse_kw,
    )
    return table.reset_index().sort_values(device_keys, kind="stable")


def _usual_event_slots(study: Study) -> tuple[int, int]:
    """The first slot and the end slot that the program's events have most often."""
    periods = [Dispatch((event,), study.program.timezone).period for event in study.events]
    counts = Counter((period.first_slot, period.end_slot) for period in periods)
    return counts.most_common(1)[0][0] if counts else DEFAULT_PLACEBO_SLOTS


def _hottest_days(study: Study, year: int, days: list[date]) -> list[date]:
    """The hottest of a year's days, in order of date. With too few temperatures, the days of highest load serve."""
    score = pd.Series(study.outdoors.daily(days, ALL_STATIONS, "max"), days).dropna()
    if len(score) < min(PLACEBO_DAYS_PER_YEAR, len(days)):
        study.warn(
            f"{year} lacks temperatures, so its placebos are the days of highest load, which makes every bias "
            f"more negative. Set 'weather'"
        )
        score = pd.Series([np.nanmean(study.loads.all_devices_on(day).values) for day in days], days)
    return sorted(score.sort_values(kind="stable").index[-PLACEBO_DAYS_PER_YEAR:])


def _means_of_each_hour(devices: pd.DataFrame, estimate: Estimate, keys: list[str]) -> Iterator[pd.DataFrame]:
    """For each hour of an event, yield the mean baseline and actual kW of each group of measured devices."""
    measured = devices[estimate.is_measured]
    baseline_kw = hourly_means(estimate.baseline[estimate.is_measured, estimate.event_columns])
    actual_kw = hourly_means(estimate.actual[estimate.is_measured, estimate.event_columns])
    for hour in range(actual_kw.shape[1]):
        groups = measured.assign(baseline_kw=baseline_kw[:, hour], actual_kw=actual_kw[:, hour]).groupby(keys)
        yield groups[["baseline_kw", "actual_kw"]].mean().assign(devices=groups.size()).reset_index()
