"""A store's intervals as a matrix for each day, with a row for each device and a column for each wall-clock slot."""

from __future__ import annotations

from collections import OrderedDict
from copy import copy
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.impacts.inputs.period import MINUTES_PER_SLOT, SLOTS_PER_DAY, Period
from quarterhour.schemas.arrays import Array, ArrowArray, concat_tables, distinct_values, positions_in, to_numpy
from quarterhour.schemas.clock import HOURS_PER_DAY, QUARTER, SLOTS_PER_HOUR, day_window, to_day_number, to_wall
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import days_in

CACHE_BYTES = 600 << 20
LEAST_CACHED_DAYS = 3  # a period can reach into the days on either side of its own
IDENTITY_COLUMNS = ["device_id", "manufacturer", "device_type", "account_id", "dispatch_group"]

Quantity = Literal["kw", "runtime_share", "outdoor_temp_f"]


@dataclass(frozen=True)
class DayLoad:
    """One day of every device that has an interval in it.

    The arrays have a row for each id, and then a blank row, which the position -1 of an unknown id selects.
    """

    ids: ArrowArray
    values: Array  # (device, slot), with NaN where there is no interval
    is_complete: Array  # True for a device that has every interval of the day


def ids_of(devices: pd.DataFrame) -> ArrowArray:
    """The column `device_id`, in the form that `Loads` takes."""
    return pa.array(devices.device_id.to_numpy(), pa.string())


class Loads:
    """Reads one quantity from a dataset, `intervals/` or `held/`, and caches the days that were used last."""

    def __init__(self, dataset: Path, zone: str, quantity: Quantity = "kw") -> None:
        self._dataset = dataset
        self._zone = zone
        self._quantity = quantity
        self._meter_parts: pd.DataFrame | None = None
        self._cache: OrderedDict[date, DayLoad] = OrderedDict()
        self.days = days_in(dataset)

    def with_meter_parts(self, meter_parts: pd.DataFrame) -> Loads:
        """A view in which some meters also carry the loads of other devices. It shares this object's cache.

        Each row of `meter_parts` adds the load of the device `part_id`, times `sign`, to the load of `meter_id`.
        """
        view = copy(self)
        view._meter_parts = meter_parts if len(meter_parts) else None
        return view

    def devices(self, day: date) -> pd.DataFrame:
        """The `IDENTITY_COLUMNS` and `rated_kw` of each device that has an interval on the day, sorted by id."""
        columns = [*IDENTITY_COLUMNS, "rated_kw"]
        tables = []
        for table in read_day(self._dataset, day, columns):
            _, device_of_row = distinct_values(table["device_id"])
            _, first_rows = np.unique(device_of_row, return_index=True)
            tables.append(table.take(first_rows))
        rows = concat_tables(tables).to_pandas() if tables else pd.DataFrame(columns=columns)
        rows = rows.astype(dict.fromkeys(IDENTITY_COLUMNS, "str"))
        return rows.drop_duplicates("device_id").sort_values("device_id", ignore_index=True)

    def on(self, day: date, ids: ArrowArray) -> tuple[Array, Array]:
        """The (device, slot) values of these devices on a day, and True for each device that has every interval."""
        load = self.all_devices_on(day)
        rows = positions_in(ids, load.ids)
        values, is_complete = load.values[rows], load.is_complete[rows]
        if (parts := self._meter_parts) is not None:
            meter_rows = positions_in(pa.array(parts.meter_id, pa.string()), ids)
            part_rows = positions_in(pa.array(parts.part_id, pa.string()), load.ids)
            is_wanted = meter_rows >= 0
            signed_values = load.values[part_rows] * parts.sign.to_numpy()[:, None]
            np.add.at(values, meter_rows[is_wanted], signed_values[is_wanted])
            np.logical_and.at(is_complete, meter_rows[is_wanted], load.is_complete[part_rows[is_wanted]])
        return values, is_complete

    def hourly(self, day: date, ids: ArrowArray) -> Array:
        """The (device, hour) means of a day. They are all NaN for a device that lacks any interval."""
        values, is_complete = self.on(day, ids)
        means = values.reshape(len(ids), HOURS_PER_DAY, SLOTS_PER_HOUR).mean(axis=2)
        return np.where(is_complete[:, None], means, np.nan)

    def during(self, period: Period, ids: ArrowArray) -> Array:
        """The (device, slot) values of these devices in a period."""
        return period.select(lambda day: self.on(day, ids)[0])

    def all_devices_on(self, day: date) -> DayLoad:
        """The whole of a day, through the cache."""
        if day not in self._cache:
            self._cache[day] = self.read(day)
            while len(self._cache) > LEAST_CACHED_DAYS and self._cached_bytes() > CACHE_BYTES:
                self._cache.popitem(last=False)
        self._cache.move_to_end(day)
        return self._cache[day]

    def read(self, day: date) -> DayLoad:
        """Read a day from disk. The hour that repeats in autumn is averaged, and the one that spring skips is NaN."""
        is_runtime = self._quantity == "runtime_share"
        value_columns = ["runtime_minutes", "coverage"] if is_runtime else [self._quantity]
        tables = list(read_day(self._dataset, day, ["device_id", "interval_start", *value_columns]))
        if not tables:
            return DayLoad(pa.array([], pa.string()), np.full((1, SLOTS_PER_DAY), np.nan), np.zeros(1, bool))
        table = concat_tables(tables)
        values = to_numpy(table[value_columns[0]])
        if is_runtime:
            values = values / (MINUTES_PER_SLOT * to_numpy(table["coverage"]))

        ids, device = distinct_values(table["device_id"])
        wall_times = to_wall(to_numpy(table["interval_start"].cast(pa.int64())), self._zone)
        slot = wall_times // QUARTER - to_day_number(day) * SLOTS_PER_DAY
        cell = device.astype(np.int64) * SLOTS_PER_DAY + slot
        cell_count = (len(ids) + 1) * SLOTS_PER_DAY  # with the blank row
        counts = np.bincount(cell, minlength=cell_count).reshape(-1, SLOTS_PER_DAY)
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, values, cell_count).reshape(-1, SLOTS_PER_DAY) / counts
        return DayLoad(ids, means, counts.sum(axis=1) == day_window(day, self._zone).quarters)

    def _cached_bytes(self) -> int:
        return sum(load.values.nbytes for load in self._cache.values())
