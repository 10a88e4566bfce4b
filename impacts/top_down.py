"""NYISO's top-down method, which estimates an event's shed from the system's load and the weather alone."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from quarterhour.impacts.inputs.dispatch import Dispatch
from quarterhour.impacts.inputs.hourly_series import days_of, select_hours
from quarterhour.impacts.shed import SHED_COLUMNS, TIME_COLUMNS
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR
from quarterhour.schemas.errors import QuarterhourError

LEAST_DAYS = 20
ANCHOR_HOURS = 2  # the loads this long before and after the event are among the predictors
BEST_HOURS = 4  # the length of the stretch of highest mean shed that is reported
KW_PER_MW = 1000
_OWN_COLUMNS = ["ratio", "max_hour_kw", "best_4_hours_kw", "max_hour_percent", "best_4_hours_percent"]


@dataclass(frozen=True)
class SystemShed:
    """One event's shed at the level of the system. The fields are columns of the table."""

    baseline_kw: float
    actual_kw: float
    shed_kw: float
    shed_percent: float  # of the baseline
    ratio: float  # actual over predicted load, in the hour before the event
    max_hour_kw: float
    best_4_hours_kw: float
    max_hour_percent: float  # of the expected reduction, as is the next
    best_4_hours_percent: float


def top_down_table(study: Study) -> pd.DataFrame:
    """A shed table with a row for each event, in which the system is one device. An event that lacks data has none."""
    days_with_load = days_of(study.system_mw)
    study.outdoors.require_temperatures(days_with_load)
    rows, causes = [], []
    for dispatch in study.all_dispatches:
        try:
            predicted_mw, actual_mw = _predict_system_load(study, dispatch, days_with_load)
        except ValueError as error:
            causes.append(f"{dispatch.day}: {error}")
        else:
            rows.append(dispatch.time_columns | asdict(system_shed(predicted_mw, actual_mw, _expected_mw(dispatch))))
    if not rows:
        raise QuarterhourError(causes[0], "Check 'system_load' and 'weather'.")
    for cause in causes:
        study.warn(f"{cause}, so it is left out")
    table = pd.DataFrame(rows)
    table = table.assign(device_type="system", devices=1, aggregate_shed_kw=table.shed_kw)
    return table.reindex(columns=[*TIME_COLUMNS, "device_type", *SHED_COLUMNS, *_OWN_COLUMNS])


def system_shed(predicted_mw: Array, actual_mw: Array, expected_mw: float) -> SystemShed:
    """Scale the prediction to the actual load in the hour before the event, and compare the two in the event.

    Both arrays have the hour before the event, and then the event's hours. `expected_mw` is 0 if it is not known.
    """
    ratio = actual_mw[0] / predicted_mw[0]
    baseline_kw, actual_kw = KW_PER_MW * ratio * predicted_mw[1:], KW_PER_MW * actual_mw[1:]
    shed_kw = pd.Series(baseline_kw - actual_kw)
    max_hour_kw, best_hours_kw = shed_kw.max(), shed_kw.rolling(BEST_HOURS).mean().max()

    def percent_of_expected(kw: float) -> float:
        return kw / (KW_PER_MW / 100) / expected_mw if expected_mw else np.nan

    return SystemShed(
        baseline_kw=baseline_kw.mean(),
        actual_kw=actual_kw.mean(),
        shed_kw=shed_kw.mean(),
        shed_percent=100 * shed_kw.mean() / baseline_kw.mean(),
        ratio=ratio,
        max_hour_kw=max_hour_kw,
        best_4_hours_kw=best_hours_kw,
        max_hour_percent=percent_of_expected(max_hour_kw),
        best_4_hours_percent=percent_of_expected(best_hours_kw),
    )


def _expected_mw(dispatch: Dispatch) -> float:
    return sum(event.expected_mw or 0 for event in dispatch.events)


def _predict_system_load(study: Study, dispatch: Dispatch, days_with_load: list[date]) -> tuple[Array, Array]:
    """The predicted and the actual MW of the hour before the event, and of each hour that the event touches.

    Each hour has its own regression, on the ordinary weekdays of the season. Raises `ValueError` if data is lacking.
    """
    season_of, period = study.program.impacts.season_of, dispatch.period
    same_season = [day for day in days_with_load if season_of(day) == season_of(dispatch.day)]
    days = [dispatch.day, *(day for day in same_season if study.is_ordinary_weekday(day))]
    event_hours = range(period.first_slot // SLOTS_PER_HOUR, math.ceil(period.end_slot / SLOTS_PER_HOUR))
    load_mw = select_hours(study.system_mw, days, range(event_hours.start - 1, event_hours.stop))
    designs = _designs(study, dispatch, days, event_hours)

    is_complete = np.asarray(np.isfinite(designs).all(axis=(0, 2)) & np.isfinite(load_mw).all(axis=1))
    if not is_complete[0]:
        raise ValueError("the event's day lacks some of the system's load or the weather")
    fitted_days = np.flatnonzero(is_complete)[1:]
    if len(fitted_days) < LEAST_DAYS:
        raise ValueError(f"it takes {LEAST_DAYS} ordinary weekdays of the season, and there are {len(fitted_days)}")
    predicted_mw = [
        design[0] @ np.linalg.lstsq(design[fitted_days], hour_mw[fitted_days], rcond=None)[0]
        for design, hour_mw in zip(designs, load_mw.T, strict=True)
    ]
    return np.array(predicted_mw), load_mw[0]


def _designs(study: Study, dispatch: Dispatch, days: list[date], event_hours: range) -> Array:
    """The (hour, day, term) predictors of the hour before the event and of each event hour. The event's day is first.

    Every hour has an intercept, the two anchor loads and the day's heat. The hour before also has the day's lowest load
    and its energy. An event hour has its rise in temperature, and a term of zeros so that all hours have one shape.
    """
    anchor_mw = select_hours(study.system_mw, days, [event_hours.start - ANCHOR_HOURS, event_hours.stop + ANCHOR_HOURS])
    common_terms = [np.ones(len(days)), *anchor_mw.T, study.outdoors.peak_heat_index(days)]

    # The event lowers its own day's energy. Its expected shed is added back, or else the event's hours are left out.
    outside_mw = select_hours(study.system_mw, days, [hour for hour in range(HOURS_PER_DAY) if hour not in event_hours])
    energy_mwh = outside_mw.sum(axis=1)
    if expected_mw := _expected_mw(dispatch):
        energy_mwh += select_hours(study.system_mw, days, event_hours).sum(axis=1)
        energy_mwh[0] += expected_mw * dispatch.hours
    hour_before = np.column_stack([*common_terms, outside_mw.min(axis=1), energy_mwh])

    three_days_f = np.hstack(  # the day before, the day itself and the day after
        [study.outdoors.hourly_filled([day + timedelta(days=offset) for day in days]) for offset in (-1, 0, 1)]
    )
    warming_f = np.diff(three_days_f[:, HOURS_PER_DAY + event_hours.start - 1 : HOURS_PER_DAY + event_hours.stop])
    return np.array([hour_before, *(np.column_stack([*common_terms, rise_f, 0 * rise_f]) for rise_f in warming_f.T)])
