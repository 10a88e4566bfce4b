"""Which days can stand in for an event day."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from functools import cache

from quarterhour.schemas.program.model import Program

SATURDAY = 5


@cache
def federal_holidays(year: int) -> frozenset[date]:
    """The days themselves, and the Fridays and Mondays on which they are observed."""
    from pandas.tseries.holiday import USFederalHolidayCalendar

    observed = USFederalHolidayCalendar().holidays(date(year, 1, 1), date(year, 12, 31))
    fixed = [(1, 1), (7, 4), (11, 11), (12, 25), *([(6, 19)] if year >= 2021 else [])]
    return frozenset({*(day.date() for day in observed), *(date(year, month, day) for month, day in fixed)})


def is_weekend(day: date) -> bool:
    return day.weekday() >= SATURDAY


def is_ordinary_day(day: date, program: Program, event_days: Collection[date]) -> bool:
    """No event day, holiday or declared shutdown day."""
    return day not in event_days and day not in federal_holidays(day.year) and day not in program.impacts.shutdown_days
