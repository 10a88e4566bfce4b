"""Ex ante impacts: what the devices would shed from 16:00 to 21:00, in given weather."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import HOUR, SOLAR, hourly
from quarterhour.impacts.shed import is_counted, shed_table
from quarterhour.impacts.study import Result, Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError

HOURS, WARM_MONTHS = range(16, 21), range(5, 11)
COLUMNS = [
    "scenario",
    "year",
    "month",
    "device_type",
    "hour",
    "outdoor_temp_f",
    "devices",
    "shed_kw",
    "aggregate_shed_kw",
]


def forecast_table(
    study: Study, results: Sequence[Result], scenarios: pd.DataFrame, is_flat: bool, today: date
) -> pd.DataFrame:
    if scenarios.empty:
        scenarios = pd.DataFrame([{"month": month, "hour": hour} for month in range(1, 13) for hour in HOURS])
    scenarios = scenarios.reindex(columns=["scenario", "year", "month", "hour", "outdoor_temp_f", "devices"])
    if (scenarios := scenarios[scenarios.hour.isin(HOURS)]).empty:
        raise QuarterhourError(
            "no scenario has an hour from 16 to 20", "Give each hour's beginning.", study.program.scenarios
        )
    now = study.devices_on(study.loads.days[-1], today)
    solar = [one for result in results for one in result.devices.device_id[result.estimate.status == SOLAR]]
    now = now[np.any([result.call.is_for(now) for result in results], axis=0) & ~now.device_id.isin(solar)]
    now, settings, tables = now[is_counted(now)], study.program.impacts, []
    hours = None if is_flat else event_hours(study, results)
    for device_type, events in shed_table(results).groupby("device_type"):
        enrolled = now.dispatch_group[now.device_type == device_type].fillna("").value_counts()
        rows = scenarios.assign(device_type=device_type, devices=scenarios.devices.fillna(enrolled.sum()))
        if hours is None:
            then = pd.concat(
                result.devices[is_counted(result.devices) & (result.estimate.status != SOLAR)] for result in results
            )
            kw = events.aggregate_shed_kw.mean() / then.device_id[then.device_type == device_type].nunique()
            rows["shed_kw"], share = np.where(rows.month.isin(WARM_MONTHS), kw, 0), 1.0
        else:
            rows["shed_kw"] = predict(hours[hours.device_type == device_type], rows, enrolled)
            share = settings.inclusion_fraction * settings.participation_fraction
        tables.append(rows.assign(aggregate_shed_kw=rows.shed_kw * rows.devices * share))
    table = pd.concat(tables).astype({"scenario": "str", "year": "Int64", "month": int, "hour": int})
    return table.sort_values(COLUMNS[:5], kind="stable")[COLUMNS]


def event_hours(study: Study, results: Sequence[Result]) -> pd.DataFrame:
    """The mean shed and temperature of each event hour, device type and group."""
    study.outdoors.require([result.call.day for result in results])
    tables = []
    for result in results:
        period, rows = result.call.period, result.estimate.is_measured
        devices = result.devices[rows]
        sheds, degrees = (
            hourly(result.estimate.reduction[rows])[0],
            hourly(study.outdoors.during(period, devices.weather_station))[0],
        )
        for number in range(sheds.shape[1]):
            groups = devices.assign(
                shed_kw=sheds[:, number], outdoor_temp_f=degrees[:, number], group=devices.dispatch_group.fillna("")
            ).groupby(["device_type", "group"])
            means = groups[["shed_kw", "outdoor_temp_f"]].mean().assign(participants=groups.size())
            tables.append(means.reset_index().assign(month=period.day.month, hour=(period.first // HOUR + number) % 24))
    return pd.concat(tables).dropna(subset="outdoor_temp_f")


def predict(hours: pd.DataFrame, rows: pd.DataFrame, enrolled: pd.DataFrame) -> Array:
    """OhmConnect's model, for each half of the year. The groups are mixed as they are now `enrolled`."""
    kw = np.full(len(rows), np.nan)
    for is_warm, seen in hours.groupby(hours.month.isin(WARM_MONTHS).to_numpy()):
        groups, weight = sorted(seen.group.unique()), np.sqrt(seen.participants.to_numpy(float))
        design, kept = _terms(seen, groups), list[int]()
        for column in range(design.shape[1]):  # a term that adds nothing to those before it is dropped
            kept += [column] * int(np.linalg.matrix_rank(design[:, [*kept, column]]) > len(kept))
        coefficients = np.linalg.lstsq(design[:, kept] * weight[:, None], seen.shed_kw * weight, rcond=None)[0]
        mix = enrolled.reindex(groups, fill_value=0)
        each = [_terms(rows.assign(group=group), groups)[:, kept] @ coefficients for group in groups]
        kw = np.where(
            rows.month.isin(WARM_MONTHS) == is_warm, np.average(each, axis=0, weights=mix if mix.any() else None), kw
        )
    return kw


def _terms(rows: pd.DataFrame, groups: Sequence[str]) -> Array:
    degrees = np.where(rows.month.isin(WARM_MONTHS), rows.outdoor_temp_f - 75, 60 - rows.outdoor_temp_f).clip(0)
    members = [rows.group == group for group in groups]
    shifts = [member & rows.month.isin(months) for months in ((7, 8), (5, 10)) for member in members]
    return np.array([*members, degrees, rows.hour.isin((16, 17)), rows.hour == 20, *shifts], float).T
