"""The table `weather`, which lists the weather files that cannot be used, and the stations that lack days."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.vocabulary import count_in_words

MOST_MISSING_SHARE = 0.25  # of a day's quarter hours. A station that has no temperature for more lacks that day
_MEAN_OF_ALL_STATIONS = ""  # stands for the station of a device that names none


def weather_rows(season: Season) -> list[SeasonRow]:
    """A row for each problem with the weather, which is the row's detail."""
    unusable_files = [
        SeasonRow(manufacturer=None, first_day=season.latest_day, last_day=season.latest_day, detail=problem)
        for problem in season.reference.weather.problems
    ]
    return [*unusable_files, *_stations_that_lack_days(season)]


def _stations_that_lack_days(season: Season) -> Iterator[SeasonRow]:
    """Only the stations that the enrollment uses are looked at, and only on the days that are over."""
    if not (weather := season.reference.weather):
        return
    enrolled_stations = season.roster.enrollment["weather_station"].unique().to_pylist() or [None]
    stations = sorted({name.upper() if name else _MEAN_OF_ALL_STATIONS for name in enrolled_stations})
    missing_shares = {  # for each day, a share for each station
        day: np.isnan(weather.by_quarter(day_window(day, season.program.timezone), stations)).mean(axis=1)
        for day in season.days
        if day < season.today
    }
    for number, station in enumerate(stations):
        if days := [day for day, shares in missing_shares.items() if shares[number] > MOST_MISSING_SHARE]:
            opening = "no station has a" if station == _MEAN_OF_ALL_STATIONS else f"station {station} has no"
            detail = f"{opening} temperature for much of {count_in_words(len(days), 'day')}"
            yield SeasonRow(manufacturer=None, first_day=days[0], last_day=days[-1], detail=detail)
