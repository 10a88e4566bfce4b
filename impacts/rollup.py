"""Events summed up by month or season, as OhmConnect's evaluation does, with X1932's avoided cost."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.shed import with_intervals
from quarterhour.impacts.study import Result, Study
from quarterhour.schemas.program.impacts import Impacts


def participants(study: Study, results: Sequence[Result]) -> pd.DataFrame:
    """A row for each event and measured device, with its temperature."""
    return pd.concat(
        result.devices.assign(
            **result.call.times,
            outdoor_temp_f=study.outdoors.during(result.call.period, result.devices.weather_station).mean(axis=1),
        )[result.estimate.is_measured]
        for result in results
    )


def rollup_table(
    events: pd.DataFrame, devices: pd.DataFrame, span: str, keys: list[str], settings: Impacts
) -> pd.DataFrame:
    """`events` is a shed table, and `devices` its `participants`."""

    def name(start: str) -> str:
        return start[:7] if span == "month" else settings.season_of(date.fromisoformat(start[:10]))

    events, devices = (rows.assign(**{span: rows.event_start.map(name)}) for rows in (events, devices))
    sums = {name: events[name] * events.devices for name in ("baseline_kw", "shed_kw")}
    groups = events.assign(**sums, variance=(events.shed_se_kw * events.devices) ** 2).groupby(
        [span, *keys], dropna=False, sort=False
    )
    own, total = devices.groupby([span, *keys], dropna=False), groups.devices.sum()
    table = pd.DataFrame(
        {"events": groups.size(), "participants_total": total, "participants_mean": groups.devices.mean()}
    )
    table = table.assign(
        participants_unique=own.device_id.nunique(), **{name: groups[name].sum() / total for name in sums}
    )
    table = table.assign(
        outdoor_temp_f=own.outdoor_temp_f.mean(),
        shed_se_kw=np.sqrt(groups.variance.sum().where(groups.variance.count() == table.events)) / total,
        aggregate_shed_kw=table.shed_kw * table.participants_mean,
        coincident_shed_kw=table.shed_kw * table.participants_unique,
    )
    table = with_intervals(table, total)
    if span == "season":
        value = groups.aggregate_shed_kw.mean() * sum(settings.avoided_costs.model_dump().values())
        table["avoided_cost_usd"] = value.where(table.index.get_level_values(span).str.startswith("summer")).round(2)
    return table.reset_index()
