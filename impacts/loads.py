"""What passed the gate, as a matrix for each day: a row a device, a column a quarter hour of the wall clock."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.expectations.checks.declaration import Frame
from quarterhour.schemas.arrays import Array, distinct, positions, stack, to_numpy
from quarterhour.schemas.clock import DAY, QUARTER, day_window, to_day_number, to_wall
from quarterhour.store.dataset import read_day
from quarterhour.store.layout import Store, days_in

SLOTS = DAY // QUARTER
CACHE_BYTES = 600 << 20
ABOUT = ["device_id", "manufacturer", "device_type", "account_id", "dispatch_group", "rated_kw"]

Quantity = Literal["kw", "runtime_share", "outdoor_temp_f"]


@dataclass(frozen=True)
class DayLoad:
    ids: pa.Array
    values: Array  # NaN where there is no interval
    is_full: Array


class Loads:
    def __init__(self, store: Store, zone: str, quantity: Quantity = "kw") -> None:
        self._dataset, self._zone, self._quantity = store.intervals, zone, quantity
        self._cache: OrderedDict[date, DayLoad] = OrderedDict()
        self.days = days_in(store.intervals)

    def devices(self, day: date) -> Frame:
        """The `ABOUT` columns of the devices with an interval on a day, by id."""
        tables = []
        for table in read_day(self._dataset, day, ABOUT):
            tables.append(table.take(np.unique(distinct(table["device_id"])[1], return_index=True)[1]))
        rows = stack(tables).to_pandas() if tables else pd.DataFrame(columns=ABOUT)
        return (
            rows.astype(dict.fromkeys(ABOUT[:-1], "str"))
            .drop_duplicates("device_id")
            .sort_values("device_id", ignore_index=True)
        )

    def on(self, day: date, ids: pa.Array) -> tuple[Array, Array]:
        """The devices' day, and whether each has all of it."""
        load = self.day(day)
        row = positions(ids, load.ids)  # -1 finds the blank row at the end
        return load.values[row], load.is_full[row]

    def window(self, day: date, ids: pa.Array, first: int, end: int) -> Array:
        """Some quarter hours, counted from the day's midnight. They can reach into the days on either side."""
        offsets = range(first // SLOTS, (end - 1) // SLOTS + 1)
        days = np.hstack([self.on(day + timedelta(days=offset), ids)[0] for offset in offsets])
        return days[:, first - offsets[0] * SLOTS : end - offsets[0] * SLOTS]

    def day(self, day: date) -> DayLoad:
        if day not in self._cache:
            self._cache[day] = self._read(day)
            while len(self._cache) > 3 and sum(load.values.nbytes for load in self._cache.values()) > CACHE_BYTES:
                self._cache.popitem(last=False)
        self._cache.move_to_end(day)
        return self._cache[day]

    def _read(self, day: date) -> DayLoad:
        """Autumn's repeated hour is averaged, and spring's missing one is blank."""
        measured = ["runtime_minutes", "coverage"] if self._quantity == "runtime_share" else [self._quantity]
        tables = list(read_day(self._dataset, day, ["device_id", "interval_start", *measured]))
        if not tables:
            return DayLoad(pa.nulls(0, pa.string()), np.full((1, SLOTS), np.nan), np.zeros(1, bool))
        table = stack(tables)
        ids, device = distinct(table["device_id"])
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
        return DayLoad(ids, means, counts.sum(axis=1) == (window.end - window.start) // QUARTER)
