"""A fleet is one manufacturer's devices of one type. This module turns a day's profile into each fleet's arrays."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.expectations.history.statistics import divide, mean, median, overall_mean
from quarterhour.expectations.profiles.devices import hourly_matrix, slot_matrix
from quarterhour.schemas.arrays import Array, ArrowColumn, distinct_rows, to_numpy
from quarterhour.schemas.clock import HOURS_PER_DAY, clock_hours
from quarterhour.schemas.vocabulary import STORAGE, DeviceType

SAMPLE_DEVICES = 300  # the most devices whose hours are compared from day to day
LARGE_FLEET_DEVICES = 100_000  # above this, the totals of earlier days wait on disk
_IDS_HASHED_AT_ONCE = 50_000  # each id becomes a Python string while it is hashed

# What is kept of every device's day, and not only of the sample's. `id` is a hash of the device's id.
DEVICE_TOTALS = np.dtype(
    [("id", "u8"), ("fingerprint", "u8"), ("peak_load", "f4"), ("has_run", "?"), ("ends_at_zero", "?")], align=True
)
# The columns of a profile that `fleets_of` reads.
FLEET_COLUMNS = [
    *("device_id", "manufacturer", "device_type", "rated_kw", "running_intervals", "fingerprint", "peak_load"),
    *("hourly_load", "hourly_outdoor_f", "heating_slots", "changed_slots"),
]


class FleetKey(NamedTuple):
    """Names a fleet. Its text, such as "Acme|thermostat", is the key under which the fleet's notes are saved."""

    manufacturer: str
    device_type: DeviceType

    def __str__(self) -> str:
        return f"{self.manufacturer}|{self.device_type}"


@dataclass(frozen=True)
class Fleet:
    """One fleet's day.

    Devices are sorted by a hash of their ids, so the first `SAMPLE_DEVICES` are the same sample on every day. Hourly
    arrays have a row for each sampled device and a column for each hour of the wall clock. A load is the share of the
    time spent running if the fleet `reports_runtime`, and otherwise kW.
    """

    day: date
    key: FleetKey
    reports_runtime: bool
    rows: Array  # each device's row in the day's profile
    read_totals: Callable[[], Array]  # gives the `DEVICE_TOTALS` of each device
    sample_ids: Array
    loads: Array  # hourly, with NaN where a device sent nothing
    is_heating: Array  # hourly
    has_changed: Array  # hourly: whether the load changed within the hour, or at its start
    outdoor_f: Array  # the mean of the devices' thermometers or weather stations, by hour
    others_outdoor_f: Array  # the median of the other fleets' `outdoor_f`

    @property
    def unit(self) -> str:
        return "share of the time running" if self.reports_runtime else "kW a device"

    @cached_property
    def has_hour(self) -> Array:
        """For each hour, True if it has at least half as many devices as the day's fullest hour."""
        devices = (~np.isnan(self.loads)).sum(axis=0)
        has_hour: Array = (devices > 0) & (2 * devices >= devices.max())
        return has_hour

    @cached_property
    def curve(self) -> Array:
        """The devices' mean load in each hour."""
        return np.where(self.has_hour, mean(self.loads.astype(np.float64)), np.nan)

    @cached_property
    def running_share(self) -> Array:
        """For each hour, the share of the devices whose load was not zero."""
        return divide((np.abs(self.loads) > 0).sum(axis=0), (~np.isnan(self.loads)).sum(axis=0))

    @cached_property
    def weather_f(self) -> Array:
        """The hourly temperatures by the other fleets, which this fleet's clock cannot shift, or else its own."""
        return self.outdoor_f if np.isnan(self.others_outdoor_f).all() else self.others_outdoor_f

    @cached_property
    def mean_outdoor_f(self) -> float:
        """The day's mean by the fleet's own thermometers, which are nearest to its devices, or else by the others'."""
        return overall_mean(self.others_outdoor_f if np.isnan(self.outdoor_f).all() else self.outdoor_f)

    def for_later_days(self) -> Fleet:
        """A copy that needs little memory. It has no rows, since the profile is not kept."""
        is_large = len(self.rows) > LARGE_FLEET_DEVICES
        read_totals = _OnDisk(self.read_totals()) if is_large else self.read_totals
        return replace(self, rows=np.zeros(0, np.int32), read_totals=read_totals)


Fleets: TypeAlias = dict[FleetKey, Fleet]


def fleets_of(day: date, profile: pa.Table, zone: str) -> Fleets:
    """Split a day's profile into fleets.

    Devices of unknown make belong to no fleet. Nor does storage, which rightly idles for days or repeats a day.
    """
    if not profile.num_rows:
        return {}
    keys, group = distinct_rows(profile, ["manufacturer", "device_type"])
    hours, totals = clock_hours(day, zone), _device_totals(profile, day, zone)
    has_rating, fleets = to_numpy(profile["rated_kw"].is_valid()), {}
    for number, names in enumerate(keys.to_pylist()):
        if names["manufacturer"] is None or names["device_type"] in STORAGE:
            continue
        key = FleetKey(names["manufacturer"], DeviceType(names["device_type"]))
        rows = np.flatnonzero(group == number).astype(np.int32)
        rows = rows[np.argsort(totals["id"][rows], kind="stable")]
        sample = rows[:SAMPLE_DEVICES]
        loads = hourly_matrix(profile, "hourly_load")[sample][:, hours]
        has_changed = _by_hour(profile["changed_slots"].take(sample))[:, hours]
        fleets[key] = Fleet(
            day=day,
            key=key,
            reports_runtime=bool(has_rating[rows].all()),
            rows=rows,
            read_totals=partial(np.asarray, totals[rows]),
            sample_ids=totals["id"][sample],
            loads=loads,
            is_heating=_by_hour(profile["heating_slots"].take(sample))[:, hours],
            has_changed=has_changed,
            outdoor_f=mean(hourly_matrix(profile, "hourly_outdoor_f")[sample][:, hours].astype(np.float64)),
            others_outdoor_f=np.full(HOURS_PER_DAY, np.nan),
        )
    return {key: _with_others_weather(fleets[key], fleets) for key in sorted(fleets)}


def _with_others_weather(fleet: Fleet, fleets: Fleets) -> Fleet:
    others = [other.outdoor_f for other in fleets.values() if other is not fleet]
    return replace(fleet, others_outdoor_f=median(np.reshape(others, (-1, HOURS_PER_DAY))))


def find_devices(ids: Array, among_ids: Array) -> tuple[Array, Array]:
    """For each of `ids`, whether the sorted `among_ids` have it, and at which position if they do."""
    if len(ids) == len(among_ids) and (ids == among_ids).all():
        return np.ones(len(ids), bool), np.arange(len(ids))
    position = np.minimum(np.searchsorted(among_ids, ids), len(among_ids) - 1)
    return among_ids[position] == ids, position


def _device_totals(profile: pa.Table, day: date, zone: str) -> Array:
    totals = np.zeros(profile.num_rows, DEVICE_TOTALS)
    for first in range(0, profile.num_rows, _IDS_HASHED_AT_ONCE):
        some = slice(first, first + _IDS_HASHED_AT_ONCE)
        totals["id"][some] = pd.util.hash_array(to_numpy(profile["device_id"][some]), categorize=False)
    totals["fingerprint"] = to_numpy(profile["fingerprint"])
    totals["peak_load"] = to_numpy(profile["peak_load"])
    totals["has_run"] = to_numpy(profile["running_intervals"]) > 0
    totals["ends_at_zero"] = hourly_matrix(profile, "hourly_load")[:, clock_hours(day, zone)[-1]] == 0
    return totals


def _by_hour(slots: ArrowColumn) -> Array:
    """For each device and hour from midnight, True if any of the hour's quarters is marked."""
    return np.asarray(slot_matrix(slots).view(np.uint32) != 0)  # an hour's four booleans are read as one number


class _OnDisk:
    """An array in a temporary file. Calling the object reads the array."""

    def __init__(self, values: Array) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (the file lasts as long as this object)
        weakref.finalize(self, self._file.close)
        np.save(self._file, values)

    def __call__(self) -> Array:
        self._file.seek(0)
        return np.asarray(np.load(self._file))
