"""How well each method predicts a day on which nothing was called."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from itertools import groupby

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.registry import SYNTHETIC_CONTROL, methods
from quarterhour.impacts.calls import Call
from quarterhour.impacts.estimate import HOUR, MissingInput, Period, hourly
from quarterhour.impacts.study import Study
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline

PLACEBO_DAYS = 5
USUAL_HOURS = (16 * HOUR, 19 * HOUR)


def placebo_periods(study: Study) -> list[Period]:
    """Each year's hottest eligible days that have a baseline's worth before them, at the usual time of events."""
    wanted, picked = Baseline().days, []
    full = [day for day in study.loads.days if study.is_working_day(day) and study.loads.day(day).is_full.any()]
    if len(full) <= wanted:
        cause = f"a placebo event needs {wanted + 1} full, ordinary weekdays, and the store has {len(full)}"
        raise QuarterhourError(cause, "Backfill more days.")
    for year, some in groupby(full[wanted:], study.program.impacts.program_year):
        heat = pd.Series(study.outdoors.daily(days := list(some), "", "max"), days).dropna()
        if len(heat) < min(PLACEBO_DAYS, len(days)):
            study.warn(
                f"{year} lacks temperatures, so its placebos are the days of highest load, which makes every bias "
                f"more negative. Set 'weather'"
            )
            heat = pd.Series([np.nanmean(study.loads.day(day).values) for day in days], days)
        picked += sorted(heat.sort_values(kind="stable").index[-PLACEBO_DAYS:])
    periods = [Call((event,), study.program.timezone).period for event in study.events]
    first, end = Counter([(period.first, period.end) for period in periods] or [USUAL_HOURS]).most_common(1)[0][0]
    return [Period(day, first, end) for day in picked]


def accuracy_table(study: Study, periods: list[Period], by_device: bool = False) -> pd.DataFrame:
    """The error of the mean device's baseline, or of each device's, over the placebo events' hours."""
    study.placebo_days = {period.day for period in periods}
    keys, tables = ["method", "device_type", *["device_id"] * by_device], []
    for name, method in methods(study.program).items():
        with suppress(MissingInput):
            for period in periods:
                devices = study.devices_on(period.day)
                if name == SYNTHETIC_CONTROL:  # a control would predict itself
                    devices = devices[~devices.is_control]
                estimate = method(study, devices, period, study.loads)
                baseline, actual = (
                    hourly(kw[estimate.is_measured, estimate.during])[0] for kw in (estimate.baseline, estimate.actual)
                )
                for hour in range(actual.shape[1]):
                    rows = devices[estimate.is_measured].assign(
                        method=name, baseline=baseline[:, hour], actual=actual[:, hour]
                    )
                    means = rows.groupby(keys).agg(
                        baseline=("baseline", "mean"), actual=("actual", "mean"), devices=("actual", "size")
                    )
                    tables.append(means.reset_index().assign(day=period.day))
    errors = pd.concat(tables).assign(
        error=lambda rows: rows.baseline - rows.actual, squared=lambda rows: rows.error**2
    )
    if errors.empty:
        raise QuarterhourError("no device has a placebo day and all of its baseline days", "Backfill more days.")
    groups = errors.groupby(keys, sort=False)
    actual, rmse = groups.actual.mean().abs().replace(0, np.nan), np.sqrt(groups.squared.mean())
    table = groups.agg(placebo_days=("day", "nunique"), devices=("devices", "max"))
    table = table.assign(
        bias_percent=100 * groups.error.mean() / actual, cvrmse_percent=100 * rmse / actual, rmse_kw=rmse
    )
    return table.reset_index().sort_values(keys[1:], kind="stable")
