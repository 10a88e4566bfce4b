"""Apply what the program says about single records: which are excluded, and in which zone a device keeps its time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from quarterhour.connectors.records.timing.times import Times
from quarterhour.schemas.arrays import Array, DictionaryArray, distinct_values, is_among, positions_in, to_numpy
from quarterhour.schemas.clock import DAY, day_window
from quarterhour.schemas.enrollment import rows_in_force
from quarterhour.schemas.program.sources import Exclusion


def excluded_rows(records: pa.Table, has_time: Array, exclusions: Sequence[Exclusion], zone: str) -> Array:
    """True for each record that an exclusion covers. The exclusions' days are local to `zone`.

    A record whose time could not be read, for which `has_time` is False, is covered only by an exclusion without days.
    """
    is_excluded = np.zeros(records.num_rows, bool)
    start = to_numpy(records["start"])
    for exclusion in exclusions:
        is_covered = np.ones(records.num_rows, bool)
        if exclusion.device_id:
            is_covered &= is_among(records["device_id"], pa.array([exclusion.device_id]))
        if exclusion.first_day:
            is_covered &= has_time & (start >= day_window(exclusion.first_day, zone).start)
        if exclusion.last_day and exclusion.last_day < date.max:
            is_covered &= has_time & (start < day_window(exclusion.last_day, zone).end)
        is_excluded |= is_covered
    return is_excluded


def in_devices_zones(times: Times, device_ids: DictionaryArray, enrollment: pa.Table, source_zone: str | None) -> Times:
    """Place each row's wall-clock time in the zone that its device's enrollment gives for that date.

    A device with no zone of its own takes `source_zone`. The result has an element for each row.
    """
    ids, id_of_row = distinct_values(device_ids)
    first_enrollment_row = positions_in(ids, enrollment["device_id"]).take(id_of_row)
    clock, is_utc, valid, clock_rollback = (
        of_cells.take(times.index) for of_cells in (times.clock, times.is_utc, times.valid, times.clock_rollback)
    )
    zones, zone_of_enrollment_row = distinct_values(enrollment["timezone"])
    enrolled_zone = zone_of_enrollment_row[rows_in_force(enrollment, first_enrollment_row, clock // DAY)]
    zone_of_row = np.where(first_enrollment_row < 0, len(zones), enrolled_zone)
    for number, zone in enumerate([*zones.to_pylist(), None]):  # the last is for devices that are not enrolled
        rows = np.flatnonzero(zone_of_row == number)
        placed = Times(clock[rows], is_utc[rows], valid[rows], clock_rollback[rows], rows).in_zone(zone or source_zone)
        clock[rows], clock_rollback[rows] = placed.clock, placed.clock_rollback
    return replace(
        times, clock=clock, is_utc=valid, valid=valid, clock_rollback=clock_rollback, index=np.arange(len(clock))
    )
