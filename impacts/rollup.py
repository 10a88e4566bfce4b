"""Events summed up by month or season, as in OhmConnect's evaluation, with the X1932 study's avoided cost."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from quarterhour.impacts.shed import add_confidence_intervals
from quarterhour.impacts.study import DispatchResult, Study
from quarterhour.schemas.program.impacts import Impacts


def participant_table(study: Study, results: Sequence[DispatchResult]) -> pd.DataFrame:
    """A row for each event and measured device, with the mean outdoor temperature at the device's station."""
    tables = []
    for result in results:
        mean_f = study.outdoors.during(result.dispatch.period, result.devices.weather_station).mean(axis=1)
        devices = result.devices.assign(**result.dispatch.time_columns, outdoor_temp_f=mean_f)
        tables.append(devices[result.estimate.is_measured])
    return pd.concat(tables)


def rollup_table(
    events: pd.DataFrame, participants: pd.DataFrame, span: str, keys: list[str], settings: Impacts
) -> pd.DataFrame:
    """A row for each month or season, and each group. Every event is weighted by its number of participants.

    Args:
        events: a `shed_table`.
        participants: the `participant_table` of the same events.
        span: "month" or "season".
        keys: the `grouping_columns` of `events`.
        settings: the seasons and the avoided costs.
    """

    def span_of(event_start: str) -> str:
        day = datetime.fromisoformat(event_start).date()
        return f"{day:%Y-%m}" if span == "month" else settings.season_of(day)

    events = events.assign(
        **{span: events.event_start.map(span_of)},
        total_baseline_kw=events.baseline_kw * events.devices,
        total_shed_kw=events.shed_kw * events.devices,
        total_variance=(events.shed_se_kw * events.devices) ** 2,
    )
    participants = participants.assign(**{span: participants.event_start.map(span_of)})
    event_groups = events.groupby([span, *keys], dropna=False, sort=False)
    participant_groups = participants.groupby([span, *keys], dropna=False)

    participants_total = event_groups.devices.sum()
    table = pd.DataFrame({"events": event_groups.size(), "participants_total": participants_total})
    table["participants_mean"] = event_groups.devices.mean()
    table["participants_unique"] = participant_groups.device_id.nunique()
    table["baseline_kw"] = event_groups.total_baseline_kw.sum() / participants_total
    table["shed_kw"] = event_groups.total_shed_kw.sum() / participants_total
    table["outdoor_temp_f"] = participant_groups.outdoor_temp_f.mean()
    has_every_variance = event_groups.total_variance.count() == table.events  # an event of one device has none
    table["shed_se_kw"] = np.sqrt(event_groups.total_variance.sum().where(has_every_variance)) / participants_total
    table["aggregate_shed_kw"] = table.shed_kw * table.participants_mean
    table["coincident_shed_kw"] = table.shed_kw * table.participants_unique
    table = add_confidence_intervals(table, participants_total)
    if span == "season":
        avoided_usd = event_groups.aggregate_shed_kw.mean() * sum(settings.avoided_costs.model_dump().values())
        is_summer = table.index.get_level_values(span).str.startswith("summer")
        table["avoided_cost_usd"] = avoided_usd.where(is_summer).round(2)
    return table.reset_index()
