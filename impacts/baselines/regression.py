"""X1932's regression: each hour's load on the day's degrees, in the best of six models for each device."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.impacts.estimate import HOUR, Estimate, Period
from quarterhour.impacts.loads import Loads, ids_of
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import is_weekend

LEAST_DAYS = 20
BASES_F = (55, 60, 65, 70, 75)


class Model(NamedTuple):
    """Each has an intercept and a slope for every hour, and these terms for every hour besides."""

    letter: str
    by_weekday: bool = False
    by_month: bool = False
    is_squared: bool = False
    shifts_by_month: bool = False  # one term for all of the hours


MODELS = (
    Model("a"),
    Model("b", by_weekday=True),
    Model("c", by_month=True),
    Model("d", is_squared=True),
    Model("e", by_weekday=True, is_squared=True),
    Model("f", by_weekday=True, is_squared=True, shifts_by_month=True),
)


@dataclass(frozen=True)
class Terms:
    model: Model
    base_f: int
    is_summer: bool
    months: Sequence[int]

    def of(self, days: Sequence[date], mean_f: Array) -> Array:
        """(day, term). The months come last."""
        model, degrees = self.model, np.maximum(0, (mean_f - self.base_f) * (0.1 if self.is_summer else -0.1))
        weekdays = [[day.weekday() == number for day in days] for number in range(1, 5) if model.by_weekday]
        months = [
            [day.month == month for day in days] for month in self.months[1:] if model.by_month or model.shifts_by_month
        ]
        return np.array([np.ones(len(days)), degrees, *[degrees**2] * model.is_squared, *weekdays, *months], float).T

    @property
    def shared(self) -> int:
        return (len(self.months) - 1) * self.model.shifts_by_month


@dataclass(frozen=True)
class Fit:
    """Of the devices at one station."""

    candidates: list[Terms]
    choice: Array  # -1 for a device with no model
    coefficients: Array  # (device, term, hour)
    days: Array
    extreme_f: float

    def predict(self, day: date, mean_f: Array) -> Array:
        hours = np.full((len(self.choice), 24), np.nan)
        for number in np.unique(self.choice[self.choice >= 0]):
            terms, rows = self.candidates[number].of([day], mean_f)[0], self.choice == number
            hours[rows] = terms @ self.coefficients[rows, : len(terms)]
        return hours


def regression(study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
    settings, ids = study.program.impacts, ids_of(devices)
    days = [
        day
        for day in loads.days
        if settings.season_of(day) == settings.season_of(period.day)
        if study.is_working_day(day) and day not in study.placebo_days
    ]
    study.outdoors.require([period.day, *days])
    actual = period.with_margins(lambda day: loads.on(day, ids)[0])
    baseline, names, most = np.full(actual.shape, np.nan), np.full(len(ids), None), 0
    warnings = ["the models are of weekdays, and this event is on a weekend"] * is_weekend(period.day)
    for station in devices.weather_station.unique():
        rows = (devices.weather_station == station).to_numpy()
        fit = _fit_once(study, loads, ids.filter(rows), days, station, period.day)

        def predict(day: date, fit: Fit = fit, station: str = station) -> Array:
            return fit.predict(day, study.outdoors.daily([day, *days], station, "mean")[:1]).repeat(HOUR, axis=1)

        baseline[rows], most = period.with_margins(predict), max(most, fit.days.max(initial=0))
        names[rows] = np.array([*(f"{one.model.letter}, base {one.base_f} F" for one in fit.candidates), None])[
            fit.choice
        ]
        beyond = study.outdoors.daily([period.day], station, "mean")[0] - fit.extreme_f
        if beyond * (1 if settings.is_summer(period.day) else -1) > 0:
            warnings.append(f"the event's day is {'hotter' if beyond > 0 else 'colder'} than every day that was fitted")
    shortfall = f"it takes {LEAST_DAYS} full weekdays with temperatures that vary, and the most is {most}"
    return replace(Estimate.of_model(actual, baseline, names, shortfall), warnings=tuple(dict.fromkeys(warnings)))


def _fit_once(study: Study, loads: Loads, ids: pa.Array, days: list[date], station: str, event_day: date) -> Fit:
    """Only models that have a term for the event's month and weekday are tried."""
    mean_f = study.outdoors.daily(days, station, "mean")
    days, mean_f = (
        [day for day, known in zip(days, np.isfinite(mean_f), strict=True) if known],
        mean_f[np.isfinite(mean_f)],
    )
    months, is_summer = sorted({day.month for day in days}), study.program.impacts.is_summer(event_day)
    models = tuple(
        model
        for model in MODELS
        if not (model.by_weekday and is_weekend(event_day))
        if event_day.month in months or not (model.by_month or model.shifts_by_month)
    )
    key, (fitted_for, fit) = (tuple(days), models), study.fits.get(("regression", station), ((None, None), None))
    if fitted_for[0] != key or not ids.equals(fitted_for[1]):
        candidates = [Terms(model, base, is_summer, months) for model, base in product(models, BASES_F)]
        hourly = np.stack(
            [np.where(study.is_ordinary(day, ids)[:, None], loads.hourly(day, ids), np.nan) for day in days]
            or [np.full((len(ids), 24), np.nan)],
            axis=1,
        )
        fit = _fit(hourly[:, : len(days)], days, mean_f, candidates)
        study.fits["regression", station] = (key, ids), fit
    assert isinstance(fit, Fit)
    return fit


def _fit(hourly: Array, days: list[date], mean_f: Array, candidates: list[Terms]) -> Fit:
    """`hourly` is (device, day, hour). The highest adjusted R² is the lowest residual variance."""
    weight = np.asarray(~np.isnan(hourly).any(axis=2))
    counts, hourly = weight.sum(axis=1), np.where(weight[:, :, None], hourly, 0)
    level = hourly.sum(axis=1) / np.maximum(counts, 1)[:, None]
    hourly = (hourly - level[:, None]) * weight[:, :, None]
    total = (hourly**2).sum(axis=(1, 2))
    designs = [terms.of(days, mean_f) for terms in candidates]
    sizes = [24 * design.shape[1] - 23 * terms.shared for design, terms in zip(designs, candidates, strict=True)]
    best, choice = np.full(len(hourly), np.inf), np.full(len(hourly), -1)
    kept = np.zeros((len(hourly), max(design.shape[1] for design in designs), 24))
    patterns, pattern = np.unique(weight, axis=0, return_inverse=True)
    for number in np.argsort(sizes, kind="stable").tolist() if len(days) >= LEAST_DAYS else []:
        design = designs[number]
        gram, moments = (design.T * patterns[:, None]) @ design, design.T @ hourly
        spectrum = np.linalg.eigvalsh(gram)
        is_identified = (spectrum[:, 0] > 1e-10 * spectrum[:, -1]) & (patterns.sum(axis=1) >= LEAST_DAYS)
        gram[~is_identified] = np.eye(design.shape[1])
        coefficients = _solve(gram, pattern, moments, design.shape[1] - candidates[number].shared)
        variance = (total - (coefficients * moments).sum(axis=(1, 2))) / np.maximum(24 * counts - sizes[number], 1)
        is_better = is_identified[pattern] & (variance < best - 1e-9 * total / np.maximum(24 * counts, 1))
        best[is_better], choice[is_better] = variance[is_better], number
        kept[is_better, : design.shape[1]] = coefficients[is_better]
    kept[:, 0] += level
    extreme = pd.Series(mean_f).agg("max" if candidates[0].is_summer else "min")
    return Fit(candidates, choice, kept, counts, extreme)


def _solve(gram: Array, pattern: Array, moments: Array, hourly_terms: int) -> Array:
    """The later terms are common to all hours. Every hour has the same days, so they are fitted to the daily mean."""
    mean = moments.mean(axis=2, keepdims=True)
    coefficients: Array = (np.linalg.inv(gram)[pattern] @ mean).repeat(24, axis=2)
    own = slice(hourly_terms)
    coefficients[:, own] += np.linalg.inv(gram[:, own, own])[pattern] @ (moments - mean)[:, own]
    return coefficients
