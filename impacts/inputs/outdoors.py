"""The outdoor temperature, by the hour of the wall clock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import MissingInput
from quarterhour.impacts.inputs.hourly_series import hourly_series, select_hours
from quarterhour.impacts.inputs.loads import Loads
from quarterhour.impacts.inputs.period import Period
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR
from quarterhour.schemas.weather import Series, Weather

ALL_STATIONS = ""  # as a station's name, this stands for the mean of all stations
FILL_REACH_HOURS = 1  # a missing hour is filled if there is an observation this near to it
LEAST_SHARE_OF_HOURS = 0.75  # of the hours that the median day has, for a day to have a mean or a maximum


class Outdoors:
    """Temperatures in F from weather stations. With no station, they are the mean of the devices' `thermometers`."""

    def __init__(self, weather: Weather, zone: str, thermometers: Loads | None = None) -> None:
        self._thermometers = None if weather else thermometers
        self._temperature_by_station = _column_for_each_station(weather.outdoor_f, zone)
        self._thi_by_station = _column_for_each_station(weather.thi, zone)
        self._station_series = cache(self._find_station_series)
        self._thermometer_means = cache(self._read_thermometer_means)

    def hourly(self, days: Sequence[date], station: str = ALL_STATIONS) -> Array:
        """The (day, hour) temperatures, with NaN where nothing was observed."""
        if self._thermometers:
            return np.array([self._thermometer_means(day) for day in days]).reshape(-1, HOURS_PER_DAY)
        return select_hours(self._station_series(station), days)

    def hourly_filled(self, days: Sequence[date], station: str = ALL_STATIONS) -> Array:
        """The (day, hour) temperatures, with gaps of up to two hours closed by interpolation."""
        observed = pd.DataFrame(self.hourly(days, station).T)
        is_near_observation = observed.notna().rolling(2 * FILL_REACH_HOURS + 1, center=True, min_periods=1).max() > 0
        return np.asarray(observed.interpolate(limit_direction="both").where(is_near_observation)).T

    def daily(self, days: Sequence[date], station: str, statistic: Literal["mean", "max"]) -> Array:
        """Each day's mean or maximum temperature. It is NaN for a day with far fewer hours than the other `days`."""
        hours = pd.DataFrame(self.hourly(days, station))
        counts = hours.count(axis=1)
        has_enough_hours = counts >= LEAST_SHARE_OF_HOURS * counts[counts > 0].median()
        return np.asarray(hours.agg(statistic, axis=1).where(has_enough_hours), float)

    def peak_heat_index(self, days: Sequence[date]) -> Array:
        """Each day's highest temperature-humidity index (THI), or its highest temperature if no station has a THI."""
        if self._thi_by_station.empty:
            return self.daily(days, ALL_STATIONS, "max")
        return np.asarray(np.fmax.reduce(select_hours(self._thi_by_station.mean(axis=1), days), axis=1))

    def during(self, period: Period, stations: pd.Series[str]) -> Array:
        """The (device, slot) temperatures in a period. `stations` names the station of each device."""
        station_of_device, names = pd.factorize(stations)

        def slots_of_each_station(day: date) -> Array:
            hours = np.array([self.hourly_filled([day], name)[0] for name in names]).reshape(-1, HOURS_PER_DAY)
            return hours.repeat(SLOTS_PER_HOUR, axis=1)

        return np.asarray(period.select(slots_of_each_station)[station_of_device])

    def require_temperatures(self, days: Sequence[date]) -> None:
        """Raise `MissingInput` if none of the days has any temperature."""
        if all(np.isnan(self.hourly([day])).all() for day in days):
            raise MissingInput(
                "this needs outdoor temperatures, and there are none", "Name a station's observations as 'weather'."
            )

    def _find_station_series(self, station: str) -> pd.Series[float]:
        if not station:
            return self._temperature_by_station.mean(axis=1)
        return self._temperature_by_station.get(station.upper(), pd.Series(dtype=float))

    def _read_thermometer_means(self, day: date) -> Array:
        assert self._thermometers
        by_slot = pd.DataFrame(self._thermometers.read(day).values).mean()
        return np.asarray(by_slot.groupby(by_slot.index // SLOTS_PER_HOUR).mean())


def _column_for_each_station(observations: Mapping[str, Series], zone: str) -> pd.DataFrame:
    columns = {name: hourly_series(series.times, series.values, zone) for name, series in observations.items()}
    return pd.DataFrame(columns)
