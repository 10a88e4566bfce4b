"""Clean a register, which is a running total of kWh, before its differences are taken.

A register goes wrong in three ways:

- In a *blip* it dips or leaps, and then returns, as in 10, 0, 11 or in 10, 900, 11. The odd readings are dropped.
- In a *stall* it stands still, and then catches up, as in 10, 11, 11, 11, 14. The repeated readings are dropped.
- In a *reset* it falls or leaps for good, as in 10, 11, 0, 1. The time of the jump is left unobserved.

Every function takes readings that are sorted by device and time: `time` in milliseconds, and `kwh` as read.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quarterhour.schemas.arrays import Array, last_marked
from quarterhour.schemas.clock import DAY, HOUR

CLEANING_REACH = DAY  # no rule looks further from a reading, because the conversion of one day sees no further

# A rise is a leap, and not energy, if its rate is above this kW and this many times every other rate nearby.
LEAP_KW, LEAP_RATIO = 100, 20
BLIP_JUMP_SHARE = 0.5  # a blip's other edge is a single step of at least this share of its fall

# A rise that follows equal readings is a stall's catch-up if it meets all three conditions below.
CATCH_UP_RATIO = 1.8  # its rate is at least this many times the rates before the stall and after the rise
LEAST_PACE_RATIO, MOST_PACE_RATIO = 0.4, 2.5  # spread over the stall, its rate is within these multiples of those rates
CATCH_UP_PEAK_RATIO = 1.3  # its rate is over this many times the highest rate nearby, other catch-ups aside


def is_good_reading(device: Array, time: Array, kwh: Array, most_kw: Array) -> Array:
    """True for each reading that is part of no blip and no stall. `most_kw` is the limit of each reading's device."""
    is_good = ~_is_blip(device, time, kwh)
    kept = np.flatnonzero(is_good)
    is_good[kept[_is_stalled(device[kept], time[kept], kwh[kept], most_kw[kept])]] = False
    return is_good


def is_reset_after(device: Array, time: Array, kwh: Array) -> Array:
    """For each good reading, True if the register falls, or leaps for good, before the device's next reading."""
    has_next, kw = _rates(device, time, kwh)
    is_reset: Array = has_next & (kw < 0)
    neighbours_kw = np.maximum(np.roll(kw, 1), np.roll(kw, -1))
    may_be_leap = has_next & (kw > LEAP_KW) & (kw > LEAP_RATIO * neighbours_kw)
    for reading in np.flatnonzero(may_be_leap).tolist():
        nearby = _within_reach(device, time, reading)
        other_kw = np.delete(kw[nearby], reading - nearby.start)
        # With no other use to compare it with, a rise counts as a leap only if the register read zero before it.
        is_comparable = other_kw.any() or kwh[reading] == 0
        is_reset[reading] = is_comparable and kw[reading] > LEAP_RATIO * other_kw.max(initial=0)
    return is_reset


def _rates(device: Array, time: Array, kwh: Array) -> tuple[Array, Array]:
    """For each reading, whether its device has a next reading, and the kW until then, which is 0 if there is none."""
    has_next = np.append(device[1:] == device[:-1], False)[: len(device)]
    hours = np.maximum(np.diff(time, append=0), 1) / HOUR
    return has_next, np.where(has_next, np.diff(kwh, append=0) / hours, 0)


def _within_reach(device: Array, time: Array, reading: int) -> slice:
    """The same device's readings that are at most `CLEANING_REACH` before or after a reading."""
    device_first = int(np.searchsorted(device, device[reading], "left"))
    device_end = int(np.searchsorted(device, device[reading], "right"))
    bounds = [time[reading] - CLEANING_REACH, time[reading] + CLEANING_REACH + 1]
    first, end = np.searchsorted(time[device_first:device_end], bounds).tolist()
    return slice(device_first + first, device_first + end)


class _Blip(NamedTuple):
    """A run of readings whose removal would explain a fall. Of two runs, the smaller tuple is the likelier blip."""

    length: int
    steepest_rate_left: float  # around the gap that the removal leaves
    first: int


def _is_blip(device: Array, time: Array, kwh: Array) -> Array:
    """True for the readings of each blip. A fall either begins a dip or ends a leap, or else it is a reset."""
    is_blip = np.zeros(len(kwh), bool)
    falls = np.flatnonzero((device[1:] == device[:-1]) & (kwh[1:] < kwh[:-1])) + 1  # the lower reading of each fall
    for fall in falls.tolist():
        if is_blip[fall - 1] or is_blip[fall]:
            continue
        nearby = _within_reach(device, time, fall)
        explanations = (_dip_from(fall, time, kwh, nearby), _leap_until(fall, time, kwh, nearby, is_blip))
        if blip := min(filter(None, explanations), default=None):
            is_blip[blip.first : blip.first + blip.length] = True
    return is_blip


def _dip_from(fall: int, time: Array, kwh: Array, nearby: slice) -> _Blip | None:
    """The dip that begins at the reading `fall`, if the register later jumps back to where it was."""
    high, low = kwh[fall - 1], kwh[fall]
    recovered = fall + np.flatnonzero(kwh[fall : nearby.stop] >= high)
    if not len(recovered):
        return None
    end = int(recovered[0])
    jumps_back = kwh[end] - kwh[end - 1] >= (high - low) * BLIP_JUMP_SHARE
    if not jumps_back:
        return None
    return _Blip(end - fall, _steepest_rate(time, kwh, [fall - 2, fall - 1, end], nearby), first=fall)


def _leap_until(fall: int, time: Array, kwh: Array, nearby: slice, is_blip: Array) -> _Blip | None:
    """The leap that ends just before the reading `fall`, if the register had jumped up from that level or below."""
    high, low = kwh[fall - 1], kwh[fall]
    earlier = slice(nearby.start, fall)
    as_low = nearby.start + np.flatnonzero((kwh[earlier] <= low) & ~is_blip[earlier])
    if not len(as_low):
        return None
    last_low = int(as_low[-1])
    had_jumped = kwh[last_low + 1] - kwh[last_low] >= (high - low) * BLIP_JUMP_SHARE
    keeps_falling = fall + 1 < nearby.stop and 0 < kwh[fall + 1] < low  # as a register that counts backwards does
    if not had_jumped or low <= 0 or keeps_falling:
        return None
    first = last_low + 1
    return _Blip(fall - first, _steepest_rate(time, kwh, [last_low, fall, fall + 1], nearby), first)


def _steepest_rate(time: Array, kwh: Array, readings: Sequence[int], nearby: slice) -> float:
    """The fastest change, in kWh a millisecond, from each of `readings` to the next. Only nearby readings count."""
    inside = [reading for reading in readings if nearby.start <= reading < nearby.stop]
    return float(np.abs(np.diff(kwh[inside]) / np.diff(time[inside])).max(initial=0))


def _is_stalled(device: Array, time: Array, kwh: Array, most_kw: Array) -> Array:
    """True for the repeated readings of each stall.

    An idle unit repeats its reading too, but then starts again at a rate that it has had before. A stalled register
    catches up at a rate that is unusual or impossible, and that becomes ordinary when spread over the stall.
    """
    has_next, kw = _rates(device, time, kwh)
    is_repeat = np.roll(has_next & (kw == 0), 1)  # the reading equals the device's previous reading
    first_equal = last_marked(~is_repeat)
    kw_before, kw_after = np.roll(kw, 1)[first_equal], np.roll(kw, -1)
    spread_kw = kw * np.diff(time, append=0) / np.maximum(np.roll(time, -1) - time[first_equal], 1)
    usual_kw = np.where(kw_after > 0, (kw_before + kw_after) / 2, kw_before)

    is_sudden = (kw_before > 0) & (kw >= CATCH_UP_RATIO * np.maximum(kw_before, kw_after))
    is_usual_if_spread = (spread_kw >= LEAST_PACE_RATIO * usual_kw) & (spread_kw <= MOST_PACE_RATIO * usual_kw)
    is_possible_only_if_spread = (kw > most_kw) & (spread_kw <= most_kw)
    ends_short_standstill = is_repeat & has_next & (time - time[first_equal] <= CLEANING_REACH)
    may_catch_up = ends_short_standstill & ((is_sudden & is_usual_if_spread) | is_possible_only_if_spread)

    is_stalled = np.zeros(len(kwh), bool)
    for last_repeat in np.flatnonzero(may_catch_up).tolist():
        nearby = _within_reach(device, time, last_repeat)
        peak_kw = kw[nearby][~is_repeat[nearby]].max(initial=0)
        if is_possible_only_if_spread[last_repeat] or kw[last_repeat] > CATCH_UP_PEAK_RATIO * peak_kw:
            is_stalled[first_equal[last_repeat] + 1 : last_repeat + 1] = True
    return is_stalled
