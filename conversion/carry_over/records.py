"""Find the few records that matter beyond their own day: a device's latest state, and a register's nearby readings.

Converting a day from its own records and these gives the same intervals as converting all of time at once.
"""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array, concat_tables, to_numpy
from quarterhour.schemas.clock import Window, day_of, day_window
from quarterhour.schemas.records import device_codes, value_columns, values_of
from quarterhour.schemas.vocabulary import Shape

# Group numbers index a lookup table, so they are renumbered once that table would be this many times the records.
_MOST_GROUP_NUMBERS_PER_RECORD = 4


def carry_over_records(records: pa.Table, shape: Shape) -> pa.Table:
    """The records that say something about later or earlier times: all state changes, and register readings."""
    if shape is Shape.STATE_CHANGE:
        return records
    if "cumulative_kwh" not in records.column_names:
        return records.slice(0, 0)
    return records.filter(to_numpy(records["duration"]) == 0)


def latest_known(records: pa.Table) -> pa.Table:
    """The records that hold the latest value of some field of some device."""
    return records.filter(_has_latest_value(records, device_codes(records), to_numpy(records["start"])))


def earliest_known(records: pa.Table) -> pa.Table:
    """The records that hold the earliest value of some field of some device."""
    return records.filter(_has_latest_value(records, device_codes(records), -to_numpy(records["start"])))


def day_edges(records: pa.Table, day: Array, shape: Shape) -> pa.Table:
    """The `latest_known` records of each file on each day, and for registers the `earliest_known` records too.

    `day` is each record's day number. Files are kept apart, because any file may later be removed.
    """
    file, start = to_numpy(records["file"]), to_numpy(records["start"])
    group = device_codes(records).astype(np.int64)
    for key in (day, file):
        key_range = int(key.max()) - int(key.min()) + 1
        group = group * key_range + (key - key.min())
        if group.max() > _MOST_GROUP_NUMBERS_PER_RECORD * len(group):
            group = np.unique(group, return_inverse=True)[1]
    is_edge = _has_latest_value(records, group, start)
    if shape is Shape.ENERGY:
        is_edge |= _has_latest_value(records, group, -start)
    return records.filter(is_edge)


def _has_latest_value(records: pa.Table, group: Array, time: Array) -> Array:
    """True for the records at the latest time at which their group gives a value for some field.

    All records at that time are marked, so that they later merge as they would have on their own day.
    """
    is_latest = np.zeros(len(group), bool)
    for name in value_columns(records):
        is_known = ~np.isnan(values_of(records, name))
        latest_time = np.full(int(group.max(initial=0)) + 1, np.iinfo(np.int64).min)
        np.maximum.at(latest_time, group[is_known], time[is_known])
        is_latest |= time == latest_time[group]
    return is_latest


def records_for_window(records: pa.Table, window: Window, shape: Shape, zone: str) -> pa.Table:
    """Select, from all of a source's records, what `convert` needs for a window of whole local days in `zone`.

    That is the records that overlap the window, and each device's last state before it. Cleaning a register takes all
    readings of the day on either side, and the nearest reading beyond each of those days.
    """
    widened = _with_a_day_on_either_side(window, zone)
    start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
    is_instant = duration == 0
    is_reading = is_instant & (shape is Shape.ENERGY)
    is_before = start + np.maximum(duration, 1) <= np.where(is_reading, widened.start, window.start)
    is_after = start >= np.where(is_reading, widened.end, window.end)
    parts = [records.filter(~is_before & ~is_after)]
    if shape is not Shape.RUNTIME:
        parts.insert(0, latest_known(records.filter(is_before & is_instant)))
    if shape is Shape.ENERGY:
        parts.append(earliest_known(records.filter(is_after & is_instant)))
    return concat_tables(parts)


def _with_a_day_on_either_side(window: Window, zone: str) -> Window:
    day_before = day_of(window.start, zone) - timedelta(days=1)
    day_after = day_of(window.end - 1, zone) + timedelta(days=1)
    return Window(day_window(day_before, zone).start, day_window(day_after, zone).end)
