"""Estimate the thermostats' connected load: the kW that meters lose for each unit of runtime share that is shed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quarterhour.expectations.checks.declaration import Frame
from quarterhour.impacts.baseline import HOUR, Estimate, Period, hourly
from quarterhour.impacts.loads import Loads
from quarterhour.impacts.study import Call, Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import DeviceType, count

CONFIDENCE = 0.95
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
    margin = stdtrit(len(x) - 1, quantile) * np.sqrt(weight @ residual**2 / (len(x) - 1) / spread)
    if events > 1:
        by_event = np.bincount(event, weight * x * residual)
        clustered = np.sqrt(events / (events - 1) * (by_event @ by_event)) / spread
        margin = max(margin, stdtrit(events - 1, quantile) * clustered)
    return slope, float(margin)


def calibration_table(study: Study) -> Frame:
    runtime = Loads(study.store, study.program.timezone, "runtime_share")
    seen = [study.devices_on(call.day).dropna(subset="device_type") for call in study.calls]
    everyone = pd.concat(seen).drop_duplicates("device_id")
    meters, thermostats = (everyone[everyone.device_type == kind] for kind in (DeviceType.METER, DeviceType.THERMOSTAT))
    linked = meters[meters.account_id.isin(thermostats.account_id.dropna())]
    if meters.empty or thermostats.empty:
        lacking = "meter" if meters.empty else "thermostat"
        raise QuarterhourError(
            f"there is no {lacking} data on any event day", f'Add a source with device_type = "{lacking}".'
        )
    if linked.empty:
        cause = f"none of the {count(len(meters), 'meter')} shares an account_id with a thermostat"
        raise QuarterhourError(cause, "Enroll the meters, and give both the same account_id.")

    parts = [
        part for call, devices in zip(study.calls, seen, strict=True) for part in _hours(study, runtime, call, devices)
    ]
    if not parts:
        cause = f"no linked home has an event and {_BASELINE.days} baseline days from both its meter and thermostat"
        raise QuarterhourError(cause, "Backfill more days of each.")
    hours, used = (
        pd.concat([part[0].assign(event=number) for number, part in enumerate(parts)]),
        pd.concat([part[1] for part in parts]).drop_duplicates("device_id"),
    )
    if np.allclose(hours.runtime_drop, 0):
        raise QuarterhourError(
            "runtime did not change in any event, so there is nothing to fit", "Check the events' times."
        )
    slope, margin = fit_through_origin(
        *(hours[name].to_numpy() for name in ("runtime_drop", "shed_kw", "dispatched", "event"))
    )
    row = {
        "connected_load_kw": slope,
        "low_kw": slope - margin,
        "high_kw": slope + margin,
        "rating_in_use_kw": used.rated_kw.mean(),
    }
    return pd.DataFrame(
        [
            row
            | {
                "meters": len(meters),
                "meters_linked": len(linked),
                "thermostats": len(used),
                "events": len(parts),
                "hours": len(hours),
            }
        ]
    )


def _hours(study: Study, runtime: Loads, call: Call, devices: Frame) -> Iterator[tuple[Frame, Frame]]:
    """The event's hours and one on either side, and the thermostats behind them; nothing if there are none."""
    period = Period(call.period.day, call.period.first - HOUR, call.period.end + HOUR)
    devices = devices[devices.is_enrolled | ~devices.is_listed]
    meters, thermostats = (devices[devices.device_type == kind] for kind in (DeviceType.METER, DeviceType.THERMOSTAT))
    is_dispatched = call.is_for(thermostats.dispatch_group)
    metered, timed = study.estimate(meters, period, _BASELINE), study.estimate(thermostats, period, _BASELINE, runtime)

    # A home counts only if everything in it was measured, since its meter sees all of its thermostats.
    doubtful = {*meters.account_id[~metered.is_measured], *thermostats.account_id[~(timed.is_measured & is_dispatched)]}
    homes = (set(meters.account_id.dropna()) & set(thermostats.account_id.dropna())) - doubtful
    if homes:
        in_homes = thermostats.account_id.isin(homes).to_numpy()
        shed_kw = _drop(metered, meters.account_id.isin(homes).to_numpy()) / in_homes.sum()
        hours = pd.DataFrame({"runtime_drop": _drop(timed, in_homes) / in_homes.sum(), "shed_kw": shed_kw})
        yield hours.assign(dispatched=is_dispatched.sum()), thermostats[in_homes]


def _drop(estimate: Estimate, rows: Array) -> Array:
    total: Array = hourly((estimate.baseline - estimate.actual)[rows, estimate.during])[0].sum(axis=0)
    return total
