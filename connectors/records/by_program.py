"""What the program says about single records: which are excluded, and in which zone a device keeps its time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.connectors.records.times import Times
from quarterhour.schemas.arrays import Array, distinct_values, is_among, positions_in, to_numpy
from quarterhour.schemas.clock import DAY, day_window
from quarterhour.schemas.enrollment import rows_in_force
from quarterhour.schemas.program.sources import Exclusion


def excluded_rows(records: pa.Table, has_time: Array, exclusions: Sequence[Exclusion], zone: str) -> Array:
    is_excluded = np.zeros(records.num_rows, bool)
    start = to_numpy(records["start"])
    for exclusion in exclusions:
        matches = np.ones(records.num_rows, bool)
        if exclusion.device_id:
            matches &= is_among(records["device_id"], pa.array([exclusion.device_id]))
        if exclusion.first_day:
            matches &= has_time & (start >= day_window(exclusion.first_day, zone).start)
        if exclusion.last_day and exclusion.last_day < date.max:
            matches &= has_time & (start < day_window(exclusion.last_day, zone).end)
        is_excluded |= matches
    return is_excluded


def in_devices_zones(times: Times, device: pa.DictionaryArray, enrollment: pa.Table, usual: str | None) -> Times:
    """A time for each row, with wall-clock ones placed in the zone of the device's enrollment on that date."""
    ids, index = distinct_values(device)
    first_row = positions_in(ids, enrollment["device_id"]).take(index)
    clock, is_utc, valid, setback = (
        v.take(times.index) for v in (times.clock, times.is_utc, times.valid, times.setback)
    )
    zones, zone_of_row = distinct_values(enrollment["timezone"])
    zone = np.where(first_row < 0, len(zones), zone_of_row[rows_in_force(enrollment, first_row, clock // DAY)])
    for number, name in enumerate([*zones.to_pylist(), None]):
        rows = np.flatnonzero(zone == number)
        placed = Times(clock[rows], is_utc[rows], valid[rows], setback[rows], rows).in_zone(name or usual)
        clock[rows], setback[rows] = placed.clock, placed.setback
    return replace(times, clock=clock, is_utc=valid, valid=valid, setback=setback, index=np.arange(len(clock)))
