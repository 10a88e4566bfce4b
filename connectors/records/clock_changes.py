"""Place rows whose local time falls in the hour that autumn repeats, or in the one that spring skips."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import (
    Array,
    begins_group,
    device_time_key,
    group_numbers,
    last_marked,
    replace_column,
    to_numpy,
)
from quarterhour.schemas.clock import DAY
from quarterhour.schemas.records import device_codes
from quarterhour.schemas.vocabulary import Flag


def resolve_repeated_hour(undecided: pa.Table, newest_first: bool = False) -> pa.Table:
    """Move the rows of the second pass forward by their `setback`. The rows are one file's, in its order.

    The second pass begins where a device's clock steps back. An interval's time that comes twice needs no step:
    it is the first and then the second. What shows neither is the first, and is flagged.
    """
    if newest_first:
        undecided = undecided.take(np.arange(undecided.num_rows)[::-1])
    year = to_numpy(undecided["start"]) // (200 * DAY)
    order = np.lexsort((year, device_codes(undecided)))
    rows = undecided.take(order)
    start, is_interval = to_numpy(rows["start"]), to_numpy(rows["duration"]) > 0
    if "cumulative_kwh" in rows.column_names:
        is_interval = np.ones(len(start), bool)
    begins = begins_group(device_codes(rows), year[order])
    group = group_numbers(begins)

    steps_back = ~begins & (start < np.roll(start, 1))
    steps_back_once = (np.bincount(group, steps_back) == 1)[group]
    is_after_step = steps_back[last_marked(steps_back | begins)]
    occurrence, occurrences = _occurrences(group, start)
    is_lone_pair = np.bincount(group)[group] == 2
    by_count = np.where(
        is_interval, (occurrences == 2) | ((occurrences > 2) & ~steps_back_once), is_lone_pair & (occurrences == 2)
    )

    is_second = np.where(by_count, occurrence % 2 == 1, steps_back_once & is_after_step)
    flags = to_numpy(rows["flags"]) | np.where(by_count | steps_back_once, 0, Flag.DST_AMBIGUOUS).astype(np.uint16)
    rows = replace_column(rows, "start", start + is_second * to_numpy(rows["setback"]))
    return replace_column(rows, "flags", flags).drop_columns("setback")


def _occurrences(group: Array, start: Array) -> tuple[Array, Array]:
    """Which occurrence of its group and time each row is, and how many there are."""
    order = np.lexsort((start, group))
    begins = begins_group(group[order], start[order])
    same_time = group_numbers(begins)
    occurrence, occurrences = np.empty_like(order), np.empty_like(order)
    occurrence[order] = np.arange(len(order)) - last_marked(begins)
    occurrences[order] = np.bincount(same_time)[same_time]
    return occurrence, occurrences


def place_hour_ending(device: Array, end: Array, setback: Array) -> tuple[Array, Array]:
    """Some tables end both passes of the repeated hour at 02:00, and others end the first at a second 01:00."""
    if not (setback > 0).any():
        return end, setback
    end, setback, step = end.copy(), setback.copy(), int(setback.max())
    for begins in np.unique(end[setback > 0] // step * step).tolist():
        closing = np.flatnonzero(end == begins + 2 * step)
        devices, first, counts = np.unique(device[closing], return_index=True, return_counts=True)
        end[closing[first[counts == 2]]] = begins + step
        setback[(end == begins) & np.isin(device, devices[counts == 2])] = 0
    return end, setback


def spring_placeholders(device: Array, start: Array, setback: Array, is_zero: Array) -> Array:
    """A row of the skipped hour moves onto one of the next. Where just one of the two is zero, that is no reading."""
    key = device_time_key(device, start)
    is_placeholder: Array = is_zero & np.isin(key, key[setback < 0]) & np.isin(key, key[~is_zero])
    return is_placeholder
