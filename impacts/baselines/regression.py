"""The regression baseline of Connecticut's X1932 study: each hour's load is fitted to the day's mean temperature."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import compress, product

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.regression_models import (
    BASE_TEMPERATURES_F,
    LEAST_DAYS,
    MODELS,
    Candidate,
    Fit,
    Model,
    fit_best_candidates,
)
from quarterhour.impacts.estimate import Estimate
from quarterhour.impacts.inputs.loads import Loads, ids_of
from quarterhour.impacts.inputs.period import MARGIN_SLOTS, Period
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array, ArrowArray
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR


@dataclass(frozen=True)
class _CachedFit:
    """A fit, and what it was made from. Most events of a season can share one."""

    ids: ArrowArray
    days: list[date]
    models: list[Model]
    fit: Fit


class Regression:
    """The `Estimator` that fits each device on the ordinary weekdays of the event's season, before and after it."""

    def __init__(self) -> None:
        self._last_fit_by_station: dict[str, _CachedFit] = {}

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        ids, with_margins = ids_of(devices), period.widened(MARGIN_SLOTS)
        days = _training_days(study, loads, period.day)
        study.outdoors.require_temperatures([period.day, *days])
        actual = loads.during(with_margins, ids)
        baseline = np.full(actual.shape, np.nan)
        model_names = np.full(len(ids), None)
        most_days = 0
        warnings = ["the models are of weekdays, and this event is on a weekend"] if is_weekend(period.day) else []
        for station in devices.weather_station.unique():
            is_at_station = (devices.weather_station == station).to_numpy()
            fit = self._fit_station(study, loads, ids.filter(is_at_station), days, station, period.day)
            baseline[is_at_station] = with_margins.select(partial(_predict_slots, study, fit, station, days))
            model_names[is_at_station] = fit.model_names
            most_days = max(most_days, fit.day_counts.max(initial=0))
            if warning := _extrapolation_warning(study, fit, station, period.day):
                warnings.append(warning)
        detail = f"it takes {LEAST_DAYS} full weekdays with temperatures that vary, and the most is {most_days}"
        estimate = Estimate.from_model(actual, baseline, model_names, detail)
        return replace(estimate, warnings=tuple(dict.fromkeys(warnings)))

    def _fit_station(
        self, study: Study, loads: Loads, ids: ArrowArray, days: list[date], station: str, event_day: date
    ) -> Fit:
        """Fit the devices of one weather station, unless the station's last fit had the same inputs."""
        mean_f = study.outdoors.daily(days, station, "mean")
        has_temperature = np.isfinite(mean_f)
        days, mean_f = list(compress(days, has_temperature)), mean_f[has_temperature]
        months = sorted({day.month for day in days})
        models = [model for model in MODELS if model.can_predict(event_day, months)]

        cached = self._last_fit_by_station.get(station)
        if cached and cached.days == days and cached.models == models and cached.ids.equals(ids):
            return cached.fit
        is_summer = study.program.impacts.is_summer(event_day)
        candidates = [
            Candidate(model, base_f, is_summer, months) for model, base_f in product(models, BASE_TEMPERATURES_F)
        ]
        fit = fit_best_candidates(_training_loads(study, loads, ids, days), days, mean_f, candidates)
        self._last_fit_by_station[station] = _CachedFit(ids, days, models, fit)
        return fit


def _training_days(study: Study, loads: Loads, event_day: date) -> list[date]:
    season_of = study.program.impacts.season_of
    same_season = [day for day in loads.days if season_of(day) == season_of(event_day)]
    return [day for day in same_season if study.is_ordinary_weekday(day) and day not in study.placebo_days]


def _training_loads(study: Study, loads: Loads, ids: ArrowArray, days: list[date]) -> Array:
    """The kW by (device, day, hour). A day is NaN for a device that lacks part of it, or was shut down."""
    if not days:
        return np.empty((len(ids), 0, HOURS_PER_DAY))
    by_day = [np.where(study.can_be_baseline_day(day, ids)[:, None], loads.hourly(day, ids), np.nan) for day in days]
    return np.stack(by_day, axis=1)


def _predict_slots(study: Study, fit: Fit, station: str, training_days: list[date], day: date) -> Array:
    """The predicted kW of a day, by (device, slot)."""
    # The training days show how many hours the station usually reports, so that a day with too few gets no mean.
    mean_f = study.outdoors.daily([day, *training_days], station, "mean")[0]
    return fit.predict(day, mean_f).repeat(SLOTS_PER_HOUR, axis=1)


def _extrapolation_warning(study: Study, fit: Fit, station: str, event_day: date) -> str | None:
    mean_f = study.outdoors.daily([event_day], station, "mean")[0]
    if study.program.impacts.is_summer(event_day):
        return "the event's day is hotter than every day that was fitted" if mean_f > fit.extreme_f else None
    return "the event's day is colder than every day that was fitted" if mean_f < fit.extreme_f else None
