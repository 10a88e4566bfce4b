"""How well each method predicts a day on which nothing was called."""

from __future__ import annotations

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import Frame
from quarterhour.impacts.baseline import HOUR, Period, candidate_days, hourly
from quarterhour.impacts.loads import Loads
from quarterhour.impacts.methods import methods
from quarterhour.impacts.study import Call, Study
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline

PLACEBO_DAYS = 5
USUAL_HOURS = (16 * HOUR, 19 * HOUR)


def placebo_periods(study: Study) -> list[Period]:
    """The hottest eligible days that have a baseline's worth of such days before them, at the usual time of events."""
    plain = Baseline()
    eligible = candidate_days(
        study.loads.days, date.fromordinal(study.loads.days[-1].toordinal() + 1), plain, study.is_excluded
    )
    full = [day for day in eligible if study.loads.day(day).is_full.any()]
    if len(full) <= plain.days:
        cause = f"a placebo event needs {plain.days + 1} full, ordinary weekdays, and the store has {len(full)}"
        raise QuarterhourError(cause, "Backfill more days.")
    days = full[: -plain.days]
    weather = Loads(study.store, study.program.timezone, "outdoor_temp_f")
    heat = {day: _peak(weather, day) for day in days}
    if sum(np.isfinite(list(heat.values()))) < min(PLACEBO_DAYS, len(days)):
        heat = {day: float(np.nanmean(study.loads.day(day).values)) for day in days}
    periods = [Call((event,), study.program.timezone).period for event in study.events]
    first, end = Counter([(period.first, period.end) for period in periods] or [USUAL_HOURS]).most_common(1)[0][0]
    return [Period(day, first, end) for day in sorted(sorted(days, key=heat.__getitem__)[-PLACEBO_DAYS:])]


def accuracy_table(study: Study, periods: list[Period]) -> Frame:
    """Bias and CVRMSE of the mean device's baseline, over the placebo events' hours."""
    hours = []
    for period in periods:
        devices = study.loads.devices(period.day)
        for name, method in methods(study.program).items():
            estimate = study.estimate(devices, period, method)
            for device_type in devices.device_type[estimate.is_measured].unique():
                rows = estimate.is_measured & (devices.device_type == device_type).to_numpy()
                curves = {"baseline": estimate.baseline, "actual": estimate.actual}
                means = {curve: hourly(kw[rows, estimate.during])[0].mean(axis=0) for curve, kw in curves.items()}
                hours.append(
                    pd.DataFrame(means).assign(method=name, device_type=device_type, day=period.day, devices=rows.sum())
                )
    if not hours:
        raise QuarterhourError("no device has a placebo day and all of its baseline days", "Backfill more days.")
    errors = pd.concat(hours).assign(error=lambda rows: rows.baseline - rows.actual, squared=lambda rows: rows.error**2)
    groups = errors.groupby(["method", "device_type"], sort=False)
    actual = groups.actual.mean().abs().replace(0, np.nan)
    table = groups.agg(placebo_days=("day", "nunique"), devices=("devices", "max"))
    table = table.assign(
        bias_percent=100 * groups.error.mean() / actual, cvrmse_percent=100 * np.sqrt(groups.squared.mean()) / actual
    )
    return table.reset_index().sort_values("device_type", kind="stable")


def _peak(weather: Loads, day: date) -> float:
    """The day's highest mean of the devices' outdoor temperatures."""
    by_slot = pd.DataFrame(weather.day(day).values).mean()
    return float(by_slot.max()) if by_slot.notna().any() else -np.inf
