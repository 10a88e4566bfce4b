"""ConnectedSolutions pays for a season's mean kW, with weekends apart."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import pandas as pd

from quarterhour.impacts.calls import Call
from quarterhour.impacts.payments.ledger import KEYS, ledger, settled
from quarterhour.impacts.study import Estimator, Study
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.program.impacts import Impacts
from quarterhour.schemas.vocabulary import STORAGE, DeviceType

MOST_EXCUSED_DAYS = 5


def connected_solutions_payments(study: Study, method: Estimator) -> pd.DataFrame:
    settings = study.program.impacts

    def is_paid(call: Call) -> bool:
        if not _is_in_season(call.day, settings):
            study.warn(f"{call.day}: left out, as it is in neither summer_months nor winter_months")
        elif is_weekend(call.day) and not settings.is_summer(call.day):
            study.warn(f"{call.day}: left out, as winter has no weekend events")
        else:
            return True
        return False

    rows = ledger(study, method, lambda estimate: estimate.shed_kw, is_paid)
    is_daily, is_summer = (
        rows.device_type.isin(STORAGE) & (rows.offering == "daily"),
        rows.season.isin([s for s in rows.season.unique() if "summer" in s]),
    )
    is_excused = pd.Series(False, rows.index)
    for day, devices in study.listed_days("excused_days", MOST_EXCUSED_DAYS).items():
        is_excused |= (
            is_daily & (rows.device_type == DeviceType.BATTERY) & (rows.day == day) & rows.device_id.isin(devices)
        )
    has_left = pd.MultiIndex.from_frame(rows[["season", "device_id"]]).isin(_leavers(study))
    rows["unpaid"] = rows.unpaid.mask(is_daily & ~is_summer, "daily dispatch is for summer only").mask(
        has_left, "forfeited: it left during the season"
    )

    rate = np.where(is_summer, settings.summer_dollars_per_kw, settings.winter_dollars_per_kw)
    for kind, own in zip(
        STORAGE, (settings.battery_dollars_per_kw, settings.thermal_storage_dollars_per_kw), strict=True
    ):
        rate = np.where(
            rows.device_type == kind, np.select([is_daily, is_summer], [own.daily, own.summer], own.winter), rate
        )
    is_apart, paid_kw = rows.is_weekend & ~is_daily, rows.kw.where(rows.unpaid == "", 0)
    is_main = ~is_apart & ~is_excused
    means = (
        rows[KEYS]
        .assign(
            mean_kw=rows.kw.where(is_main),
            weekend_mean_kw=rows.kw.where(is_apart),
            main=(paid_kw * rate).where(is_main),
            bonus=(paid_kw * settings.weekend_dollars_per_kw).where(is_apart),
        )
        .groupby(KEYS, dropna=False)
        .mean()
        .fillna({"mean_kw": 0, "main": 0, "bonus": 0})
    )
    return settled(rows, means[["mean_kw", "weekend_mean_kw"]], means.main + means.bonus)


def _is_in_season(day: date, settings: Impacts) -> bool:
    return day.month in (*settings.summer_months, *settings.winter_months)


def _leavers(study: Study) -> list[tuple[str, str]]:
    """Each season and device that left in it. A row that ends where the device's next begins is no leaving."""
    rows, settings = (
        study.roster.enrollment.select(["device_id", "enrolled_on", "unenrolled_on"]).to_pylist(),
        study.program.impacts,
    )
    begins = {(row["device_id"], row["enrolled_on"]) for row in rows}
    return [
        (settings.season_of(day), row["device_id"])
        for row in rows
        if (day := row["unenrolled_on"]) and (row["device_id"], day) not in begins
        if _is_in_season(day, settings) and settings.season_of(day - timedelta(days=1)) == settings.season_of(day)
    ]
