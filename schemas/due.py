"""The days on which a program with seasons expects data."""

from __future__ import annotations

from datetime import date, timedelta

from quarterhour.schemas.clock import days_between
from quarterhour.schemas.program.model import Program


def season_days(program: Program, today: date) -> list[date]:
    """The days of the program's seasons, up to yesterday. Nobody can have delivered a day that has not ended."""
    yesterday = today - timedelta(days=1)
    ranges = (days_between(season.first_day, min(season.last_day, yesterday)) for season in program.seasons)
    return sorted({day for days in ranges for day in days})


def is_in_season(program: Program, today: date) -> bool:
    """True if today is in one of the program's seasons. A program without seasons is always in season."""
    return not program.seasons or any(season.applies_on(today) for season in program.seasons)


def due_state(program: Program, today: date) -> list[tuple[date, int]]:
    """A value that changes on each day on which more data falls due, even if nothing has been delivered.

    It is the last season day so far, and the days since then. Those stop counting once every source's lag has passed.
    """
    longest_lag = max(source.lag_days for source in program.sources)
    days = season_days(program, today)
    return [(last, min((today - last).days, longest_lag + 1)) for last in days[-1:]]
