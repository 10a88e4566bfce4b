"""The days on which a program with seasons expects data."""

from __future__ import annotations

from datetime import date, timedelta

from quarterhour.schemas.clock import days_between
from quarterhour.schemas.program.model import Program


def season_days(program: Program, today: date) -> list[date]:
    """Up to yesterday: nobody can have delivered a day that has not ended."""
    yesterday = today - timedelta(days=1)
    return sorted({day for one in program.seasons for day in days_between(one.first_day, min(one.last_day, yesterday))})


def is_in_season(program: Program, today: date) -> bool:
    return not program.seasons or any(season.applies_on(today) for season in program.seasons)


def due_state(program: Program, today: date) -> object:
    """Changes on each day on which more falls due, though nothing has been delivered."""
    longest_lag = max(source.lag_days for source in program.sources)
    days = season_days(program, today)
    return [(last, min((today - last).days, longest_lag + 1)) for last in days[-1:]]
