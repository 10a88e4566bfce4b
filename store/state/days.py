"""What the store keeps about each day besides its intervals, so that a report never reads the intervals again."""

from __future__ import annotations

import zlib
from enum import StrEnum, auto
from pathlib import Path

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import distinct_rows, distinct_values, to_numpy
from quarterhour.schemas.clock import HOUR, to_wall
from quarterhour.store.state.tables import read_table, write_table


class DayTable(StrEnum):
    DESCRIBED = auto()  # what the enrollment and the catalogue said of each device with a record
    DEVICES = auto()  # the profile of each device with an interval
    ACCOUNTS = auto()  # what became of each file's rows
    LOADS = auto()  # see `sum_loads`
    MANUFACTURERS = auto()  # the profile of each manufacturer
    VERDICTS = auto()
    FLEET_NOTES = auto()  # what the gate remembers after the day
    USABLE = auto()  # the devices that have all of the day in `intervals/`

    def path(self, folder: Path) -> Path:
        return folder / f"{self}.arrow"

    def write(self, folder: Path, table: pa.Table, durable: bool = True) -> None:
        write_table(self.path(folder), table, durable)

    def exists(self, folder: Path) -> bool:
        """A day without records, or without intervals, lacks some."""
        return self.path(folder).exists()

    def read(self, folder: Path, columns: list[str] | None = None) -> pa.Table:
        return read_table(self.path(folder), columns)


LOAD_KEYS = ("source", "manufacturer", "device_type", "method", "rating_source")


def sum_loads(intervals: pa.Table, zone: str) -> pa.Table:
    """The energy and the observed hours for each combination of `LOAD_KEYS` and hour of the local day.

    `mark` weighs the energy by a hash of the device, so that it moves if energy moves between devices.
    """
    keys, group = distinct_rows(intervals, LOAD_KEYS)
    hour = to_wall(to_numpy(intervals["interval_start"].cast(pa.int64())), zone) // HOUR
    cell = group * 24 + hour - hour // 24 * 24  # NumPy divides by a constant far faster than it takes a remainder
    kwh, coverage = (np.bincount(cell, to_numpy(intervals[name])) for name in ("kwh", "coverage"))
    ids, device = distinct_values(intervals["device_id"])
    weights = np.array([zlib.crc32((one or "").encode()) / 2**32 for one in ids.to_pylist()])
    mark = np.bincount(cell, to_numpy(intervals["kwh"]) * weights.take(device))
    present = np.flatnonzero(coverage)
    sums = {"hour": present % 24, "kwh": kwh[present].astype(float), "hours": coverage[present] / 4}
    sums["mark"] = mark[present].astype(float)
    return pa.table({name: keys[name].take(present // 24) for name in LOAD_KEYS} | sums)
