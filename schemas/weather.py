"""Stations' observations, and the temperature between them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, MINUTE, QUARTER, Window

LONGEST_GAP = 3 * HOUR + 10 * MINUTE  # some stations report every three hours
NEAR = HOUR  # beside a longer gap, and at the ends, an observation holds for this long


class Series(NamedTuple):
    times: Array  # sorted and distinct
    values: Array

    def at(self, times: Array) -> Array:
        if not len(self.times):
            return np.full(len(times), np.nan)
        following = np.searchsorted(self.times, times)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        is_short = (before < after) & (self.times[after] - self.times[before] <= LONGEST_GAP)
        nearest = np.where(times - self.times[before] <= self.times[after] - times, before, after)
        held = np.where(np.abs(self.times[nearest] - times) <= NEAR, self.values[nearest], np.nan)
        return np.where(is_short, np.interp(times, self.times, self.values), held)


@dataclass(frozen=True)
class Weather:
    """Stations are by name, in capitals. The blank name stands for the mean of them all."""

    outdoor_f: Mapping[str, Series] = field(default_factory=dict)
    thi: Mapping[str, Series] = field(default_factory=dict)
    problems: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.outdoor_f)

    def by_quarter(self, window: Window, stations: Iterable[str | None] = ("",), thi: bool = False) -> Array:
        """(station, quarter hour), at the middle of each. NaN where nothing was observed nearby."""
        middles = np.arange(window.start, window.end, QUARTER) + QUARTER // 2
        observed = {name: series.at(middles) for name, series in (self.thi if thi else self.outdoor_f).items()}
        blank, every = np.full(len(middles), np.nan), np.array([*observed.values()]).reshape(-1, len(middles))
        with np.errstate(invalid="ignore"):
            mean = np.nansum(every, axis=0) / np.isfinite(every).sum(axis=0)
        rows = [observed.get(name.upper(), blank) if name else mean for name in stations]
        return np.array(rows).reshape(-1, len(middles))
