"""Hourly figures on the wall clock: the outdoor temperature, and the system's load."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import MissingInput, Period
from quarterhour.impacts.loads import Loads
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, to_day_number, to_wall
from quarterhour.schemas.weather import Weather


def by_hour(times: Array, values: Array, zone: str) -> pd.DataFrame:
    """A series of means, indexed by the wall clock's hours since 1970."""
    return pd.Series(np.asarray(values, float)).groupby(to_wall(np.asarray(times, np.int64), zone) // HOUR).mean()


def pick(hourly: pd.DataFrame, days: Sequence[date], hours: Sequence[int] = range(24)) -> Array:
    """(day, hour). An hour can lie in the day before or after."""
    wanted = np.add.outer(24 * np.array([to_day_number(day) for day in days], int), hours)
    return np.asarray(hourly.reindex(wanted.ravel()), float).reshape(wanted.shape)


class Outdoors:
    """From the stations; without any, from the mean of the devices' own thermometers."""

    def __init__(self, weather: Weather, zone: str, thermometers: Loads | None = None) -> None:
        self._thermometers, self._stations, self._thi = (
            None if weather else thermometers,
            *(
                pd.DataFrame({name: by_hour(*one, zone) for name, one in series.items()})
                for series in (weather.outdoor_f, weather.thi)
            ),
        )
        self._of_station, self._of_devices = cache(self._station), cache(self._devices)

    def hourly(self, days: Sequence[date], station: str = "") -> Array:
        """(day, hour), as observed."""
        if self._thermometers:
            return np.array([self._of_devices(day) for day in days]).reshape(-1, 24)
        return pick(self._of_station(station), days)

    def filled(self, days: Sequence[date], station: str = "") -> Array:
        """As `hourly`, with gaps of up to two hours closed."""
        observed = pd.DataFrame(self.hourly(days, station).T)
        is_near = observed.notna().rolling(3, center=True, min_periods=1).max() > 0
        return np.asarray(observed.interpolate(limit_direction="both").where(is_near)).T

    def daily(self, days: Sequence[date], station: str, kind: Literal["mean", "max"]) -> Array:
        """Blank for a day with under three quarters of the usual hours."""
        hours = pd.DataFrame(self.hourly(days, station))
        counts = hours.count(axis=1)
        return np.asarray(hours.agg(kind, axis=1).where(counts >= 0.75 * counts[counts > 0].median()), float)

    def heat_index(self, days: Sequence[date]) -> Array:
        if self._thi.empty:
            return self.daily(days, "", "max")
        return np.asarray(np.fmax.reduce(pick(self._thi.mean(axis=1), days), axis=1))

    def during(self, period: Period, stations: pd.DataFrame) -> Array:
        """(device, quarter hour), for devices at these stations."""
        index, names = pd.factorize(stations)

        def of_day(day: date) -> Array:
            return np.array([self.filled([day], name)[0] for name in names]).reshape(-1, 24).repeat(4, axis=1)

        return np.asarray(period.cut(of_day, period.first, period.end)[index])

    def require(self, days: Sequence[date]) -> None:
        if all(np.isnan(self.hourly([day])).all() for day in days):
            raise MissingInput(
                "this needs outdoor temperatures, and there are none", "Name a station's observations as 'weather'."
            )

    def _station(self, name: str) -> pd.DataFrame:
        return self._stations.get(name.upper(), pd.Series(dtype=float)) if name else self._stations.mean(axis=1)

    def _devices(self, day: date) -> Array:
        assert self._thermometers
        by_slot = pd.DataFrame(self._thermometers.read(day).values).mean()
        return np.asarray(by_slot.groupby(by_slot.index // 4).mean())
