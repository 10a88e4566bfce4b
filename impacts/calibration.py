"""Estimate the thermostats' connected load, which is the kW that their equipment draws while it runs.

In an event, runtime drops and the home's meter shows less load. If runtime drops by half of each hour and the meter by
1.5 kW, the connected load is 3 kW.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.matching import DayMatching
from quarterhour.impacts.estimate import hourly_means
from quarterhour.impacts.inputs.devices import takes_part
from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.impacts.inputs.loads import Loads
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, count_in_words

CONFIDENCE = 0.95
_EVENT_HOUR = ["event", "hour"]
# Meters and runtime have the same linear baseline, so that the weather's effect on both cancels. The baseline is
# adjusted in the hour before the hours that are fitted.
_BASELINE = Baseline(adjustment="additive", adjustment_starts_minutes_before=60)


@dataclass(frozen=True)
class ConnectedLoad:
    """One customer class's estimate. The fields are the columns that `calibrate` prints."""

    connected_load_kw: float
    low_kw: float
    high_kw: float
    rating_in_use_kw: float
    meters: int
    meters_linked: int  # the meters that share an account with a thermostat
    thermostats: int
    events: int
    hours: int
    outdoor_temp_f: float  # the temperature at which the estimate holds
    runtime_is_linked: bool  # False if the runtime comes from other homes than the meters' own
    customer_class: str


def estimate_connected_loads(study: Study) -> list[ConnectedLoad]:
    """An estimate for each customer class that has a metered home with a thermostat."""
    runtime = Loads(study.store.intervals, study.program.timezone, "runtime_share")
    by_event = [
        _hourly_reductions(study, runtime, dispatch).assign(event=number)
        for number, dispatch in enumerate(study.past_dispatches)
    ]
    reductions = pd.concat(by_event, ignore_index=True)
    _require_linked_meters(reductions)
    customer_classes = _customer_classes(reductions)
    unlisted_thermostats = reductions[reductions.is_thermostat & ~reductions.is_listed]
    estimates = [
        estimate
        for name in CustomerClass
        if (estimate := _fit_customer_class(name, reductions[customer_classes == name], unlisted_thermostats))
    ]
    if not estimates:
        cause = (
            f"no home has an event and {_BASELINE.days} baseline days from its meter, with thermostats' runtime "
            f"beside it"
        )
        raise QuarterhourError(cause, "Backfill more days of each.")
    return estimates


def fit_through_origin(x: Array, y: Array, weight: Array, event: Array) -> tuple[float, float]:
    """The weighted least-squares slope of y = slope * x, and the half-width of its confidence interval.

    `event` numbers the event of each point. The points of one event share their errors, so the interval is the wider
    of the usual interval and one that is clustered by event. With a single point, the half-width is NaN.
    """
    from scipy.special import stdtrit  # the quantile function of Student's t

    sum_of_squares = weight @ x**2
    slope = float(weight @ (x * y) / sum_of_squares)
    if len(x) == 1:
        return slope, np.nan
    residual = y - slope * x
    quantile = (1 + CONFIDENCE) / 2
    standard_error = np.sqrt(weight @ residual**2 / (len(x) - 1) / sum_of_squares)
    margin = stdtrit(len(x) - 1, quantile) * standard_error
    if (events := len(np.unique(event))) > 1:
        score_by_event = np.bincount(event, weight * x * residual)
        clustered_error = np.sqrt(events / (events - 1) * (score_by_event @ score_by_event)) / sum_of_squares
        margin = max(margin, stdtrit(events - 1, quantile) * clustered_error)
    return slope, float(margin)


def _hourly_reductions(study: Study, runtime: Loads, dispatch: Dispatch) -> pd.DataFrame:
    """A row for each device and hour, for the event's hours and the hour on either side.

    `reduction` is a share of the hour's runtime for a thermostat, and kW for any other device.
    """
    period = dispatch.period.widened(SLOTS_PER_HOUR)
    devices = study.devices_on(dispatch.day).dropna(subset="device_type")
    devices = devices.assign(
        is_dispatched=dispatch.includes(devices),
        is_meter=devices.device_type == DeviceType.METER,
        is_thermostat=devices.device_type == DeviceType.THERMOSTAT,
    )[takes_part(devices)]
    thermostats = devices[devices.is_thermostat]
    others = devices[~devices.is_thermostat & (devices.is_dispatched | devices.is_meter)]
    tables = []
    for group, loads in ((thermostats, runtime), (others, study.loads)):
        reduction = hourly_means(DayMatching(_BASELINE)(study, group, period, loads).reduction)
        outdoor_f = hourly_means(study.outdoors.during(period, group.weather_station))
        for hour in range(reduction.shape[1]):
            tables.append(group.assign(hour=hour, reduction=reduction[:, hour], outdoor_temp_f=outdoor_f[:, hour]))
    return pd.concat(tables)


def _require_linked_meters(reductions: pd.DataFrame) -> None:
    meters, thermostats = reductions[reductions.is_meter], reductions[reductions.is_thermostat]
    if meters.empty or thermostats.empty:
        lacking = "meter" if meters.empty else "thermostat"
        raise QuarterhourError(
            f"there is no {lacking} data on any event day", f'Add a source with device_type = "{lacking}".'
        )
    if not meters.account_id.isin(thermostats.account_id.dropna()).any():
        meter_count = count_in_words(meters.device_id.nunique(), "meter")
        cause = f"none of the {meter_count} shares an account_id with a thermostat"
        raise QuarterhourError(cause, "Enroll the meters and the thermostats, and give both the same account_id.")


def _customer_classes(reductions: pd.DataFrame) -> pd.Series[str]:
    """Each row's class: the first that its account states, or else its device's own, or else residential."""
    stated = reductions.dropna(subset=["account_id", "customer_class"])
    class_of_account = stated.groupby("account_id").customer_class.first().to_dict()
    classes = reductions.account_id.map(class_of_account).astype(object).fillna(reductions.customer_class)
    return classes.fillna(str(CustomerClass.RESIDENTIAL))


def _fit_customer_class(
    name: CustomerClass, reductions: pd.DataFrame, unlisted_thermostats: pd.DataFrame
) -> ConnectedLoad | None:
    """Fit the metered shed per thermostat to the mean drop in runtime, with a point for each event hour."""
    homes, runtime_is_linked = _usable_homes(reductions)
    dispatched_thermostats = reductions[reductions.is_thermostat & reductions.is_dispatched]
    if runtime_is_linked:
        runtime = homes[homes.is_thermostat]
    else:
        listed_thermostats = dispatched_thermostats[dispatched_thermostats.is_listed]
        runtime = pd.concat([listed_thermostats, unlisted_thermostats]).dropna(subset="reduction")

    home_totals = homes.groupby(_EVENT_HOUR)[["hvac_shed_kw", "is_thermostat"]].sum()
    points = runtime.groupby(_EVENT_HOUR)[["reduction", "outdoor_temp_f"]].mean()
    points = points.assign(
        shed_kw=home_totals.hvac_shed_kw / home_totals.is_thermostat,
        weight=dispatched_thermostats.groupby(_EVENT_HOUR).size(),
    )
    points = points.dropna(subset=["reduction", "shed_kw"]).reset_index()
    if points.empty:
        return None
    if np.allclose(points.reduction, 0):
        raise QuarterhourError(
            "runtime did not change in any event, so there is nothing to fit", "Check the events' times."
        )
    slope_kw, margin_kw = fit_through_origin(
        points.reduction.to_numpy(), points.shed_kw.to_numpy(), points.weight.to_numpy(), points.event.to_numpy()
    )
    # The slope holds at the points' mean temperature, with each point weighted by its influence on the slope.
    leverage = (points.weight * points.reduction**2).where(points.outdoor_temp_f.notna())
    meters = reductions[reductions.is_meter].drop_duplicates("device_id")
    return ConnectedLoad(
        connected_load_kw=slope_kw,
        low_kw=slope_kw - margin_kw,
        high_kw=slope_kw + margin_kw,
        rating_in_use_kw=runtime.drop_duplicates("device_id").rated_kw.mean(),
        meters=len(meters),
        meters_linked=int(meters.account_id.isin(reductions.account_id[reductions.is_thermostat].dropna()).sum()),
        thermostats=runtime.device_id.nunique(),
        events=points.event.nunique(),
        hours=len(points),
        outdoor_temp_f=(leverage * points.outdoor_temp_f).sum() / leverage.sum() if leverage.sum() else np.nan,
        runtime_is_linked=runtime_is_linked,
        customer_class=str(name),
    )


def _usable_homes(reductions: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The rows of the homes that can be used in each hour, and True if those homes' own runtime is known.

    A meter sees the whole home. So a home is usable in an hour only if it has a meter and a thermostat, all of its
    thermostats were dispatched, and all of its other devices were measured. Its thermostats must have been measured
    too, unless that would leave no home at all.

    Over a home's rows, `hvac_shed_kw` adds up to the shed at its meters less the shed of its other devices.
    """
    is_meter, is_thermostat, reduction = reductions.is_meter, reductions.is_thermostat, reductions.reduction
    rows = reductions.assign(
        hvac_shed_kw=np.select([is_meter, is_thermostat], [reduction, 0], -reduction),
        spoils_home=np.where(is_thermostat, ~reductions.is_dispatched, reduction.isna()),
        is_unmeasured=reduction.isna(),
    ).dropna(subset="account_id")
    home_hours = rows.groupby([*_EVENT_HOUR, "account_id"])
    home_has = home_hours[["is_meter", "is_thermostat", "spoils_home", "is_unmeasured"]].transform("any")
    is_metered = home_has.is_meter & home_has.is_thermostat & ~home_has.spoils_home
    is_fully_measured = is_metered & ~home_has.is_unmeasured
    if is_fully_measured.any():
        return rows[is_fully_measured], True
    return rows[is_metered], False
