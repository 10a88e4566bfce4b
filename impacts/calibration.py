"""Estimate the thermostats' connected load: the kW that meters lose for each unit of runtime share that is shed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from quarterhour.impacts.baselines.matching import DayMatching
from quarterhour.impacts.calls import Call
from quarterhour.impacts.estimate import HOUR, hourly
from quarterhour.impacts.loads import Loads
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import CustomerClass, DeviceType, count_in_words

CONFIDENCE = 0.95
_HOUR = ["event", "hour"]
# The same linear baseline on both sides, so that weather cancels. It is adjusted in the hour before those fitted.
_BASELINE = Baseline(adjustment="additive", adjustment_starts_minutes_before=60)


def fit_through_origin(x: Array, y: Array, weight: Array, event: Array) -> tuple[float, float]:
    """The weighted least-squares slope, and the half-width of its confidence interval.

    An event's hours share its errors. So the interval is the wider of the usual one and one clustered by event.
    """
    from scipy.special import stdtrit

    spread, events = weight @ x**2, len(np.unique(event))
    slope = float(weight @ (x * y) / spread)
    residual, quantile = y - slope * x, (1 + CONFIDENCE) / 2
    if len(x) == 1:
        return slope, np.nan
    margin = stdtrit(len(x) - 1, quantile) * np.sqrt(weight @ residual**2 / (len(x) - 1) / spread)
    if events > 1:
        by_event = np.bincount(event, weight * x * residual)
        clustered = np.sqrt(events / (events - 1) * (by_event @ by_event)) / spread
        margin = max(margin, stdtrit(events - 1, quantile) * clustered)
    return slope, float(margin)


def calibration_table(study: Study) -> pd.DataFrame:
    """A row for each customer class."""
    runtime = Loads(study.store.intervals, study.program.timezone, "runtime_share")
    drops = pd.concat(
        [_drops(study, runtime, call).assign(event=n) for n, call in enumerate(study.calls)], ignore_index=True
    )
    meters, thermostats = (drops[drops.device_type == kind] for kind in (DeviceType.METER, DeviceType.THERMOSTAT))
    if meters.empty or thermostats.empty:
        lacking = "meter" if meters.empty else "thermostat"
        raise QuarterhourError(
            f"there is no {lacking} data on any event day", f'Add a source with device_type = "{lacking}".'
        )
    if not meters.account_id.isin(thermostats.account_id.dropna()).any():
        cause = (
            f"none of the {count_in_words(meters.device_id.nunique(), 'meter')} shares an account_id with a thermostat"
        )
        raise QuarterhourError(cause, "Enroll the meters and the thermostats, and give both the same account_id.")
    stated = (
        drops.dropna(subset=["account_id", "customer_class"]).groupby("account_id").customer_class.first().to_dict()
    )
    classes = (
        drops.account_id.map(stated).astype(object).fillna(drops.customer_class).fillna(str(CustomerClass.RESIDENTIAL))
    )
    unlisted = thermostats[~thermostats.is_listed]
    rows = [
        row | {"customer_class": str(name)} for name in CustomerClass if (row := _fit(drops[classes == name], unlisted))
    ]
    if not rows:
        cause = (
            f"no home has an event and {_BASELINE.days} baseline days from its meter, with thermostats' runtime "
            f"beside it"
        )
        raise QuarterhourError(cause, "Backfill more days of each.")
    return pd.DataFrame(rows)


def _drops(study: Study, runtime: Loads, call: Call) -> pd.DataFrame:
    """For each device, and each hour of the event and on either side: the drop in runtime share, or else in kW."""
    period = replace(call.period, first=call.period.first - HOUR, end=call.period.end + HOUR)
    devices = study.devices_on(call.day).dropna(subset="device_type")
    devices = devices.assign(is_dispatched=call.is_for(devices))[devices.is_enrolled | ~devices.is_listed]
    is_thermostat, tables = devices.device_type == DeviceType.THERMOSTAT, []
    others = devices[~is_thermostat & (devices.is_dispatched | (devices.device_type == DeviceType.METER))]
    for some, loads in ((devices[is_thermostat], runtime), (others, study.loads)):
        drop = hourly(DayMatching(_BASELINE)(study, some, period, loads).reduction)[0]
        degrees = hourly(study.outdoors.during(period, some.weather_station))[0]
        tables += [some.assign(hour=n, fall=drop[:, n], outdoor_temp_f=degrees[:, n]) for n in range(drop.shape[1])]
    return pd.concat(tables)


def _fit(drops: pd.DataFrame, unlisted: pd.DataFrame) -> dict[str, object]:
    """A home counts in an hour only if everything in it was measured, since its meter sees all of it."""
    is_meter, is_thermostat = (drops.device_type == kind for kind in (DeviceType.METER, DeviceType.THERMOSTAT))
    homes = drops.assign(
        meters=is_meter,
        thermostats=is_thermostat,
        shed_kw=np.select([is_meter, is_thermostat], [drops.fall, 0], -drops.fall),
        is_doubtful=np.where(is_thermostat, ~drops.is_dispatched, drops.fall.isna()),
        is_silent=drops.fall.isna(),
    ).dropna(subset="account_id")
    home = homes.groupby([*_HOUR, "account_id"])
    is_metered = home.meters.transform("any") & home.thermostats.transform("any") & ~home.is_doubtful.transform("any")
    is_whole = is_metered & ~home.is_silent.transform("any")
    used = homes[is_whole if (is_linked := bool(is_whole.any())) else is_metered]
    reporting = pd.concat([drops[is_thermostat & drops.is_dispatched & drops.is_listed], unlisted]).dropna(
        subset="fall"
    )
    timed = used[used.thermostats] if is_linked else reporting
    sums = used.groupby(_HOUR)[["shed_kw", "thermostats"]].sum()
    hours = timed.groupby(_HOUR)[["fall", "outdoor_temp_f"]].mean()
    hours = hours.assign(
        shed_kw=sums.shed_kw / sums.thermostats, weight=drops[is_thermostat & drops.is_dispatched].groupby(_HOUR).size()
    )
    if (hours := hours.dropna(subset=["fall", "shed_kw"]).reset_index()).empty:
        return {}
    if np.allclose(hours.fall, 0):
        raise QuarterhourError(
            "runtime did not change in any event, so there is nothing to fit", "Check the events' times."
        )
    slope, margin = fit_through_origin(*(hours[name].to_numpy() for name in ("fall", "shed_kw", "weight", "event")))
    leverage = (hours.weight * hours.fall**2).where(hours.outdoor_temp_f.notna())
    meters = drops[is_meter].drop_duplicates("device_id")
    return {
        "connected_load_kw": slope,
        "low_kw": slope - margin,
        "high_kw": slope + margin,
        "rating_in_use_kw": timed.drop_duplicates("device_id").rated_kw.mean(),
        "meters": len(meters),
        "meters_linked": int(meters.account_id.isin(drops.account_id[is_thermostat].dropna()).sum()),
        "thermostats": timed.device_id.nunique(),
        "events": hours.event.nunique(),
        "hours": len(hours),
        "outdoor_temp_f": (leverage * hours.outdoor_temp_f).sum() / leverage.sum() if leverage.sum() else np.nan,
        "runtime_is_linked": is_linked,
    }
