"""The season's published energy by hour, and each fleet's average load shape."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.reports.content.model import LoadShape
from quarterhour.schemas.arrays import concat_tables, text_or_none
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.vocabulary import DeviceType
from quarterhour.store.state.days import LOAD_KEYS, DayTable


def read_hourly_loads(day_folders: Mapping[date, Path]) -> pd.DataFrame:
    """Read every day's saved loads into one table.

    A row has the `kwh` and the observed device `hours` of one `day`, local `hour` and combination of `LOAD_KEYS`.
    """
    tables = []
    for day, folder in day_folders.items():
        table = DayTable.LOADS.read(folder)
        tables.append(table.append_column("day", pa.repeat(day, table.num_rows)))
    if not tables:
        return pd.DataFrame(columns=[*LOAD_KEYS, "hour", "kwh", "hours", "day"])
    return concat_tables(tables).to_pandas()


def average_load_shapes(loads: pd.DataFrame, event_days: Collection[date]) -> list[LoadShape]:
    """Each fleet's load shape, in the order of `DeviceType`. `loads` is the result of `read_hourly_loads`."""
    shapes = []
    for (device_type, manufacturer), rows in loads.groupby(["device_type", "manufacturer"], dropna=False):
        is_event_day = rows.day.isin(event_days)
        shape = LoadShape(
            manufacturer=text_or_none(manufacturer),
            device_type=str(device_type),
            event_days=_mean_kw_by_hour(rows[is_event_day]),
            other_days=_mean_kw_by_hour(rows[~is_event_day]),
        )
        shapes.append(shape)
    return sorted(shapes, key=lambda shape: list(DeviceType).index(DeviceType(shape.device_type)))


def _mean_kw_by_hour(loads: pd.DataFrame) -> list[float | None]:
    kwh_by_hour = np.bincount(loads.hour, loads.kwh, HOURS_PER_DAY).tolist()
    device_hours_by_hour = np.bincount(loads.hour, loads.hours, HOURS_PER_DAY).tolist()
    return [
        kwh / device_hours if device_hours else None
        for kwh, device_hours in zip(kwh_by_hour, device_hours_by_hour, strict=True)
    ]
