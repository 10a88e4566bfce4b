"""ELRP's synthetic control: each site's hours on the calendar, the weather, like meters and its own past."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import product

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import HOUR, Estimate, Period
from quarterhour.impacts.loads import Loads, ids_of
from quarterhour.impacts.outdoors import pick
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import days_between
from quarterhour.schemas.enrollment import CONTROL_GROUP
from quarterhour.schemas.vocabulary import DeviceType

PROXY_DAYS, TRIAL_DAYS, LEAST_DAYS, MOST_CONTROLS, SHORTLIST = 10, 50, 20, 5, 3
LAGS = (1, 7, 14)
LAG_SETS = ((), (0,), (1,), (2,), (0, 1), (1, 2))  # positions in LAGS
NO_MATCH = "no control of like size"


@dataclass(frozen=True)
class Calendar:
    """Every day of the store. Arrays of loads are (day, hour)."""

    days: list[date]
    is_ordinary: Array
    peak_mw: Array
    proxies: Array
    controls: Array  # those that have every proxy day and every event day


def synthetic_control(study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
    ids = ids_of(devices)
    if "calendar" not in study.fits:
        study.fits["calendar"] = _calendar(study)
    calendar: Calendar = study.fits["calendar"]
    new = devices[[("site", one) not in study.fits for one in devices.device_id]]
    hourly = np.stack([loads.hourly(day, ids_of(new)) for day in calendar.days], axis=1)
    is_ordinary = (
        np.stack([study.is_ordinary(day, ids_of(new)) for day in calendar.days], axis=1) & calendar.is_ordinary
    )
    shared = {name: _shared_terms(study, calendar, name) for name in new.weather_station.unique()}
    for row, (device, station) in enumerate(zip(new.device_id, new.weather_station, strict=True)):
        study.fits["site", device] = _fit_site(hourly[row], is_ordinary[row], shared[station], calendar)
    fits = [study.fits["site", one] for one in devices.device_id]

    def predict(day: date) -> Array:
        hours = [predicted.get(day, np.full(24, np.nan)) for predicted, _ in fits]
        return np.array(hours).reshape(-1, 24).repeat(HOUR, axis=1)

    actual, names = period.with_margins(lambda day: loads.on(day, ids)[0]), np.array([name for _, name in fits], object)
    shortfall = f"it takes {LEAST_DAYS} full days with weather and system load, and a control of like size"
    estimate = Estimate.of_model(actual, period.with_margins(predict), names, shortfall)
    warnings = (
        ()
        if len(calendar.controls)
        else (f"no meter of the group {CONTROL_GROUP!r} has the days, so no control was used",)
    )
    return replace(estimate, status=np.where(names == NO_MATCH, NO_MATCH, estimate.status), warnings=warnings)


def _calendar(study: Study) -> Calendar:
    days = days_between(study.loads.days[0], study.loads.days[-1])
    peak = np.fmax.reduce(pick(study.system_mw, days), axis=1)
    study.outdoors.require(days)
    is_event = np.array([day in (study.placebo_days or study.event_days) for day in days])
    is_ordinary = np.array([not study.is_excluded(day) and day in study.loads.days for day in days]) & ~is_event
    nearness = np.fmin.reduce(np.abs(peak[:, None] - peak[is_event]), axis=1, initial=np.inf)
    proxies = [n for n in np.argsort(nearness, kind="stable") if is_ordinary[n] and np.isfinite(peak[n])][:PROXY_DAYS]
    everyone = study.devices_on(days[-1])
    controls = everyone[everyone.is_control & (everyone.device_type == DeviceType.METER)]
    hourly = np.stack([study.loads.hourly(day, ids_of(controls)) for day in days], axis=1)
    is_whole = ~np.isnan(hourly[:, [*proxies, *np.flatnonzero(is_event)]]).any(axis=(1, 2))
    return Calendar(days, is_ordinary, peak, np.array(proxies, int), hourly[is_whole])


def _shared_terms(study: Study, calendar: Calendar, station: str) -> Array:
    """(day, term): months, weekdays, and a spline of the day's mean temperature with knots at its terciles."""
    days, mean_f = calendar.days, study.outdoors.daily(calendar.days, station, "mean")
    knots = pd.Series(mean_f[calendar.is_ordinary]).quantile([1 / 3, 2 / 3])
    months = [[day.month == month for day in days] for month in sorted({day.month for day in days})[1:]]
    weekdays = [[day.weekday() == number for day in days] for number in range(1, 7)]
    return np.array([*months, *weekdays, mean_f, *(np.maximum(mean_f - knot, 0) for knot in knots)], float).T


def _fit_site(
    own: Array, is_ordinary: Array, shared: Array, calendar: Calendar
) -> tuple[dict[date, Array], str | None]:
    """The predicted hours of each day, and the model's name."""
    is_known = is_ordinary & ~np.isnan(own).any(axis=1)
    if is_known.sum() < LEAST_DAYS:
        return {}, None
    controls = _nearest(own, is_known, calendar)
    if len(calendar.controls) and not len(controls):
        return {}, NO_MATCH
    outside = np.concatenate([np.broadcast_to(shared, (24, *shared.shape)), controls.transpose(2, 1, 0)], axis=2)
    usable = np.flatnonzero(is_known & ~np.isnan(outside).any(axis=(0, 2)))
    trial = usable[np.argsort(-calendar.peak_mw[usable], kind="stable")][
        : min(TRIAL_DAYS, np.isfinite(calendar.peak_mw[usable]).sum())
    ]
    if len(trial) < LEAST_DAYS:
        return {}, None
    usual, plain = own[usable].mean(axis=0), _Regression(outside, own, usable).predict(outside, range(outside.shape[2]))
    past = np.vstack(
        [np.tile(usual, (max(LAGS), 1)), np.where(is_known[:, None], own, np.where(np.isnan(plain), usual, plain))]
    )

    def terms() -> Array:
        lagged = np.stack([past[max(LAGS) - lag : -lag].T for lag in LAGS], axis=2)
        return np.concatenate([outside, lagged], axis=2)

    design, choices = terms(), list(product(range(len(controls) + 1), LAG_SETS))
    columns = [
        [*range(shared.shape[1] + number), *(outside.shape[2] + lag for lag in lags)] for number, lags in choices
    ]
    half = _Regression(design, own, trial[::2])
    errors = np.array([half.predict(design[:, trial[1::2]], some) - own[trial[1::2]] for some in columns])
    digits = 6 - int(np.log10(max(np.abs(usual).max(), 1e-6)))  # ties within rounding go to the simpler model
    shortlist = np.argsort(np.abs(errors).mean(axis=(1, 2)).round(digits), kind="stable")[:SHORTLIST]
    best = min(shortlist, key=lambda number: (np.sqrt((errors[number] ** 2).mean()).round(digits), number))
    final, predicted = _Regression(design, own, usable), {}
    for number in np.flatnonzero(~is_known).tolist():
        hours = predicted[calendar.days[number]] = final.predict(terms()[:, [number]], columns[best])[0]
        past[max(LAGS) + number] = np.where(np.isnan(hours), usual, hours)
    for day in list(predicted):  # an event's margins reach into the days beside it
        for other in (day - timedelta(days=1), day + timedelta(days=1)):
            if other not in predicted and other in calendar.days:
                predicted[other] = final.predict(design[:, [calendar.days.index(other)]], columns[best])[0]
    number, lags = choices[best]
    return predicted, f"controls: {number}; lags: {', '.join(str(LAGS[lag]) for lag in lags) or 'none'}"


def _nearest(own: Array, is_known: Array, calendar: Calendar) -> Array:
    """The controls within a factor of two, or failing that three, by their distance on the proxy days."""
    days = calendar.proxies[is_known[calendar.proxies]]
    if not len(days):
        return calendar.controls[:0]
    theirs, size = calendar.controls[:, days], np.abs(own[days]).mean()
    sizes = np.abs(theirs).mean(axis=(1, 2))
    exports_alike = (calendar.controls < 0).any(axis=(1, 2)) == (own < 0).any()
    close, fair = (exports_alike & (sizes <= factor * size) & (size <= factor * sizes) for factor in (2, 3))
    is_like = close if close.any() else fair
    order = np.argsort(((theirs - own[days]) ** 2).sum(axis=(1, 2)), kind="stable")
    return np.asarray(calendar.controls[order[is_like[order]][:MOST_CONTROLS]])


class _Regression:
    """Least squares for all hours at once, on any of the terms. `design` is (hour, day, term)."""

    def __init__(self, design: Array, loads: Array, days: Array) -> None:
        self._centre, self._level = design[:, days].mean(axis=1, keepdims=True), loads[days].mean(axis=0)
        spread = design[:, days].std(axis=1, keepdims=True)
        self._scale = np.where(spread > 1e-9, spread, np.inf)
        scaled = ((design[:, days] - self._centre) / self._scale).transpose(0, 2, 1)
        # The ridge only settles terms that the days cannot tell apart.
        self._gram = scaled @ scaled.transpose(0, 2, 1) + 1e-9 * np.eye(design.shape[2])
        self._moments = scaled @ (loads[days] - self._level).T[:, :, None]

    def predict(self, design: Array, columns: Sequence[int]) -> Array:
        """(day, hour)."""
        some = np.array(columns)
        coefficients = np.linalg.solve(self._gram[:, some[:, None], some], self._moments[:, some])
        return np.asarray((((design - self._centre) / self._scale)[:, :, some] @ coefficients)[:, :, 0].T + self._level)
