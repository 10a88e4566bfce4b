"""How long each row is, where a file does not say. That belongs to the device, and to the stretch of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.schemas.arrays import TIME_BITS, Array, begins_group, device_time_key, fill_forward, group_numbers
from quarterhour.schemas.clock import DAY, HOUR, MINUTE

USUAL_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


@dataclass(frozen=True)
class Lengths:
    milliseconds: Array  # 0 for the last of a device's rows that are held until the next
    by_device: dict[int, int]  # the minutes of the devices whose rows show them
    is_uneven: bool
    has_undecided: bool  # some device has too few rows to show its own


def row_lengths(device: Array, time: Array, fallback: Array, is_sparse: bool, hold: int | None) -> Lengths:
    """`fallback` is by device, in minutes. A power is held until the next uneven row, for `hold` at most.

    The step to the next row is a row's length only where steps are steady. Elsewhere it may span missing rows.
    """
    order = np.argsort(device_time_key(device, time - time.min()), kind="stable")
    is_new = begins_group(device[order], time[order])
    who, when = device[order][is_new], time[order][is_new]
    has_next = ~np.append(begins_group(who)[1:], True)
    gap = np.where(has_next, np.diff(when, append=0), 0)
    step = (gap + MINUTE // 2) // MINUTE
    steps = np.bincount(who, has_next, len(fallback))
    usual, times_usual = _commonest(who[has_next], step[has_next], len(fallback))
    multiples = np.bincount(who, has_next & (step % np.maximum(usual, 1)[who] == 0), len(fallback))
    is_finer = usual < fallback
    is_common = (times_usual >= 0.5 * steps) & (is_finer | (times_usual >= 0.6 * steps) & (multiples >= 0.9 * steps))
    is_steady = np.isin(usual, USUAL_MINUTES) & (is_common | ((multiples >= 0.98 * steps) & (steps >= 20)))
    is_steady &= steps >= np.where(is_sparse & ~is_finer, 8, 2)
    if is_sparse:  # rows are listed only while a unit runs, so one shorter step shows that the long ones are gaps
        is_steady &= is_finer | (multiples == steps)
    own = np.where(is_steady, usual, fallback)
    minutes = _by_stretch(who, step, has_next, own[who], is_steady[who], is_sparse)
    length = np.round(minutes * MINUTE).astype(np.int64)
    on_grid = np.bincount(
        who, has_next & (np.abs(gap - np.maximum(1, np.round(gap / length)) * length) <= 0.1 * length), len(own)
    )
    as_long = np.bincount(who, has_next & (np.abs(gap - length) <= 0.1 * length), len(own))
    is_uneven = ((steps >= 2) & ((as_long < 0.5 * steps) if hold and not is_sparse else (on_grid < 0.5 * steps)))[who]
    if hold and not is_sparse:
        length = np.where(is_uneven, np.minimum(gap, hold), length)
    else:
        length = np.where(is_uneven & has_next, np.minimum(gap, length), length)
    milliseconds = np.empty(len(order), np.int64)
    milliseconds[order] = length[group_numbers(is_new)]
    by_device = {int(one): int(usual[one]) for one in np.flatnonzero(is_steady)}
    return Lengths(milliseconds, by_device, bool(is_uneven.any()), bool((~is_steady[who]).any()))


def _commonest(who: Array, step: Array, devices: int) -> tuple[Array, Array]:
    """Each device's commonest step, the shortest of equals; and how often it comes."""
    pairs, counts = np.unique(device_time_key(who, step), return_counts=True)
    order = np.lexsort((-pairs, counts))
    usual, times = np.zeros(devices, np.int64), np.zeros(devices, np.int64)
    owner = pairs[order] >> TIME_BITS
    usual[owner], times[owner] = pairs[order] & ((1 << TIME_BITS) - 1), counts[order]  # the last of each is kept
    return usual, times


def _by_stretch(who: Array, step: Array, has_next: Array, own: Array, is_steady: Array, is_sparse: bool) -> Array:
    """A run of equal steps sets the length, until the next run. Lost rows make long steps by chance, but not many."""
    run = group_numbers(begins_group(who, step))
    size = np.bincount(run)[run]
    is_stray = np.bincount(who, has_next & (size < 3))[who] > 0.1 * np.bincount(who)[who] + 1
    least = np.where(step < own, 3, np.where(is_stray | ~is_steady, 12, 4))
    sets = (
        has_next & np.isin(step, USUAL_MINUTES) & ((step == own) | (size >= least) & ((step < own) | (not is_sparse)))
    )
    minutes = fill_forward(np.where(sets, step, np.nan), begins_group(who))
    minutes = np.where(np.isnan(minutes), own, minutes)
    return np.where(has_next & (step >= own), np.minimum(minutes, step), minutes)


def unread_zeros(device: Array, start: Array, duration: Array, is_zero: Array) -> Array:
    """The zeros that end a meter's rows, if they last for most of a day and it had hardly any before."""
    last = np.zeros(int(device.max(initial=0)) + 1, np.int64)
    np.maximum.at(last, device[~is_zero], start[~is_zero])
    is_after = start > last[device]
    rows, zeros = (np.bincount(device, ~is_after & counted) for counted in (True, is_zero))
    is_unread: Array = (
        is_after & ((np.bincount(device, is_after * duration) >= 20 * HOUR) & (zeros < 0.05 * rows))[device]
    )
    return is_unread


def row_spans(start: Array, end: Array) -> Array:
    """The milliseconds between two times of day. An end may be inclusive, as in 00:00 to 00:14."""
    length = (end - start) % DAY
    length = np.where(
        length == 0, DAY, np.where(length > 3 * MINUTE, np.ceil(length / (5 * MINUTE)) * 5 * MINUTE, length)
    )
    # Where the clock changes inside a row, its two ends are an hour further apart or closer than the row is long.
    usual = np.nanmedian(length) if np.isfinite(length).any() else HOUR
    return np.where(np.isnan(length) | (length == usual + HOUR) | (length == (usual - HOUR) % DAY), usual, length)
