"""Place rows whose local time falls in the hour that autumn repeats, or in the hour that spring skips.

A row's `clock_rollback` is how far the clock is set back around its time, in milliseconds. It is positive in the
repeated hour, negative in the skipped hour, and otherwise zero. A time in the repeated hour begins in the first pass.
"""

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

# Two autumn changes are a year apart, so they never fall in the same period of this length.
_PERIOD_WITH_ONE_CHANGE = 200 * DAY


def resolve_repeated_hour(undecided: pa.Table, newest_first: bool = False) -> pa.Table:
    """Move the records of the repeated hour's second pass forward by their `clock_rollback` column, and drop it.

    `undecided` has one file's records in that hour, in the file's order. There are two ways to tell the passes apart:

    - By count. If a device has two intervals at 01:15, they are the first pass and the second, in that order.
    - By a step back. In 01:10, 01:50, 01:05, 01:30, the second pass begins at 01:05.

    A record that neither way decides stays in the first pass, and is flagged.
    """
    if newest_first:
        undecided = undecided.take(np.arange(undecided.num_rows)[::-1])
    period = to_numpy(undecided["start"]) // _PERIOD_WITH_ONE_CHANGE
    order = np.lexsort((period, device_codes(undecided)))
    rows = undecided.take(order)
    start, is_interval = to_numpy(rows["start"]), to_numpy(rows["duration"]) > 0
    if "cumulative_kwh" in rows.column_names:  # a register is read at regular times, as intervals are
        is_interval = np.ones(len(start), bool)
    begins = begins_group(device_codes(rows), period[order])
    group = group_numbers(begins)  # one for each device and clock change

    steps_back = ~begins & (start < np.roll(start, 1))
    group_steps_back_once = (np.bincount(group, steps_back) == 1)[group]
    is_after_step = steps_back[last_marked(steps_back | begins)]

    occurrence, occurrences = _count_occurrences(group, start)
    interval_repeats = (occurrences == 2) | ((occurrences > 2) & ~group_steps_back_once)
    # Two changes of state can share a time within one pass. They count as two passes only if there is no other.
    is_lone_pair = (np.bincount(group)[group] == 2) & (occurrences == 2)
    is_decided_by_count = np.where(is_interval, interval_repeats, is_lone_pair)

    is_second_pass = np.where(is_decided_by_count, occurrence % 2 == 1, group_steps_back_once & is_after_step)
    is_decided = is_decided_by_count | group_steps_back_once
    flags = to_numpy(rows["flags"]) | np.where(is_decided, 0, Flag.DST_AMBIGUOUS).astype(np.uint16)
    rows = replace_column(rows, "start", start + is_second_pass * to_numpy(rows["clock_rollback"]))
    return replace_column(rows, "flags", flags).drop_columns("clock_rollback")


def _count_occurrences(group: Array, start: Array) -> tuple[Array, Array]:
    """For each row, how many earlier rows have its group and time, and how many rows have them in all."""
    order = np.lexsort((start, group))
    begins = begins_group(group[order], start[order])
    same_time = group_numbers(begins)
    occurrence, occurrences = np.empty_like(order), np.empty_like(order)
    occurrence[order] = np.arange(len(order)) - last_marked(begins)
    occurrences[order] = np.bincount(same_time)[same_time]
    return occurrence, occurrences


def place_hour_ending(device: Array, end: Array, clock_rollback: Array) -> tuple[Array, Array]:
    """Correct the rows of a table that ends both passes of the repeated hour at 02:00.

    Returns `end` and `clock_rollback`.

    Other tables end the first pass at a second 01:00, and need no correction. Where a device has two rows that end at
    02:00, the first is moved back to that second 01:00, and its row that ends at the first 01:00 is no longer in doubt.
    """
    if not (clock_rollback > 0).any():
        return end, clock_rollback
    end, clock_rollback, pass_length = end.copy(), clock_rollback.copy(), int(clock_rollback.max())
    for first_pass_start in np.unique(end[clock_rollback > 0] // pass_length * pass_length).tolist():
        closing_rows = np.flatnonzero(end == first_pass_start + 2 * pass_length)
        devices, first_of_device, counts = np.unique(device[closing_rows], return_index=True, return_counts=True)
        closes_twice = counts == 2
        end[closing_rows[first_of_device[closes_twice]]] = first_pass_start + pass_length
        clock_rollback[(end == first_pass_start) & np.isin(device, devices[closes_twice])] = 0
    return end, clock_rollback


def spring_placeholders(device: Array, start: Array, clock_rollback: Array, is_zero: Array) -> Array:
    """True for each row of zeros that only fills the place of the skipped hour, in a table with 24 hours to each day.

    A row at 02:15 moves forward onto the row at 03:15. If just one of the two is zero, that zero is not a reading.
    """
    key = device_time_key(device, start)
    is_at_moved_time, has_nonzero_at_time = np.isin(key, key[clock_rollback < 0]), np.isin(key, key[~is_zero])
    is_placeholder: Array = is_zero & is_at_moved_time & has_nonzero_at_time
    return is_placeholder
