"""Holidays and weekends, which decide the days that a baseline or a check may compare a day with."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from functools import cache

from quarterhour.schemas.program.model import Program

SATURDAY = 5  # as `date.weekday` counts
FIXED_HOLIDAYS = [(1, 1), (7, 4), (11, 11), (12, 25)]  # month and day
JUNETEENTH, JUNETEENTH_FIRST_YEAR = (6, 19), 2021


@cache
def federal_holidays(year: int) -> frozenset[date]:
    """The US federal holidays of a year. One on a weekend counts both there and on the weekday that observes it."""
    from pandas.tseries.holiday import USFederalHolidayCalendar

    observed = USFederalHolidayCalendar().holidays(date(year, 1, 1), date(year, 12, 31))
    fixed = [*FIXED_HOLIDAYS, JUNETEENTH] if year >= JUNETEENTH_FIRST_YEAR else FIXED_HOLIDAYS
    return frozenset({*(day.date() for day in observed), *(date(year, month, day) for month, day in fixed)})


def is_weekend(day: date) -> bool:
    return day.weekday() >= SATURDAY


def is_ordinary_day(day: date, program: Program, event_days: Collection[date]) -> bool:
    """True unless the day has an event, is a federal holiday, or is one of the program's shutdown days."""
    return day not in event_days and day not in federal_holidays(day.year) and day not in program.impacts.shutdown_days
