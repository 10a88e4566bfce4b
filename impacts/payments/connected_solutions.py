"""ConnectedSolutions pays for a device's mean kW over a season's weekday events, and a bonus for its weekend events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.connectors.reference.rows import Warn
from quarterhour.impacts.inputs.devices import devices_by_listed_day
from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.impacts.payments.performance import measure_performance
from quarterhour.impacts.payments.table import PAYMENT_KEYS, payment_table
from quarterhour.impacts.study import Estimator, Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.program.impacts import Impacts
from quarterhour.schemas.vocabulary import STORAGE, DeviceType

MOST_EXCUSED_DAYS = 5  # that one battery may have in a season


def settle_connected_solutions(study: Study, method: Estimator) -> pd.DataFrame:
    """Measure the events that are in season with a baseline method, and return the `payment_table`."""
    settings, enrollment = study.program.impacts, study.roster.enrollment
    dispatches = paid_dispatches(study.all_dispatches, settings, study.warn)
    performance = measure_performance(study, method, dispatches, lambda estimate: estimate.shed_kw)
    excused_ids = devices_by_listed_day(study.program, enrollment, "excused_days", MOST_EXCUSED_DAYS)
    return connected_solutions_payments(performance, settings, excused_ids, find_leavers(enrollment, settings))


def paid_dispatches(dispatches: Sequence[Dispatch], settings: Impacts, warn: Warn) -> list[Dispatch]:
    """The dispatches that the program pays for. Each of the others gets a warning."""
    paid = []
    for dispatch in dispatches:
        if not settings.is_in_paid_season(dispatch.day):
            warn(f"{dispatch.day}: left out, as it is in neither summer_months nor winter_months")
        elif is_weekend(dispatch.day) and not settings.is_summer(dispatch.day):
            warn(f"{dispatch.day}: left out, as winter has no weekend events")
        else:
            paid.append(dispatch)
    return paid


def find_leavers(enrollment: pa.Table, settings: Impacts) -> list[tuple[str, str]]:
    """The season and the id of each device that left the program during a season.

    A device has not left if its next row in the enrollment begins on the day when this row ends.
    """
    rows = enrollment.select(["device_id", "enrolled_on", "unenrolled_on"]).to_pylist()
    enrollments_begun = {(row["device_id"], row["enrolled_on"]) for row in rows}
    leavers = []
    for row in rows:
        device_id, first_day_out = row["device_id"], row["unenrolled_on"]
        if first_day_out and (device_id, first_day_out) not in enrollments_begun:
            season, last_day_in = settings.season_of(first_day_out), first_day_out - timedelta(days=1)
            if settings.is_in_paid_season(first_day_out) and settings.season_of(last_day_in) == season:
                leavers.append((season, device_id))
    return leavers


def connected_solutions_payments(
    performance: pd.DataFrame,
    settings: Impacts,
    excused_ids: Mapping[date, Sequence[str]],
    leavers: Sequence[tuple[str, str]],
) -> pd.DataFrame:
    """Price the rows of `measure_performance`.

    For example, weekday events of 100 and 200 kW and a weekend event of 300 kW earn 150 x $35 + 300 x $10 in summer.
    Storage with the offering "daily" has one mean over all of its events, which leaves out a battery's excused days.

    Args:
        performance: a row for each device and event.
        settings: the rates, and the months of summer.
        excused_ids: the devices that are excused on each day.
        leavers: the result of `find_leavers`. Each of these devices forfeits that season.
    """
    is_summer = performance.day.map(settings.is_summer).astype(bool)
    is_daily = performance.device_type.isin(STORAGE) & (performance.offering == "daily")
    has_left = pd.MultiIndex.from_frame(performance[["season", "device_id"]]).isin(leavers)
    unpaid_reason = performance.unpaid_reason.mask(is_daily & ~is_summer, "daily dispatch is for summer only")
    unpaid_reason = unpaid_reason.mask(has_left, "forfeited: it left during the season")
    paid_kw = performance.kw.where(unpaid_reason == "", 0)

    is_excused = is_daily & (performance.device_type == DeviceType.BATTERY) & _is_listed(performance, excused_ids)
    is_in_weekend_mean = performance.day.map(is_weekend).astype(bool) & ~is_daily
    is_in_main_mean = ~is_in_weekend_mean & ~is_excused
    dollars_per_kw = _dollars_per_kw(performance.device_type, is_summer, is_daily, settings)
    by_event = performance[PAYMENT_KEYS].assign(  # a blank keeps an event out of a mean
        mean_kw=performance.kw.where(is_in_main_mean),
        weekend_mean_kw=performance.kw.where(is_in_weekend_mean),
        main_usd=(paid_kw * dollars_per_kw).where(is_in_main_mean),
        weekend_usd=(paid_kw * settings.weekend_dollars_per_kw).where(is_in_weekend_mean),
    )
    means = by_event.groupby(PAYMENT_KEYS, dropna=False).mean().fillna({"mean_kw": 0, "main_usd": 0, "weekend_usd": 0})
    return payment_table(
        performance.assign(unpaid_reason=unpaid_reason),
        means[["mean_kw", "weekend_mean_kw"]],
        means.main_usd + means.weekend_usd,
    )


def _is_listed(performance: pd.DataFrame, ids_by_day: Mapping[date, Sequence[str]]) -> pd.Series[bool]:
    """True for each row whose device is listed under the row's day."""
    is_listed = pd.Series(False, performance.index)
    for day, ids in ids_by_day.items():
        is_listed |= (performance.day == day) & performance.device_id.isin(ids)
    return is_listed


def _dollars_per_kw(
    device_type: pd.Series[str], is_summer: pd.Series[bool], is_daily: pd.Series[bool], settings: Impacts
) -> Array:
    """The rate of each row for the main mean. Each type of storage has its own rates."""
    rate = np.where(is_summer, settings.summer_dollars_per_kw, settings.winter_dollars_per_kw)
    storage_rates = {
        DeviceType.BATTERY: settings.battery_dollars_per_kw,
        DeviceType.THERMAL_STORAGE: settings.thermal_storage_dollars_per_kw,
    }
    for storage_type, rates in storage_rates.items():
        storage_rate = np.select([is_daily, is_summer], [rates.daily, rates.summer], rates.winter)
        rate = np.where(device_type == storage_type, storage_rate, rate)
    return rate
