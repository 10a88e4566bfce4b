"""Weather stations' observations, and the temperatures between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, MINUTE, QUARTER, Window

LONGEST_GAP = 3 * HOUR + 10 * MINUTE  # the longest that is interpolated. Some stations report every three hours
LONGEST_CARRY = HOUR  # beside a longer gap, and at the ends, the nearest observation applies for this long


class Series(NamedTuple):
    """One station's observations. Times are in milliseconds since 1970."""

    times: Array  # sorted and distinct
    values: Array

    def at(self, times: Array) -> Array:
        """The value at each time, interpolated across short gaps. It is NaN far from any observation."""
        if not len(self.times):
            return np.full(len(times), np.nan)
        following = np.searchsorted(self.times, times)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        is_in_short_gap = (before < after) & (self.times[after] - self.times[before] <= LONGEST_GAP)
        nearest = np.where(times - self.times[before] <= self.times[after] - times, before, after)
        carried = np.where(np.abs(self.times[nearest] - times) <= LONGEST_CARRY, self.values[nearest], np.nan)
        return np.where(is_in_short_gap, np.interp(times, self.times, self.values), carried)


@dataclass(frozen=True)
class Weather:
    """Temperatures in Fahrenheit, and the temperature-humidity index, by station name in capitals."""

    outdoor_f: Mapping[str, Series] = field(default_factory=dict)
    thi: Mapping[str, Series] = field(default_factory=dict)
    problems: tuple[str, ...] = ()  # what was wrong with the weather files

    def __bool__(self) -> bool:
        return bool(self.outdoor_f)

    def by_quarter(self, window: Window, stations: Iterable[str | None] = ("",), thi: bool = False) -> Array:
        """The temperature at the middle of each quarter hour, or with `thi` the temperature-humidity index.

        Returns a row for each of `stations` and a column for each quarter hour, with NaN where nothing was observed
        nearby. A blank station name stands for the mean of all stations.
        """
        middles = np.arange(window.start, window.end, QUARTER) + QUARTER // 2
        observed = {name: series.at(middles) for name, series in (self.thi if thi else self.outdoor_f).items()}
        blank = np.full(len(middles), np.nan)
        all_stations = np.array([*observed.values()]).reshape(-1, len(middles))
        with np.errstate(invalid="ignore"):
            mean = np.nansum(all_stations, axis=0) / np.isfinite(all_stations).sum(axis=0)
        rows = [observed.get(name.upper(), blank) if name else mean for name in stations]
        return np.array(rows).reshape(-1, len(middles))
