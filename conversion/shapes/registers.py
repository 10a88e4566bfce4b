"""Clean a register before it is differenced. Each rule looks at most a day away, as far as a day's conversion sees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quarterhour.schemas.arrays import Array, last_marked
from quarterhour.schemas.clock import DAY, HOUR

REACH = DAY
ABSURD_KW, ABSURD_TIMES = 100, 20  # a leap past this, and past so many times any other rate nearby, is no energy


def good_readings(device: Array, time: Array, value: Array, most_kw: Array) -> Array:
    """Which readings to keep. They are sorted by device and time, and `most_kw` is each one's device's."""
    is_good = _without_blips(device, time, value)
    kept = np.flatnonzero(is_good)
    is_good[kept[_stalled(device[kept], time[kept], value[kept], most_kw[kept])]] = False
    return is_good


def is_broken(device: Array, time: Array, value: Array) -> Array:
    """For each span between good readings: whether the register was reset, runs backwards, or leapt for good."""
    is_span, rate = _rates(device, time, value)
    broken: Array = is_span & (rate < 0)
    for span in np.flatnonzero(
        is_span & (rate > ABSURD_KW) & (rate > ABSURD_TIMES * np.maximum(np.roll(rate, 1), np.roll(rate, -1)))
    ):
        nearby = _nearby(device, time, int(span))
        others = np.delete(rate[nearby], span - nearby.start)
        broken[span] = rate[span] > ABSURD_TIMES * others.max(initial=0) and (others.any() or value[span] == 0)
    return broken


def _rates(device: Array, time: Array, value: Array) -> tuple[Array, Array]:
    """From each reading to the next, in kW; 0 from a device's last."""
    is_span = np.append(device[1:] == device[:-1], False)[: len(device)]
    hours = np.maximum(np.diff(time, append=0), 1) / HOUR
    return is_span, np.where(is_span, np.diff(value, append=0) / hours, 0)


def _nearby(device: Array, time: Array, reading: int) -> slice:
    first, end = (int(np.searchsorted(device, device[reading], side)) for side in ("left", "right"))
    return slice(
        *(first + np.searchsorted(time[first:end], [time[reading] - REACH, time[reading] + REACH + 1])).tolist()
    )


def _without_blips(device: Array, time: Array, value: Array) -> Array:
    """A fall is a dip if the register jumps back, and the end of a leap if it had jumped up. Else it is a reset."""
    is_good = np.ones(len(value), bool)
    for after in (np.flatnonzero((device[1:] == device[:-1]) & (value[1:] < value[:-1])) + 1).tolist():
        if not (is_good[after - 1] and is_good[after]):
            continue
        nearby, high, low = _nearby(device, time, after), value[after - 1], value[after]
        back = after + np.flatnonzero(value[after : nearby.stop] >= high)
        earlier = nearby.start + np.flatnonzero((value[nearby.start : after] <= low) & is_good[nearby.start : after])
        choices = []  # the readings to drop: how many, the fastest rate that then remains, and from and to which
        if len(back) and value[back[0]] - value[back[0] - 1] >= (high - low) / 2:
            choices.append(
                (back[0] - after, _steepest(time, value, [after - 2, after - 1, back[0]], nearby), after, back[0])
            )
        keeps_falling = after + 1 < nearby.stop and 0 < value[after + 1] < low
        had_leapt = len(earlier) and value[earlier[-1] + 1] - value[earlier[-1]] >= (high - low) / 2
        if had_leapt and low > 0 and not keeps_falling:
            last = earlier[-1]
            choices.append(
                (after - last - 1, _steepest(time, value, [last, after, after + 1], nearby), last + 1, after)
            )
        if choices:
            _, _, first, end = min(choices)
            is_good[first:end] = False
    return is_good


def _steepest(time: Array, value: Array, readings: Sequence[int], nearby: slice) -> float:
    inside = [one for one in readings if nearby.start <= one < nearby.stop]
    return float(np.abs(np.diff(value[inside]) / np.diff(time[inside])).max(initial=0))


def _stalled(device: Array, time: Array, value: Array, most_kw: Array) -> Array:
    """The repeats of a stuck register that then catches up. An idle unit starts again at a rate that it has had."""
    is_span, rate = _rates(device, time, value)
    is_flat, is_stalled = is_span & (rate == 0), np.zeros(len(value), bool)
    follows_flat = np.roll(is_flat, 1)
    began = last_marked(~follows_flat)  # the first of the equal readings
    before, after = np.roll(rate, 1)[began], np.roll(rate, -1)
    spread = rate * np.diff(time, append=0) / np.maximum(np.roll(time, -1) - time[began], 1)
    pace = np.where(after > 0, (before + after) / 2, before)
    fits_pace = (
        (before > 0) & (rate >= 1.8 * np.maximum(before, after)) & (spread >= 0.4 * pace) & (spread <= 2.5 * pace)
    )
    is_impossible = (rate > most_kw) & (spread <= most_kw)
    is_short = time - time[began] <= REACH
    for jump in np.flatnonzero(follows_flat & is_span & is_short & (fits_pace | is_impossible)).tolist():
        nearby = _nearby(device, time, jump)
        if is_impossible[jump] or rate[jump] > 1.3 * rate[nearby][~follows_flat[nearby]].max(initial=0):
            is_stalled[began[jump] + 1 : jump + 1] = True
    return is_stalled
