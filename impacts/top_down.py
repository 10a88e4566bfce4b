"""NYISO's estimate of an event from the system's load and the weather alone."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import pandas as pd

from quarterhour.impacts.calls import Call
from quarterhour.impacts.outdoors import pick
from quarterhour.impacts.shed import MEASURES
from quarterhour.impacts.study import Study
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import to_date
from quarterhour.schemas.errors import QuarterhourError

LEAST_DAYS, ANCHOR_HOURS, BEST_HOURS = 20, 2, 4
OWN_MEASURES = ["ratio", "max_hour_kw", "best_4_hours_kw", "max_hour_percent", "best_4_hours_percent"]


def top_down_table(study: Study) -> pd.DataFrame:
    days, rows, causes = [to_date(number) for number in np.unique(study.system_mw.index // 24).tolist()], [], []
    study.outdoors.require(days)
    for call in study.listed_calls:
        try:
            rows.append(
                call.times
                | {"device_type": "system", "devices": 1}
                | summary(*_predict(study, call, days), _expected(call))
            )
        except ValueError as error:
            causes.append(f"{call.day}: {error}")
    if not rows:
        raise QuarterhourError(causes[0], "Check 'system_load' and 'weather'.")
    for cause in causes:
        study.warn(f"{cause}, so it is left out")
    return pd.DataFrame(rows).reindex(columns=["event_start", "event_end", "device_type", *MEASURES, *OWN_MEASURES])


def summary(predicted_mw: Array, actual_mw: Array, expected_mw: float) -> dict[str, float]:
    """Both curves begin with the hour before the event."""
    ratio = actual_mw[0] / predicted_mw[0]
    baseline, actual = 1000 * ratio * predicted_mw[1:], 1000 * actual_mw[1:]
    impact = pd.Series(baseline - actual)
    peaks = {"max_hour": impact.max(), "best_4_hours": impact.rolling(BEST_HOURS).mean().max()}
    return {
        "baseline_kw": baseline.mean(),
        "actual_kw": actual.mean(),
        **dict.fromkeys(["shed_kw", "aggregate_shed_kw"], impact.mean()),
        "shed_percent": 100 * impact.mean() / baseline.mean(),
        "ratio": ratio,
        **{f"{name}_kw": kw for name, kw in peaks.items()},
        **{f"{name}_percent": kw / 10 / expected_mw if expected_mw else np.nan for name, kw in peaks.items()},
    }


def _expected(call: Call) -> float:
    return sum(event.expected_mw or 0 for event in call.events)


def _predict(study: Study, call: Call, known: list[date]) -> tuple[Array, Array]:
    """Without an expected reduction to add back, a day's energy is that outside the event's hours."""
    settings, first, end = study.program.impacts, call.period.first // 4, -(-call.period.end // 4)
    days = [call.day] + [
        day for day in known if settings.season_of(day) == settings.season_of(call.day) and study.is_working_day(day)
    ]
    hours, outside = range(first - 1, end), [hour for hour in range(24) if not first <= hour < end]
    load, anchors = (
        pick(study.system_mw, days, hours),
        pick(study.system_mw, days, [first - ANCHOR_HOURS, end + ANCHOR_HOURS]),
    )
    common = [np.ones(len(days)), *anchors.T, study.outdoors.heat_index(days)]
    rest = pick(study.system_mw, days, outside)
    energy = rest.sum(axis=1) + (load[:, 1:].sum(axis=1) if _expected(call) else 0)
    energy[0] += _expected(call) * call.hours
    degrees = np.hstack([study.outdoors.filled([day + timedelta(days=step) for day in days]) for step in (-1, 0, 1)])
    warming = np.diff(degrees[:, 24 + hours.start : 24 + hours.stop], axis=1)
    designs = np.array(
        [
            np.column_stack([*common, rest.min(axis=1), energy]),
            *(np.column_stack([*common, change, 0 * change]) for change in warming.T),
        ]
    )
    is_whole = np.isfinite(designs).all(axis=(0, 2)) & np.isfinite(load).all(axis=1)
    if not is_whole[0]:
        raise ValueError("the event's day lacks some of the system's load or the weather")
    fitted = np.flatnonzero(is_whole)[1:]
    if len(fitted) < LEAST_DAYS:
        raise ValueError(f"it takes {LEAST_DAYS} ordinary weekdays of the season, and there are {len(fitted)}")
    predicted = [
        design[0] @ np.linalg.lstsq(design[fitted], hour[fitted], rcond=None)[0]
        for design, hour in zip(designs, load.T, strict=True)
    ]
    return np.array(predicted), load[0]
