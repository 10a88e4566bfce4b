"""Ex ante impacts: what the enrolled devices would shed from 16:00 to 21:00, in the weather of each scenario.

The model, with its hours, months and base temperatures, follows OhmConnect's evaluation.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import EXPORTS_SOLAR, hourly_means
from quarterhour.impacts.shed import counts_in_aggregate, shed_table
from quarterhour.impacts.study import DispatchResult, Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR
from quarterhour.schemas.errors import QuarterhourError

FORECAST_HOURS = range(16, 21)  # each hour by its beginning
EARLY_HOURS, LATE_HOUR = (16, 17), 20  # each of the two has a term in the model
ALL_MONTHS = range(1, 13)
WARM_MONTHS = range(5, 11)
PEAK_MONTHS, SHOULDER_MONTHS = (7, 8), (5, 10)  # each of the two has a term for each dispatch group
COOLING_BASE_F, HEATING_BASE_F = 75, 60

_KEY_COLUMNS = ["scenario", "year", "month", "device_type", "hour"]
_COLUMNS = [*_KEY_COLUMNS, "outdoor_temp_f", "devices", "shed_kw", "aggregate_shed_kw"]


def forecast_sheds(
    study: Study, results: Sequence[DispatchResult], scenarios: pd.DataFrame, is_flat: bool, today: date
) -> pd.DataFrame:
    """A row for each hour of each scenario, and each device type.

    Args:
        study: the program's inputs.
        results: the past events.
        scenarios: the table of `read_scenarios`. If it is empty, every month is forecast, with no temperature.
        is_flat: True to forecast the past events' mean in every warm month, and False to fit a model of the weather.
        today: the day whose enrollment gives the number of devices, where a scenario gives none.
    """
    scenarios = _forecast_hours_of(scenarios, study)
    devices = _devices_to_forecast(study, results, today)
    event_hours = None if is_flat else _event_hours(study, results)
    settings, tables = study.program.impacts, []
    for device_type, events in shed_table(results).groupby("device_type"):
        devices_by_group = devices.dispatch_group[devices.device_type == device_type].fillna("").value_counts()
        rows = scenarios.assign(device_type=str(device_type), devices=scenarios.devices.fillna(devices_by_group.sum()))
        if event_hours is None:
            kw_per_device = events.aggregate_shed_kw.mean() / _count_past_devices(results, str(device_type))
            rows["shed_kw"] = np.where(rows.month.isin(WARM_MONTHS), kw_per_device, 0)
            responding_share = 1.0
        else:
            rows["shed_kw"] = predict_shed_kw(
                event_hours[event_hours.device_type == device_type], rows, devices_by_group
            )
            responding_share = settings.inclusion_fraction * settings.participation_fraction
        tables.append(rows.assign(aggregate_shed_kw=rows.shed_kw * rows.devices * responding_share))
    table = pd.concat(tables).astype({"scenario": "str", "year": "Int64", "month": int, "hour": int})
    return table.sort_values(_KEY_COLUMNS, kind="stable")[_COLUMNS]


def predict_shed_kw(event_hours: pd.DataFrame, scenarios: pd.DataFrame, devices_by_group: pd.Series[int]) -> Array:
    """The kW per device for each row of `scenarios`, from a regression on the hours of past events.

    The warm half of the year and the cold half are fitted apart, and a half that had no events gives NaN. The dispatch
    groups are mixed in the proportions of `devices_by_group`.
    """
    shed_kw = np.full(len(scenarios), np.nan)
    for is_warm, hours in event_hours.groupby(event_hours.month.isin(WARM_MONTHS).to_numpy()):
        groups = sorted(hours.group.unique())
        design = _design(hours, groups)
        terms = _independent_columns(design)
        weight = np.sqrt(hours.participants.to_numpy(float))
        coefficients = np.linalg.lstsq(design[:, terms] * weight[:, None], hours.shed_kw * weight, rcond=None)[0]
        kw_by_group = [_design(scenarios.assign(group=group), groups)[:, terms] @ coefficients for group in groups]
        group_sizes = devices_by_group.reindex(groups, fill_value=0)
        mixed_kw = np.average(kw_by_group, axis=0, weights=group_sizes if group_sizes.any() else None)
        shed_kw = np.where(scenarios.month.isin(WARM_MONTHS) == is_warm, mixed_kw, shed_kw)
    return shed_kw


def _forecast_hours_of(scenarios: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The scenarios' rows that lie in `FORECAST_HOURS`, with blanks for the columns that they lack."""
    if scenarios.empty:
        scenarios = pd.DataFrame([{"month": month, "hour": hour} for month in ALL_MONTHS for hour in FORECAST_HOURS])
    scenarios = scenarios.reindex(columns=["scenario", "year", "month", "hour", "outdoor_temp_f", "devices"])
    scenarios = scenarios[scenarios.hour.isin(FORECAST_HOURS)]
    if scenarios.empty:
        raise QuarterhourError(
            "no scenario has an hour from 16 to 20", "Give each hour's beginning.", study.program.scenarios
        )
    return scenarios


def _devices_to_forecast(study: Study, results: Sequence[DispatchResult], today: date) -> pd.DataFrame:
    """The devices that would be in the aggregate if the past events were dispatched today."""
    devices = study.devices_on(study.loads.days[-1], today)
    solar_ids = pd.concat(result.devices.device_id[result.estimate.status == EXPORTS_SOLAR] for result in results)
    is_dispatched = np.any([result.dispatch.includes(devices) for result in results], axis=0)
    devices = devices[~devices.device_id.isin(solar_ids) & is_dispatched]
    in_aggregate: pd.DataFrame = devices[counts_in_aggregate(devices)]
    return in_aggregate


def _count_past_devices(results: Sequence[DispatchResult], device_type: str) -> int:
    """How many devices of a type were in the aggregate of any past event."""
    devices = pd.concat(
        result.devices[counts_in_aggregate(result.devices) & (result.estimate.status != EXPORTS_SOLAR)]
        for result in results
    )
    return int(devices.device_id[devices.device_type == device_type].nunique())


def _event_hours(study: Study, results: Sequence[DispatchResult]) -> pd.DataFrame:
    """The mean shed, mean temperature and participants of each past event hour, device type and dispatch group."""
    study.outdoors.require_temperatures([result.dispatch.day for result in results])
    tables = []
    for result in results:
        period, is_measured = result.dispatch.period, result.estimate.is_measured
        devices = result.devices[is_measured]
        devices = devices.assign(group=devices.dispatch_group.fillna(""))
        shed_kw = hourly_means(result.estimate.reduction[is_measured])
        outdoor_f = hourly_means(study.outdoors.during(period, devices.weather_station))
        for event_hour in range(shed_kw.shape[1]):
            rows = devices.assign(shed_kw=shed_kw[:, event_hour], outdoor_temp_f=outdoor_f[:, event_hour])
            groups = rows.groupby(["device_type", "group"])
            means = groups[["shed_kw", "outdoor_temp_f"]].mean().assign(participants=groups.size())
            clock_hour = (period.first_slot // SLOTS_PER_HOUR + event_hour) % HOURS_PER_DAY
            tables.append(means.reset_index().assign(month=period.day.month, hour=clock_hour))
    return pd.concat(tables).dropna(subset="outdoor_temp_f")


def _design(hours: pd.DataFrame, groups: Sequence[str]) -> Array:
    """The (hour, term) design matrix: an intercept for each group, degrees, the time of day, and the groups' months."""
    cooling_degrees, heating_degrees = hours.outdoor_temp_f - COOLING_BASE_F, HEATING_BASE_F - hours.outdoor_temp_f
    degrees = np.where(hours.month.isin(WARM_MONTHS), cooling_degrees, heating_degrees).clip(0)
    intercepts = [hours.group == group for group in groups]
    month_shifts = [
        is_in_group & hours.month.isin(months)
        for months in (PEAK_MONTHS, SHOULDER_MONTHS)
        for is_in_group in intercepts
    ]
    return np.array(
        [*intercepts, degrees, hours.hour.isin(EARLY_HOURS), hours.hour == LATE_HOUR, *month_shifts], float
    ).T


def _independent_columns(design: Array) -> list[int]:
    """The columns of a design, less each column that is a combination of the columns before it."""
    kept: list[int] = []
    for column in range(design.shape[1]):
        if np.linalg.matrix_rank(design[:, [*kept, column]]) > len(kept):
            kept.append(column)
    return kept
