"""A fleet's latest days that passed the gate, lined up with the devices that it has today."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quarterhour.expectations.history.fleet import Fleet, find_devices
from quarterhour.expectations.history.statistics import divide, mean, overall_median
from quarterhour.schemas.arrays import Array

MOST_REFERENCE_DAYS = 21
LEAST_REFERENCE_DAYS = 3  # with fewer, a fleet has no reference
SIMILAR_WEATHER_F = 10  # between the mean outdoor temperatures of two days


@dataclass(frozen=True)
class PassedDay:
    fleet: Fleet
    held_ids: Array  # the devices that were held, though the day passed
    is_disturbed: Array  # the hours around events
    is_day_off: bool

    def find(self, ids: Array, own_ids: Array) -> tuple[Array, Array]:
        """For each of `ids`, whether that device passed on this day, and its position among `own_ids` if it did."""
        is_there, position = find_devices(ids, own_ids)
        return (is_there & ~np.isin(ids, self.held_ids) if len(self.held_ids) else is_there), position


class Levels(NamedTuple):
    """Each day's load, as a multiple of the reference's mean. See `relative_levels`."""

    earlier: Array  # for each reference day
    today: float


class ReferenceDays:
    """Arrays have an entry for each day, oldest first. Hourly arrays are (day, device of today's sample, hour)."""

    def __init__(self, passed: Sequence[PassedDay], today: PassedDay, today_loads: Array) -> None:
        """`today_loads` are today's hourly loads, without the hours around events and the devices that are held."""
        self.passed, self._today, self._today_loads = passed, today, today_loads
        self.days: list[date] = [day.fleet.day for day in passed]
        self._places = [day.find(today.fleet.sample_ids, day.fleet.sample_ids) for day in passed]

    @cached_property
    def is_like_today(self) -> Array:
        """The like days: the working days if today is one, and otherwise the days off."""
        return np.array([day.is_day_off == self._today.is_day_off for day in self.passed])

    @cached_property
    def degrees_from_today(self) -> Array:
        """How far each day's mean outdoor temperature was from today's, in F. NaN where either is unknown."""
        return np.abs([day.fleet.mean_outdoor_f - self._today.fleet.mean_outdoor_f for day in self.passed])

    @property
    def has_similar_weather(self) -> Array:
        """A day counts as similar if a temperature is unknown."""
        is_similar: Array = ~(self.degrees_from_today > SIMILAR_WEATHER_F)
        return is_similar

    @cached_property
    def weather_f(self) -> Array:
        """The outdoor temperatures, as (day, hour)."""
        return np.array([day.fleet.weather_f for day in self.passed])

    @cached_property
    def loads(self) -> Array:
        """The hourly loads, with NaN where a device was absent or held, and in the hours around events."""
        loads = self._lined_up([day.fleet.loads for day in self.passed])
        for of_day, day, (has_passed, _) in zip(loads, self.passed, self._places, strict=True):
            of_day[~has_passed] = np.nan
            of_day[:, day.is_disturbed] = np.nan
        return loads

    @cached_property
    def is_heating(self) -> Array:
        return self._lined_up([day.fleet.is_heating for day in self.passed])

    @cached_property
    def has_changed(self) -> Array:
        return self._lined_up([day.fleet.has_changed for day in self.passed])

    @cached_property
    def running_share(self) -> Array:
        """For each day and hour, the share of the devices whose load was not zero."""
        return divide((np.abs(self.loads) > 0).sum(axis=1), (~np.isnan(self.loads)).sum(axis=1))

    @cached_property
    def usual_curve(self) -> Array:
        """The devices' mean load in each hour of the like days, or of all days if none is like today."""
        days = self.is_like_today if self.is_like_today.any() else slice(None)
        return mean(mean(self.loads[days].astype(np.float64), axis=1))

    @cached_property
    def levels(self) -> Levels:
        levels = relative_levels(np.concatenate([self.loads, self._today_loads[None]]))
        return Levels(earlier=levels[:-1], today=float(levels[-1]))

    def totals(self, name: str, ids: Array) -> Array:
        """A field of `DEVICE_TOTALS` as (day, device), for some of today's devices. NaN where a device did not pass."""
        values = np.full((len(self.passed), len(ids)), np.nan, np.float32)
        for of_day, day in zip(values, self.passed, strict=True):
            totals = day.fleet.read_totals()
            has_passed, position = day.find(ids, totals["id"])
            of_day[has_passed] = totals[name][position[has_passed]]
        return values

    def _lined_up(self, hourly: Sequence[Array]) -> Array:
        return np.stack([values[position] for values, (_, position) in zip(hourly, self._places, strict=True)])


def relative_levels(loads: Array) -> Array:
    """Each day's absolute load, as a multiple of the mean of the earlier days. `loads` is (day, device, hour).

    The last day is today, and a device's hour counts on any day only if today has it too. A device that is larger than
    the median device is scaled down to that size, so that one large building cannot speak for the whole fleet.
    """
    loads = np.abs(loads)
    usual = mean(loads[:-1])
    size = mean(usual, axis=1)
    weight = np.fmin(divide(overall_median(size[size > 0]), size), 1)[:, None]
    is_counted = ~np.isnan(loads) & ~np.isnan(usual + loads[-1])
    observed, expected = (np.where(is_counted, values * weight, 0).sum(axis=(1, 2)) for values in (loads, usual))
    return divide(observed, expected)
