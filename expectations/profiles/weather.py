"""What is wrong with the weather: files that could not be used, and the days that a station lacks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quarterhour.expectations.season import Season
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.vocabulary import count_in_words

MOST_MISSING = 0.25  # of a day


def weather_rows(season: Season) -> pd.DataFrame:
    """The stations that matter are those that the enrollment names, and the mean for devices that name none."""
    weather, latest = season.reference.weather, season.days[-1] if season.days else season.today
    rows = [(latest, latest, problem) for problem in weather.problems]
    named = season.roster.enrollment["weather_station"].unique().to_pylist()
    stations = sorted({(name or "").upper() for name in named or [""]})
    days = [day for day in season.days if day < season.today] if weather else []
    missing = [
        np.isnan(weather.by_quarter(day_window(day, season.program.timezone), stations)).mean(axis=1) for day in days
    ]
    for number, name in enumerate(stations):
        if lacking := [day for day, shares in zip(days, missing, strict=True) if shares[number] > MOST_MISSING]:
            whose = f"station {name} has no" if name else "no station has a"
            rows.append(
                (lacking[0], lacking[-1], f"{whose} temperature for much of {count_in_words(len(lacking), 'day')}")
            )
    return pd.DataFrame(rows, columns=["first_day", "last_day", "detail"]).assign(manufacturer=None)
