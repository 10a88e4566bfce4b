"""The summary tables that the store keeps for each day, so that a report never has to read the intervals again."""

from __future__ import annotations

import zlib
from enum import StrEnum, auto
from pathlib import Path

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array, distinct_rows, distinct_values, to_numpy
from quarterhour.schemas.clock import HOUR, HOURS_PER_DAY, SLOTS_PER_HOUR, to_wall
from quarterhour.store.state.tables import read_table, write_table

LOAD_KEYS = ("source", "manufacturer", "device_type", "method", "rating_source")
_CRC32_VALUES = 2**32


class DayTable(StrEnum):
    """The kinds of summary table. Each is one Arrow file, named after its kind, in a day's summary `folder`."""

    DEVICE_DETAILS = "described"  # what the enrollment and the models said of each device that has a record
    DEVICE_PROFILES = "devices"  # the profile of each device that has an interval
    ACCOUNTS = auto()  # what became of each input file's records
    LOADS = auto()  # the energy and observed hours in each hour of the day, from `sum_loads`
    MANUFACTURERS = auto()  # the profile of each manufacturer
    VERDICTS = auto()  # the gate's verdicts on the day
    FLEET_NOTES = auto()  # what the gate carries over from this day to the next
    USABLE = auto()  # the devices that have the whole day in `intervals/`

    def path(self, folder: Path) -> Path:
        return folder / f"{self}.arrow"

    def write(self, folder: Path, table: pa.Table, durable: bool = True) -> None:
        """Write the table atomically. With `durable`, wait until it is on the disk."""
        write_table(self.path(folder), table, durable)

    def exists(self, folder: Path) -> bool:
        """True if the day has this table. A day without records, or without intervals, lacks some tables."""
        return self.path(folder).exists()

    def read(self, folder: Path, columns: list[str] | None = None) -> pa.Table:
        return read_table(self.path(folder), columns)


def sum_loads(intervals: pa.Table, zone: str) -> pa.Table:
    """Total one day's intervals for each combination of `LOAD_KEYS` and each hour on the clock of the time `zone`.

    Besides the keys, the result has `hour` (0 to 23), `kwh`, `hours` (the observed device-hours) and `mark`. The mark
    is a checksum: the kWh weighted by a hash of each device's id, which changes if energy moves between devices. An
    hour in which nothing was observed has no row.
    """
    keys, key_of_interval = distinct_rows(intervals, LOAD_KEYS)
    hours_since_1970 = to_wall(to_numpy(intervals["interval_start"].cast(pa.int64())), zone) // HOUR
    # A cell is one combination of keys in one hour of the day. NumPy divides by a constant far faster than it takes a
    # remainder, so the whole days are subtracted.
    cell = key_of_interval * HOURS_PER_DAY + hours_since_1970 - hours_since_1970 // HOURS_PER_DAY * HOURS_PER_DAY
    interval_kwh = to_numpy(intervals["kwh"])
    kwh = np.bincount(cell, interval_kwh)
    observed_slots = np.bincount(cell, to_numpy(intervals["coverage"]))
    mark = np.bincount(cell, interval_kwh * _device_weights(intervals))

    observed_cells = np.flatnonzero(observed_slots)
    key_columns = {name: keys[name].take(observed_cells // HOURS_PER_DAY) for name in LOAD_KEYS}
    sums = {
        "hour": observed_cells % HOURS_PER_DAY,
        "kwh": kwh[observed_cells].astype(float),
        "hours": observed_slots[observed_cells] / SLOTS_PER_HOUR,
        "mark": mark[observed_cells].astype(float),
    }
    return pa.table(key_columns | sums)


def _device_weights(intervals: pa.Table) -> Array:
    """For each interval, a number between 0 and 1 that depends only on the device's id."""
    device_ids, device_of_interval = distinct_values(intervals["device_id"])
    weights = [zlib.crc32((device_id or "").encode()) / _CRC32_VALUES for device_id in device_ids.to_pylist()]
    return np.array(weights).take(device_of_interval)
