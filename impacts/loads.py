"""What passed the gate, as a matrix for each day: a row a device, a column a quarter hour of the wall clock."""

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

from quarterhour.impacts.estimate import HOUR, SLOTS, Period
from quarterhour.schemas.arrays import Array, concat_tables, distinct_values, positions_in, to_numpy
from quarterhour.schemas.clock import QUARTER, day_window, to_day_number, to_wall
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import days_in

CACHE_BYTES = 600 << 20
ABOUT = ["device_id", "manufacturer", "device_type", "account_id", "dispatch_group", "rated_kw"]

Quantity = Literal["kw", "runtime_share", "outdoor_temp_f"]


@dataclass(frozen=True)
class DayLoad:
    ids: pa.Array
    values: Array  # NaN where there is no interval
    is_full: Array


def ids_of(devices: pd.DataFrame) -> pa.Array:
    return pa.array(devices.device_id.to_numpy(), pa.string())


class Loads:
    def __init__(self, dataset: Path, zone: str, quantity: Quantity = "kw") -> None:
        self._dataset, self._zone, self._quantity = dataset, zone, quantity
        self._parts: pd.DataFrame = None
        self._cache: OrderedDict[date, DayLoad] = OrderedDict()
        self.days = days_in(dataset)

    def devices(self, day: date) -> pd.DataFrame:
        """The `ABOUT` columns of the devices with an interval on a day, by id."""
        tables = []
        for table in read_day(self._dataset, day, ABOUT):
            tables.append(table.take(np.unique(distinct_values(table["device_id"])[1], return_index=True)[1]))
        rows = concat_tables(tables).to_pandas() if tables else pd.DataFrame(columns=ABOUT)
        return (
            rows.astype(dict.fromkeys(ABOUT[:-1], "str"))
            .drop_duplicates("device_id")
            .sort_values("device_id", ignore_index=True)
        )

    def on(self, day: date, ids: pa.Array) -> tuple[Array, Array]:
        """The devices' day, and whether each has all of it."""
        load = self.day(day)
        row = positions_in(ids, load.ids)  # -1 finds the blank row at the end
        values, is_full = load.values[row], load.is_full[row]
        if self._parts is not None:
            whole, part = (
                positions_in(pa.array(self._parts[name], pa.string()), among)
                for name, among in (("whole", ids), ("part", load.ids))
            )
            is_asked = whole >= 0
            np.add.at(values, whole[is_asked], (load.values[part] * self._parts.sign.to_numpy()[:, None])[is_asked])
            np.logical_and.at(is_full, whole[is_asked], load.is_full[part[is_asked]])
        return values, is_full

    def with_parts(self, parts: pd.DataFrame) -> Loads:
        """A view in which the device `whole` also has the load of each of its `part`s, times `sign`."""
        view = copy(self)
        view._parts = parts if len(parts) else None
        return view

    def hourly(self, day: date, ids: pa.Array) -> Array:
        """(device, hour); blank for a device without all of the day."""
        values, is_full = self.on(day, ids)
        return np.where(is_full[:, None], values.reshape(len(ids), 24, HOUR).mean(axis=2), np.nan)

    def window(self, day: date, ids: pa.Array, first: int, end: int) -> Array:
        """Some quarter hours, counted from the day's midnight. They can reach into the days on either side."""
        return Period(day, first, end).cut(lambda one: self.on(one, ids)[0], first, end)

    def day(self, day: date) -> DayLoad:
        if day not in self._cache:
            self._cache[day] = self.read(day)
            while len(self._cache) > 3 and sum(load.values.nbytes for load in self._cache.values()) > CACHE_BYTES:
                self._cache.popitem(last=False)
        self._cache.move_to_end(day)
        return self._cache[day]

    def read(self, day: date) -> DayLoad:
        """Autumn's repeated hour is averaged, and spring's missing one is blank."""
        measured = ["runtime_minutes", "coverage"] if self._quantity == "runtime_share" else [self._quantity]
        tables = list(read_day(self._dataset, day, ["device_id", "interval_start", *measured]))
        if not tables:
            return DayLoad(pa.nulls(0, pa.string()), np.full((1, SLOTS), np.nan), np.zeros(1, bool))
        table = concat_tables(tables)
        ids, device = distinct_values(table["device_id"])
        slot = (
            to_wall(to_numpy(table["interval_start"].cast(pa.int64())), self._zone) // QUARTER
            - to_day_number(day) * SLOTS
        )
        values = to_numpy(table[measured[0]])
        if self._quantity == "runtime_share":
            values = values / (15 * to_numpy(table["coverage"]))
        cell, size = device.astype(np.int64) * SLOTS + slot, (len(ids) + 1) * SLOTS
        counts = np.bincount(cell, minlength=size).reshape(-1, SLOTS)
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, values, size).reshape(-1, SLOTS) / counts
        window = day_window(day, self._zone)
        return DayLoad(ids, means, counts.sum(axis=1) == window.quarters)
