"""ELRP's synthetic control: a site's load is predicted from the calendar, the weather, like meters and its own past.

This module gathers the inputs that all sites share. `synthetic_site.py` fits one site.
"""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.synthetic_site import LEAST_DAYS, SharedInputs, SiteFit, fit_site
from quarterhour.impacts.estimate import NO_LIKE_CONTROL, Estimate
from quarterhour.impacts.inputs.hourly_series import select_hours
from quarterhour.impacts.inputs.loads import Loads, ids_of
from quarterhour.impacts.inputs.period import MARGIN_SLOTS, Period
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR, days_between
from quarterhour.schemas.enrollment import CONTROL_GROUP
from quarterhour.schemas.vocabulary import DeviceType

PROXY_DAYS = 10
SPLINE_KNOT_QUANTILES = [1 / 3, 2 / 3]  # of the ordinary days' mean temperatures
TUESDAY_TO_SUNDAY = range(1, 7)


class SyntheticControl:
    """The `Estimator` that fits each site once, on all ordinary days of the store, and reuses the fit in each event."""

    def __init__(self) -> None:
        self._shared: SharedInputs | None = None
        self._fit_by_id: dict[str, SiteFit] = {}

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        shared = self._shared = self._shared or _gather_shared_inputs(study)
        is_new = np.array([device_id not in self._fit_by_id for device_id in devices.device_id], bool)
        self._fit_by_id |= _fit_sites(study, devices[is_new], loads, shared)
        fits = [self._fit_by_id[device_id] for device_id in devices.device_id]

        def predicted_slots(day: date) -> Array:
            hours = [fit.kw_by_day.get(day, np.full(HOURS_PER_DAY, np.nan)) for fit in fits]
            return np.array(hours).reshape(-1, HOURS_PER_DAY).repeat(SLOTS_PER_HOUR, axis=1)

        with_margins = period.widened(MARGIN_SLOTS)
        model_names = np.array([fit.model_name for fit in fits], object)
        estimate = Estimate.from_model(
            loads.during(with_margins, ids_of(devices)),
            with_margins.select(predicted_slots),
            model_names,
            f"it takes {LEAST_DAYS} full days with weather and system load, and a control of like size",
        )
        no_controls = f"no meter of the group {CONTROL_GROUP!r} has the days, so no control was used"
        return replace(
            estimate,
            status=np.where(model_names == NO_LIKE_CONTROL, NO_LIKE_CONTROL, estimate.status),
            warnings=() if len(shared.control_kw) else (no_controls,),
        )


def _gather_shared_inputs(study: Study) -> SharedInputs:
    days = days_between(study.loads.days[0], study.loads.days[-1])
    peak_mw = np.fmax.reduce(select_hours(study.system_mw, days), axis=1)
    study.outdoors.require_temperatures(days)
    is_event = np.array([day in (study.placebo_days or study.event_days) for day in days])
    is_usable = np.array([not study.is_event_or_shutdown_day(day) and day in study.loads.days for day in days])
    is_ordinary = is_usable & ~is_event

    mw_from_nearest_event = np.fmin.reduce(np.abs(peak_mw[:, None] - peak_mw[is_event]), axis=1, initial=np.inf)
    nearest_first = np.argsort(mw_from_nearest_event, kind="stable")
    can_be_proxy = is_ordinary & np.isfinite(peak_mw)
    proxy_days = nearest_first[can_be_proxy[nearest_first]][:PROXY_DAYS]

    devices = study.devices_on(days[-1])
    control_ids = ids_of(devices[devices.is_control & (devices.device_type == DeviceType.METER)])
    control_kw = np.stack([study.loads.hourly(day, control_ids) for day in days], axis=1)
    required_days = [*proxy_days, *np.flatnonzero(is_event)]
    has_required_days = ~np.isnan(control_kw[:, required_days]).any(axis=(1, 2))
    return SharedInputs(days, is_ordinary, peak_mw, proxy_days, control_kw[has_required_days])


def _fit_sites(study: Study, devices: pd.DataFrame, loads: Loads, shared: SharedInputs) -> dict[str, SiteFit]:
    ids = ids_of(devices)
    hourly_kw = np.stack([loads.hourly(day, ids) for day in shared.days], axis=1)
    is_ordinary = np.stack([study.can_be_baseline_day(day, ids) for day in shared.days], axis=1) & shared.is_ordinary
    terms_by_station = {station: _day_terms(study, shared, station) for station in devices.weather_station.unique()}
    return {
        device_id: fit_site(hourly_kw[row], is_ordinary[row], terms_by_station[station], shared)
        for row, (device_id, station) in enumerate(zip(devices.device_id, devices.weather_station, strict=True))
    }


def _day_terms(study: Study, shared: SharedInputs, station: str) -> Array:
    """The (day, term) values that are the same in every hour: months, weekdays and a spline of the mean temperature."""
    days = shared.days
    months = [[day.month == month for day in days] for month in sorted({day.month for day in days})[1:]]
    weekdays = [[day.weekday() == weekday for day in days] for weekday in TUESDAY_TO_SUNDAY]
    mean_f = study.outdoors.daily(days, station, "mean")
    knots_f = pd.Series(mean_f[shared.is_ordinary]).quantile(SPLINE_KNOT_QUANTILES)
    degrees_above_knots = [np.maximum(mean_f - knot_f, 0) for knot_f in knots_f]
    return np.array([*months, *weekdays, mean_f, *degrees_above_knots], float).T
