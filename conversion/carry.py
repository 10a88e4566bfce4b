"""The few records that reach beyond their own day: a device's latest state, and a register's nearby readings.

Converting a day needs its own records and these, and gives what converting all of time would.
"""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array, concat_tables, to_numpy
from quarterhour.schemas.clock import Window, day_of, day_window
from quarterhour.schemas.records import device_codes, value_columns, values_of
from quarterhour.schemas.vocabulary import Shape


def carrying(records: pa.Table, shape: Shape) -> pa.Table:
    """The records that say something about later or earlier times."""
    if shape is Shape.STATE_CHANGE:
        return records
    if "cumulative_kwh" not in records.column_names:
        return records.slice(0, 0)
    return records.filter(to_numpy(records["duration"]) == 0)


def latest_known(records: pa.Table) -> pa.Table:
    """The records that hold the latest value of some field of some device."""
    return records.filter(_is_latest(records, device_codes(records), to_numpy(records["start"])))


def earliest_known(records: pa.Table) -> pa.Table:
    return records.filter(_is_latest(records, device_codes(records), -to_numpy(records["start"])))


def day_edges(records: pa.Table, day: Array, shape: Shape) -> pa.Table:
    """`latest_known` for each file and day, and for registers `earliest_known` too.

    Files stay apart, because any of them may later be removed.
    """
    file, start = to_numpy(records["file"]), to_numpy(records["start"])
    group = device_codes(records).astype(np.int64)
    for part in (day, file):
        group = group * (int(part.max()) - int(part.min()) + 1) + (part - part.min())
        if group.max() > 4 * len(group):
            group = np.unique(group, return_inverse=True)[1]
    is_edge = _is_latest(records, group, start)
    return records.filter(is_edge | _is_latest(records, group, -start) if shape is Shape.ENERGY else is_edge)


def _is_latest(records: pa.Table, group: Array, time: Array) -> Array:
    """All the records of such an instant are marked, so that they merge later as they would have in place."""
    is_latest = np.zeros(len(group), bool)
    for name in value_columns(records):
        is_known = ~np.isnan(values_of(records, name))
        latest = np.full(int(group.max(initial=0)) + 1, np.iinfo(np.int64).min)
        np.maximum.at(latest, group[is_known], time[is_known])
        is_latest |= time == latest[group]
    return is_latest


def with_neighbours(window: Window, zone: str) -> Window:
    """The window's days, and one more on either side. A register is cleaned by all of its readings in those."""
    first, last = day_of(window.start, zone) - timedelta(days=1), day_of(window.end - 1, zone) + timedelta(days=1)
    return Window(day_window(first, zone).start, day_window(last, zone).end)


def needed_for(records: pa.Table, window: Window, shape: Shape, zone: str) -> pa.Table:
    """Of all of a source's records, those in a window of whole days and those that carry into it."""
    around = with_neighbours(window, zone)
    start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
    is_reading = (duration == 0) & (shape is Shape.ENERGY)
    is_before = start + np.maximum(duration, 1) <= np.where(is_reading, around.start, window.start)
    is_after = start >= np.where(is_reading, around.end, window.end)
    parts = [records.filter(~is_before & ~is_after)]
    if shape is not Shape.RUNTIME:
        parts.insert(0, latest_known(records.filter(is_before & (duration == 0))))
    if shape is Shape.ENERGY:
        parts.append(earliest_known(records.filter(is_after & (duration == 0))))
    return concat_tables(parts)
