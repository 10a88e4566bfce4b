"""Series with a value for each hour of the wall clock, such as a station's temperature or the system's load."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, HOURS_PER_DAY, to_date, to_day_number, to_wall


def hourly_series(times: ArrayLike, values: ArrayLike, zone: str) -> pd.Series[float]:
    """The mean value of each hour, indexed by the wall clock's hours since 1970. `times` are UTC milliseconds."""
    wall_hours = to_wall(np.asarray(times, np.int64), zone) // HOUR
    return pd.Series(np.asarray(values, float)).groupby(wall_hours).mean()


def select_hours(series: pd.Series[float], days: Sequence[date], hours: Sequence[int] = range(HOURS_PER_DAY)) -> Array:
    """The (day, hour) values of an hourly series, or NaN. The hour -1 is in the day before, and 24 in the day after."""
    midnights = HOURS_PER_DAY * np.array([to_day_number(day) for day in days], int)
    wall_hours = np.add.outer(midnights, hours)
    return np.asarray(series.reindex(wall_hours.ravel()), float).reshape(wall_hours.shape)


def days_of(series: pd.Series[float]) -> list[date]:
    """The days on which an hourly series has any value, in order."""
    return [to_date(number) for number in np.unique(series.index.to_numpy() // HOURS_PER_DAY).tolist()]
