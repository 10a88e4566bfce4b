"""Times as integer milliseconds since 1970 UTC, and their local days."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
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
SLOTS_PER_HOUR = HOUR // QUARTER  # a slot is a quarter hour of a day, counted from midnight
MOST_SLOTS = 100  # the quarter hours of a 25-hour day
EARLIEST_TIME = 946_684_800 * SECOND  # 2000-01-01

_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, order=True)
class Window:
    """A half-open range of time."""

    start: int
    end: int

    @property
    def quarters(self) -> int:
        return (self.end - self.start) // QUARTER


def to_date(day_number: int) -> date:
    return _EPOCH + timedelta(days=int(day_number))


def to_day_number(day: date) -> int:
    return (day - _EPOCH).days


def to_datetime(instant: int, zone: str = "UTC") -> datetime:
    return datetime.fromtimestamp(instant / SECOND, ZoneInfo(zone))


def day_of(instant: int, zone: str) -> date:
    return to_datetime(instant, zone).date()


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, inclusive."""
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def day_window(day: date, zone: str) -> Window:
    midnights = (datetime(d.year, d.month, d.day, tzinfo=ZoneInfo(zone)) for d in (day, day + timedelta(days=1)))
    return Window(*(int(midnight.timestamp()) * SECOND for midnight in midnights))


def to_wall(instants: Array, zone: str) -> Array:
    """What a clock on the wall shows at each instant."""
    changes, offsets = _clock_changes(zone)
    wall: Array = instants + offsets[_period(changes, instants)]
    return wall


def clock_hour_of_slots(day: date, zone: str) -> Array:
    """For each quarter hour of a day, the hour that a clock on the wall shows."""
    window = day_window(day, zone)
    hours: Array = to_wall(np.arange(window.start, window.end, QUARTER), zone) // HOUR % HOURS_PER_DAY
    return hours


def clock_hours(day: date, zone: str) -> Array:
    """For each hour of the wall clock, which hour from midnight it is. They differ on the day of a clock change."""
    shown = clock_hour_of_slots(day, zone)[::SLOTS_PER_HOUR]
    return np.minimum(np.searchsorted(shown, np.arange(HOURS_PER_DAY)), len(shown) - 1)


def slots_in_words(slots: range, hour_of_slot: Array) -> str:
    """Such as "from 8:15 to 24:00". `hour_of_slot` is the day's `clock_hour_of_slots`."""
    hours = [*hour_of_slot.tolist(), HOURS_PER_DAY]
    first, end = (f"{hours[slot]}:{slot % SLOTS_PER_HOUR * QUARTER // MINUTE:02}" for slot in (slots.start, slots.stop))
    return f"from {first} to {end}"


def utc_offset_hours(day: date, zone: str) -> float:
    """How far the zone's clocks are ahead of UTC at the end of a day: -4 for New York in summer."""
    end = day_window(day, zone).end - SECOND
    return float(to_wall(np.array([end]), zone)[0] - end) / HOUR


def day_numbers(instants: Array, zone: str) -> Array:
    return to_wall(instants, zone) // DAY


def from_wall(wall: Array, zone: str) -> tuple[Array, Array]:
    """The instant of each wall-clock time, and the step by which the clock is set back around it.

    The step is positive in the repeated autumn hour, where the instant is the first of the two. It is negative in
    the spring gap, where the time moves forward by the gap, and zero everywhere else.
    """
    changes, offsets = _clock_changes(zone)
    before, after = offsets[:-1], offsets[1:]
    period = _period(changes + np.maximum(before, after), wall)
    doubt_begins = np.append(changes + np.minimum(before, after), np.iinfo(np.int64).max)
    setback = np.append(before - after, 0)
    return wall - offsets[period], (wall >= doubt_begins[period]) * setback[period]


def _period(boundaries: Array, times: Array) -> Array:
    """`searchsorted`, skipped in the usual case that no boundary falls among the times."""
    if len(times):
        first, last = np.searchsorted(boundaries, [times.min(), times.max()], side="right")
        if first == last:
            return np.array([first])
    return np.searchsorted(boundaries, times, side="right")


@cache
def _clock_changes(zone: str) -> tuple[Array, Array]:
    """The instants at which a zone's offset changes, and the offsets before, between and after them."""
    rules, week = ZoneInfo(zone), 7 * 86_400
    first = EARLIEST_TIME // SECOND - 53 * week
    changes, offsets = [], [_offset(first, rules)]
    for low in range(first, int(datetime.now(UTC).timestamp()) + 260 * week, week):
        high = low + week
        if _offset(high, rules) == offsets[-1]:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if _offset(middle, rules) == offsets[-1] else (low, middle)
        changes.append(high * SECOND)
        offsets.append(_offset(high, rules))
    return np.array(changes, np.int64), np.array(offsets, np.int64)


def _offset(seconds: int, rules: tzinfo) -> int:
    return (datetime.fromtimestamp(seconds, rules).utcoffset() or timedelta()) // timedelta(milliseconds=1)
