"""A fleet is one manufacturer's devices of one type. This is its day, as arrays."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.schemas.arrays import Array, combinations, to_numpy
from quarterhour.schemas.clock import HOUR, day_window, to_wall
from quarterhour.schemas.vocabulary import STORAGE, DeviceType

SAMPLE = 1000  # devices whose hours are compared from day to day. Zeros and copies are looked for in all of them
LARGE = 100_000  # devices
_HASHED = 50_000  # ids at a time, since each becomes a Python string
BLANK = np.full(24, np.nan)


@dataclass(frozen=True)
class Fleet:
    """Devices are sorted by a hash of their ids, so the first ones are the same sample on every day.

    Hours are those of the wall clock, and NaN where most devices have no data.
    """

    day: date
    manufacturer: str
    device_type: DeviceType
    rows: Array  # in the day's profile
    marks: Callable[[], Array]  # see `ids` and `fingerprints`
    has_run: Array
    is_rated: bool  # whether loads are shares of the time; if not they are kW
    loads: Array  # (device, hour), of the sample. A device's own gaps are filled in with the fleet's shape
    curve: Array  # their mean
    running: Array  # the share of them that ran in each hour
    outdoor_f: Array

    @property
    def key(self) -> str:
        return f"{self.manufacturer}|{self.device_type}"

    @property
    def ids(self) -> Array:
        return np.asarray(self.marks()[0])

    @property
    def fingerprints(self) -> Array:
        return np.asarray(self.marks()[1])

    @property
    def unit(self) -> str:
        return "share of the time running" if self.is_rated else "kW a device"

    def find(self, ids: Array, among: int | None = None) -> tuple[Array, Array]:
        """Which of some ids are among its first devices, and where."""
        own = self.ids[:among]
        if len(own) == len(ids) and (own == ids).all():
            return np.ones(len(ids), bool), np.arange(len(ids))
        place = np.minimum(np.searchsorted(own, ids), len(own) - 1)
        return own[place] == ids, place


class _OnDisk:
    def __init__(self, marks: Array) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as this)
        weakref.finalize(self, self._file.close)
        np.save(self._file, marks)

    def __call__(self) -> Array:
        self._file.seek(0)
        return np.asarray(np.load(self._file))


class Fleets(dict[str, Fleet]):
    """One day's, by key."""

    def __init__(self, fleets: Iterable[Fleet] = ()) -> None:
        super().__init__((fleet.key, fleet) for fleet in sorted(fleets, key=lambda fleet: fleet.key))
        self._outdoors: dict[tuple[str, bool], Array] = {}

    def to_keep(self) -> Fleets:
        """Without the rows of the profile, which is not kept. Weeks of a large fleet's marks wait on disk."""
        return Fleets(
            replace(
                fleet,
                rows=np.zeros(0, np.int32),
                marks=_OnDisk(fleet.marks()) if len(fleet.ids) > LARGE else fleet.marks,
            )
            for fleet in self.values()
        )

    def outdoor_f(self, key: str, own: bool) -> Array:
        """By one fleet's thermometers, or by all of the others."""
        if (key, own) not in self._outdoors:
            series = [one.outdoor_f for other, one in self.items() if (other == key) == own]
            known = [one for one in series if not np.isnan(one).all()]
            is_whole = len(known) > 2 and not np.isnan(known).any()
            usual = np.median(known, axis=0) if is_whole else column_means(np.array([*known, BLANK]))
            self._outdoors[key, own] = series[0] if len(series) == 1 else usual
        return self._outdoors[key, own]


FLEET_COLUMNS = [
    *("device_id", "manufacturer", "device_type", "rated_kw", "running_intervals", "fingerprint"),
    *("hourly_load", "hourly_outdoor_f"),
]


def fleets_of(day: date, profile: pa.Table, zone: str) -> Fleets:
    """Devices of unknown make belong to none. Nor does storage, which rightly idles for days or repeats one."""
    if not profile.num_rows:
        return Fleets()
    keys, group = combinations(profile, ["manufacturer", "device_type"])
    some_ids = (profile["device_id"][first : first + _HASHED] for first in range(0, profile.num_rows, _HASHED))
    ids = np.concatenate([pd.util.hash_array(to_numpy(some), categorize=False) for some in some_ids])
    hours, fleets = clock_hours(day, zone), []
    loads, outdoor = hourly_matrix(profile, "hourly_load"), hourly_matrix(profile, "hourly_outdoor_f")
    has_run, fingerprints = to_numpy(profile["running_intervals"]) > 0, to_numpy(profile["fingerprint"])
    is_rated = to_numpy(profile["rated_kw"].is_valid())
    for number, key in enumerate(keys.to_pylist()):
        if key["manufacturer"] is None or key["device_type"] in STORAGE:
            continue
        rows = np.flatnonzero(group == number).astype(np.int32)
        rows = rows[np.argsort(ids[rows], kind="stable")]
        filled, curve, running = _filled(loads[rows[:SAMPLE]][:, hours])
        temperatures = column_means(outdoor[rows[:200]][:, hours].astype(np.float32))
        fleet = Fleet(
            day,
            key["manufacturer"],
            DeviceType(key["device_type"]),
            rows,
            partial(np.asarray, np.stack([ids[rows], fingerprints[rows]])),
            has_run[rows],
            bool(is_rated[rows].all()),
            filled,
            curve,
            running,
            temperatures,
        )
        fleets.append(fleet)
    return Fleets(fleets)


def clock_hours(day: date, zone: str) -> Array:
    """For each hour of the wall clock, which hour from midnight it is."""
    window = day_window(day, zone)
    shown = to_wall(np.arange(window.start, window.end, HOUR), zone) // HOUR % 24
    return np.minimum(np.searchsorted(shown, np.arange(24)), len(shown) - 1)


def column_means(matrix: Array) -> Array:
    """NaN where a column has no value."""
    counts = (~np.isnan(matrix)).sum(axis=0)
    return np.where(counts > 0, np.nansum(matrix, axis=0, dtype=np.float64) / np.maximum(counts, 1), np.nan)


def _filled(loads: Array) -> tuple[Array, Array, Array]:
    is_blank = np.isnan(loads)
    if not is_blank.any():
        return loads, loads.mean(axis=0, dtype=np.float64), (loads != 0).mean(axis=0)
    counts = (~is_blank).sum(axis=0)
    is_known = counts >= max(1, counts.max() / 2)
    shape = np.where(is_known, column_means(loads), 0)
    own, fleets = np.nansum(loads * is_known, axis=1), ~is_blank @ shape
    scale = np.divide(own, fleets, out=np.ones(len(own)), where=fleets > 0)
    filled = np.where(is_blank, scale[:, None] * shape, loads).astype(np.float32)
    running = (np.nan_to_num(loads) != 0).sum(axis=0) / np.maximum(counts, 1)
    return filled, np.where(is_known, filled.mean(axis=0), np.nan), np.where(is_known, running, np.nan)
