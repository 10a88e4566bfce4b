"""Times and local days. An instant is an integer of milliseconds since 1970 UTC, and so are these constants.

A wall time is what a local clock shows, counted in the same way as if that clock showed UTC. A day number counts
local days from January 1, 1970. A slot is a quarter hour of a day, counted from its midnight.
"""

from __future__ import annotations

import time
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from quarterhour.schemas.arrays import Array

SECOND = 1000
MINUTE = 60 * SECOND
QUARTER = 15 * MINUTE
HOUR = 60 * MINUTE
DAY = 24 * HOUR
HOURS_PER_DAY = DAY // HOUR
SLOTS_PER_HOUR = HOUR // QUARTER
MOST_SLOTS = 100  # the quarter hours of a 25-hour day
EARLIEST_TIME = 946_684_800 * SECOND  # January 1, 2000. No telemetry is older

_EPOCH = date(1970, 1, 1)
_WEEK_SECONDS = 7 * DAY // SECOND  # no zone changes its clocks twice within a week
_WEEKS_BEFORE_EARLIEST, _WEEKS_AFTER_NOW = 53, 260  # clock changes are known for about a year before, and five after


@dataclass(frozen=True, order=True)
class Window:
    """A range of time that includes the instant `start`, and not the instant `end`."""

    start: int
    end: int

    @property
    def quarters(self) -> int:
        return (self.end - self.start) // QUARTER


def now_in_milliseconds() -> int:
    return int(time.time() * SECOND)


def to_date(day_number: int) -> date:
    return _EPOCH + timedelta(days=int(day_number))


def to_day_number(day: date) -> int:
    return (day - _EPOCH).days


def to_datetime(instant: int, zone: str = "UTC") -> datetime:
    return datetime.fromtimestamp(instant / SECOND, ZoneInfo(zone))


def day_of(instant: int, zone: str) -> date:
    """The local day that an instant falls on."""
    return to_datetime(instant, zone).date()


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, inclusive."""
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def day_window(day: date, zone: str) -> Window:
    """From a local day's midnight to the next. That is 23 or 25 hours on the day of a clock change."""
    midnights = (datetime(d.year, d.month, d.day, tzinfo=ZoneInfo(zone)) for d in (day, day + timedelta(days=1)))
    return Window(*(int(midnight.timestamp()) * SECOND for midnight in midnights))


def to_wall(instants: Array, zone: str) -> Array:
    """The wall time of each instant in a time zone."""
    changes, offsets = _clock_changes(zone)
    wall: Array = instants + offsets[_period_numbers(changes, instants)]
    return wall


def clock_hour_of_slots(day: date, zone: str) -> Array:
    """For each slot of a day, the hour that a local clock shows."""
    window = day_window(day, zone)
    hours: Array = to_wall(np.arange(window.start, window.end, QUARTER), zone) // HOUR % HOURS_PER_DAY
    return hours


def clock_hours(day: date, zone: str) -> Array:
    """For each hour of the clock from 0 to 23, how many whole hours after midnight it begins.

    The two differ on the day of a clock change. When the clocks go forward at 2:00, 3:00 is two hours after midnight.
    """
    shown = clock_hour_of_slots(day, zone)[::SLOTS_PER_HOUR]
    return np.minimum(np.searchsorted(shown, np.arange(HOURS_PER_DAY)), len(shown) - 1)


def slots_in_words(slots: range, hour_of_slot: Array) -> str:
    """Describe some slots by the clock, as in "from 8:15 to 24:00". `hour_of_slot` is from `clock_hour_of_slots`."""
    hours = [*hour_of_slot.tolist(), HOURS_PER_DAY]
    first, end = (f"{hours[slot]}:{slot % SLOTS_PER_HOUR * QUARTER // MINUTE:02}" for slot in (slots.start, slots.stop))
    return f"from {first} to {end}"


def utc_offset_hours(day: date, zone: str) -> float:
    """How far the zone's clocks are ahead of UTC at the end of a day: -4 for New York in summer."""
    end = day_window(day, zone).end - SECOND
    return float(to_wall(np.array([end]), zone)[0] - end) / HOUR


def day_numbers(instants: Array, zone: str) -> Array:
    """The number of the local day that each instant falls on."""
    return to_wall(instants, zone) // DAY


def from_wall(wall: Array, zone: str) -> tuple[Array, Array]:
    """The instant of each wall time, and the milliseconds by which the clock is set back around that time.

    That rollback is zero for nearly all times. It is positive in the hour that autumn repeats, and the instant is then
    the first of the two. It is negative in the hour that spring skips, and the time then moves forward by that hour.
    """
    changes, offsets = _clock_changes(zone)
    before, after = offsets[:-1], offsets[1:]
    period = _period_numbers(changes + np.maximum(before, after), wall)
    change_begins = np.append(changes + np.minimum(before, after), np.iinfo(np.int64).max)
    rollback = np.append(before - after, 0)
    return wall - offsets[period], (wall >= change_begins[period]) * rollback[period]


def _period_numbers(boundaries: Array, times: Array) -> Array:
    """For each time, how many of the sorted boundaries lie at or before it.

    Usually no boundary falls among the times. The result is then a single number, which NumPy broadcasts.
    """
    if len(times):
        first, last = np.searchsorted(boundaries, [times.min(), times.max()], side="right")
        if first == last:
            return np.array([first])
    return np.searchsorted(boundaries, times, side="right")


@cache
def _clock_changes(zone: str) -> tuple[Array, Array]:
    """The instants at which a zone's offset changes, and the offsets before, between and after them."""
    rules = ZoneInfo(zone)
    first = EARLIEST_TIME // SECOND - _WEEKS_BEFORE_EARLIEST * _WEEK_SECONDS
    last = int(time.time()) + _WEEKS_AFTER_NOW * _WEEK_SECONDS
    changes, offsets = [], [_utc_offset(first, rules)]
    for low in range(first, last, _WEEK_SECONDS):
        high = low + _WEEK_SECONDS
        if _utc_offset(high, rules) == offsets[-1]:
            continue
        while high - low > 1:  # halve the week until the second of the change is found
            middle = (low + high) // 2
            low, high = (middle, high) if _utc_offset(middle, rules) == offsets[-1] else (low, middle)
        changes.append(high * SECOND)
        offsets.append(_utc_offset(high, rules))
    return np.array(changes, np.int64), np.array(offsets, np.int64)


def _utc_offset(seconds: int, rules: tzinfo) -> int:
    """A zone's offset from UTC in milliseconds, at a time given in seconds since 1970."""
    return (datetime.fromtimestamp(seconds, rules).utcoffset() or timedelta()) // timedelta(milliseconds=1)
