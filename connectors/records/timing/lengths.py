"""Infer how long each row is, where a file does not say. A length can differ by device, and change over time.

A *step* is the time from one of a device's rows to its next, rounded to minutes. A step is a row's length only where
the steps are steady, since elsewhere it may span lost rows. For example, the steps 15, 15, 45, 15, 15 are rows of 15
minutes with two rows lost, but 15, 15, 15, 5, 5, 5, 5 is a device that has begun to report more often.

A source is *sparse* if it lists rows only while a unit runs. Long steps are then usual, and prove little.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.schemas.arrays import TIME_BITS, Array, begins_group, device_time_key, fill_forward, group_numbers
from quarterhour.schemas.clock import DAY, HOUR, MINUTE

USUAL_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)  # the lengths that divide an hour

# Steps are steady if the commonest step makes up enough of them. Lost rows can fake a long step but not a short one,
# so a step that is no shorter than the expected length needs more proof.
SHORT_STEP_SHARE = 0.5
LONG_STEP_SHARE = 0.6
LONG_STEP_MULTIPLES_SHARE = 0.9  # of the steps must also be whole multiples of a long step
# Steps are also steady, however many rows were lost, if there are many and nearly all are multiples of the commonest.
NEARLY_ALL_SHARE = 0.98
MANY_STEPS = 20
LEAST_STEPS = 2
LEAST_LONG_STEPS_IF_SPARSE = 8

# A run of this many equal steps changes a device's length from there on.
LEAST_RUN_OF_SHORTER_STEPS = 3
LEAST_RUN_OF_LONGER_STEPS = 4
LEAST_RUN_IF_ERRATIC = 12  # of longer steps, for a device that is not steady or that loses many rows
ERRATIC_SHARE = 0.1  # a device loses many rows if more than this share of its steps are outside any run

GAP_TOLERANCE_SHARE = 0.1  # of a row's length, by which the time to the next row may differ and still fit
LEAST_FITTING_SHARE = 0.5  # a device's times are uneven if less than this share of them fit

# The zeros at the end of a meter's rows are placeholders if they last this long, and the meter had few zeros before.
LEAST_PLACEHOLDER_SPAN = 20 * HOUR
MOST_EARLIER_ZERO_SHARE = 0.05


@dataclass(frozen=True)
class RowLengths:
    """What `infer_row_lengths` found."""

    milliseconds: Array  # of each row. It is 0 for the last row of a device whose values are held until the next row
    minutes_by_device: dict[int, int]  # the step of each device whose steps are steady
    is_uneven: bool  # True if some device's times fit no length
    has_undecided_device: bool  # True if some device's steps are too few or too varied to show its length


@dataclass(frozen=True)
class _Steps:
    """Each device's distinct times, sorted by device and time, with the way from each to the next."""

    device: Array
    has_next: Array  # False at a device's last time
    gap: Array  # milliseconds to the device's next time, or 0
    minutes: Array  # the gap, rounded
    device_count: int

    def count_by_device(self, is_counted: Array | bool = True) -> Array:
        """For each device, the number of its steps for which `is_counted` is True."""
        return np.bincount(self.device, self.has_next & is_counted, self.device_count)


def infer_row_lengths(
    device: Array, time: Array, fallback_minutes: Array, is_sparse: bool, longest_hold: int | None
) -> RowLengths:
    """Infer the lengths of rows from the number of each row's `device` and its `time` in milliseconds.

    `fallback_minutes` has the length for each device number, in case its rows show none. `longest_hold` is given only
    for rows of power. At uneven times, a power is held until the next row, for at most that many milliseconds.
    """
    order = np.argsort(device_time_key(device, time - time.min()), kind="stable")
    is_new_time = begins_group(device[order], time[order])
    steps = _find_steps(device[order][is_new_time], time[order][is_new_time], len(fallback_minutes))
    commonest, is_steady = _steady_steps(steps, fallback_minutes, is_sparse)
    device_minutes = np.where(is_steady, commonest, fallback_minutes)
    minutes = _minutes_by_run(steps, device_minutes[steps.device], is_steady[steps.device], is_sparse)
    length = np.round(minutes * MINUTE).astype(np.int64)

    tolerance = GAP_TOLERANCE_SHARE * length
    if longest_hold and not is_sparse:
        is_uneven = _has_uneven_times(steps, fits=np.abs(steps.gap - length) <= tolerance)
        length = np.where(is_uneven, np.minimum(steps.gap, longest_hold), length)
    else:
        nearest_multiple = np.maximum(1, np.round(steps.gap / length)) * length
        is_uneven = _has_uneven_times(steps, fits=np.abs(steps.gap - nearest_multiple) <= tolerance)
        length = np.where(is_uneven & steps.has_next, np.minimum(steps.gap, length), length)

    milliseconds = np.empty(len(order), np.int64)
    milliseconds[order] = length[group_numbers(is_new_time)]
    return RowLengths(
        milliseconds,
        minutes_by_device={int(number): int(commonest[number]) for number in np.flatnonzero(is_steady)},
        is_uneven=bool(is_uneven.any()),
        has_undecided_device=bool((~is_steady[steps.device]).any()),
    )


def _find_steps(device: Array, time: Array, device_count: int) -> _Steps:
    has_next = ~np.append(begins_group(device)[1:], True)
    gap = np.where(has_next, np.diff(time, append=0), 0)
    return _Steps(device, has_next, gap, (gap + MINUTE // 2) // MINUTE, device_count)


def _steady_steps(steps: _Steps, fallback_minutes: Array, is_sparse: bool) -> tuple[Array, Array]:
    """For each device, its commonest step in minutes, and True if its steps are steady."""
    total = steps.count_by_device()
    commonest, commonest_count = _commonest_steps(steps)
    multiples = steps.count_by_device(steps.minutes % np.maximum(commonest, 1)[steps.device] == 0)
    is_short = commonest < fallback_minutes
    proves_long_step = (commonest_count >= LONG_STEP_SHARE * total) & (multiples >= LONG_STEP_MULTIPLES_SHARE * total)
    is_dominant = (commonest_count >= SHORT_STEP_SHARE * total) & (is_short | proves_long_step)
    divides_nearly_all = (multiples >= NEARLY_ALL_SHARE * total) & (total >= MANY_STEPS)
    has_enough_steps = total >= np.where(is_sparse & ~is_short, LEAST_LONG_STEPS_IF_SPARSE, LEAST_STEPS)
    is_steady = np.isin(commonest, USUAL_MINUTES) & (is_dominant | divides_nearly_all) & has_enough_steps
    if is_sparse:  # a single step that is not a multiple shows that the long steps are times when the unit was off
        is_steady &= is_short | (multiples == total)
    return commonest, is_steady


def _commonest_steps(steps: _Steps) -> tuple[Array, Array]:
    """For each device, its commonest step in minutes and how often that occurs. A tie goes to the shortest step."""
    keys = device_time_key(steps.device[steps.has_next], steps.minutes[steps.has_next])
    distinct_keys, counts = np.unique(keys, return_counts=True)
    order = np.lexsort((-distinct_keys, counts))  # each device's winner comes last, so it overwrites the others below
    device, minutes = distinct_keys[order] >> TIME_BITS, distinct_keys[order] & ((1 << TIME_BITS) - 1)
    commonest, commonest_count = np.zeros(steps.device_count, np.int64), np.zeros(steps.device_count, np.int64)
    commonest[device], commonest_count[device] = minutes, counts[order]
    return commonest, commonest_count


def _minutes_by_run(steps: _Steps, device_minutes: Array, is_steady: Array, is_sparse: bool) -> Array:
    """The length at each step. A long enough run of equal steps sets the length, until the next such run.

    `device_minutes` and `is_steady` describe the device of each step.
    """
    device, step = steps.device, steps.minutes
    run = group_numbers(begins_group(device, step))
    run_size = np.bincount(run)[run]
    stray_steps = steps.count_by_device(run_size < LEAST_RUN_OF_SHORTER_STEPS)[device]
    is_erratic = ~is_steady | (stray_steps > ERRATIC_SHARE * np.bincount(device)[device] + 1)
    is_shorter = step < device_minutes
    least_longer_run = np.where(is_erratic, LEAST_RUN_IF_ERRATIC, LEAST_RUN_OF_LONGER_STEPS)
    is_long_run = run_size >= np.where(is_shorter, LEAST_RUN_OF_SHORTER_STEPS, least_longer_run)
    changes_length = is_long_run & is_shorter if is_sparse else is_long_run
    sets_length = steps.has_next & np.isin(step, USUAL_MINUTES) & ((step == device_minutes) | changes_length)
    minutes = fill_forward(np.where(sets_length, step, np.nan), begins_group(device))
    minutes = np.where(np.isnan(minutes), device_minutes, minutes)
    # After a run of long steps, a row must not reach past the next row.
    return np.where(steps.has_next & ~is_shorter, np.minimum(minutes, step), minutes)


def _has_uneven_times(steps: _Steps, fits: Array) -> Array:
    """True at each step of a device of which too few steps fit their rows' lengths."""
    total = steps.count_by_device()
    is_uneven: Array = (total >= LEAST_STEPS) & (steps.count_by_device(fits) < LEAST_FITTING_SHARE * total)
    return is_uneven.take(steps.device)


def trailing_placeholders(device: Array, start: Array, duration: Array, is_zero: Array) -> Array:
    """True for the zeros with which a meter's download is filled up, where its readings have not come yet."""
    last_nonzero_start = np.zeros(int(device.max(initial=0)) + 1, np.int64)
    np.maximum.at(last_nonzero_start, device[~is_zero], start[~is_zero])
    is_trailing = start > last_nonzero_start[device]
    earlier_rows, earlier_zeros = np.bincount(device, ~is_trailing), np.bincount(device, ~is_trailing & is_zero)
    lasts_long = np.bincount(device, is_trailing * duration) >= LEAST_PLACEHOLDER_SPAN
    always_drew_power = earlier_zeros < MOST_EARLIER_ZERO_SHARE * earlier_rows
    is_placeholder: Array = is_trailing & (lasts_long & always_drew_power)[device]
    return is_placeholder


def row_spans(start: Array, end: Array) -> Array:
    """The length of each row in milliseconds, from the wall-clock times of its `start` and `end`, also in milliseconds.

    An end may be inclusive, as in 00:00 to 00:14, so a length of over 3 minutes is rounded up to a multiple of 5. Equal
    times mean a whole day. A row with NaN for either time gets the median length.
    """
    span = (end - start) % DAY
    rounded_up = np.where(span > 3 * MINUTE, np.ceil(span / (5 * MINUTE)) * 5 * MINUTE, span)
    length = np.where(span == 0, DAY, rounded_up)
    usual = np.nanmedian(length) if np.isfinite(length).any() else HOUR
    # Where the clock changes inside a row, its two ends are an hour further apart or closer than the row is long.
    spans_clock_change = (length == usual + HOUR) | (length == (usual - HOUR) % DAY)
    return np.where(np.isnan(length) | spans_clock_change, usual, length)
