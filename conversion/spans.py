"""Stretches of time at a steady power, and their sums over quarter hours. Every record shape ends up here."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from quarterhour.schemas.arrays import Array, begins_group, device_time_key, repeat_rows
from quarterhour.schemas.clock import HOUR, MINUTE, QUARTER, Window
from quarterhour.schemas.vocabulary import Flag

COARSE_LENGTH = HOUR + 5 * MINUTE  # hourly readings drift a little


@dataclass(frozen=True)
class Spans:
    """An optional array is None where it does not apply to a shape."""

    device: Array
    start: Array
    end: Array
    kw: Array  # while observed
    flags: Array
    method: Array
    observed_share: Array | None = None  # of the span; all of it if None
    running_share: Array | None = None  # of the observed time
    is_on: Array | None = None
    is_beyond: Array | None = None  # the room is well past its active setpoint
    indoor_temp_f: Array | None = None
    outdoor_temp_f: Array | None = None
    setpoint_f: Array | None = None
    heating_kw: Array | None = None  # the part of `kw` that no temperature curve applies to
    heats: Array | None = None  # a unit is set to
    doubtful_kw: Array | None = None  # the part of `kw` that may not be drawn
    possible_kw: Array | None = None  # what may be drawn besides

    def __getitem__(self, which: Array) -> Spans:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: array[which] for name, array in arrays.items() if array is not None})


@dataclass(frozen=True)
class Quarters:
    """One entry for each device and quarter hour that was observed, in that order."""

    device: Array
    start: Array
    coverage: Array
    kwh: Array
    flags: Array
    method: Array
    runtime_minutes: Array | None
    is_beyond: Array | None
    indoor_temp_f: Array | None
    outdoor_temp_f: Array | None
    setpoint_f: Array | None
    heating_kwh: Array | None = None
    heats: Array | None = None
    doubtful_kwh: Array | None = None
    possible_kwh: Array | None = None
    kwh_low: Array | None = None
    kwh_high: Array | None = None

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Array) -> Quarters:
        return replace(self, **{name: array[which] for name, array in vars(self).items() if array is not None})

    @property
    def kw(self) -> Array:
        kilowatts: Array = self.kwh / (0.25 * self.coverage)
        return kilowatts

    def find(self, device: Array, time: Array) -> tuple[Array, Array]:
        """Which of these instants fall in one of the quarters, and in which."""
        keys, wanted = device_time_key(self.device, self.start), device_time_key(device, time - time % QUARTER)
        if not len(keys):
            return np.zeros(len(wanted), bool), np.zeros(0, np.int64)
        nearest = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        is_found = keys[nearest] == wanted
        return is_found, nearest[is_found]


def flag_where(condition: Array, flag: Flag) -> Array:
    flags: Array = condition * np.uint32(flag)
    return flags


def resampled(start: Array, end: Array) -> Array:
    """The flags for rows that reach into more than one quarter hour."""
    is_spread = start // QUARTER != (end - 1) // QUARTER
    flags = flag_where(is_spread, Flag.RESAMPLED)
    return flags | flag_where(end - start > COARSE_LENGTH, Flag.COARSE) if is_spread.any() else flags


def sum_into_quarters(spans: Spans, window: Window) -> Quarters:
    """Cut sorted, disjoint spans at each quarter hour, and add up the pieces that share one."""
    start, end = np.maximum(spans.start, window.start), np.minimum(spans.end, window.end)
    if not (is_inside := end > start).all():
        spans, start, end = spans[is_inside], start[is_inside], end[is_inside]
    slot = start // QUARTER
    reach = (end - 1) // QUARTER - slot + 1
    if (reach > 1).any():
        source, nth = repeat_rows(reach)
        spans, slot = spans[source], slot[source] + nth
        start, end = np.maximum(start[source], slot * QUARTER), np.minimum(end[source], (slot + 1) * QUARTER)

    observed = (end - start) * (1.0 if spans.observed_share is None else spans.observed_share)
    quarter = _Groups(begins_group(spans.device, slot), observed)
    coverage = quarter.sum(observed) / QUARTER
    coverage[coverage > 1 - 1e-12] = 1
    method = quarter.most(spans.method)
    if spans.is_on is not None:  # no rule is used while a unit is off
        weakest_used = quarter.most(spans.method * spans.is_on)
        method = np.where(weakest_used > 0, weakest_used, method)

    def energy(kw: Array | None) -> Array | None:
        return None if kw is None else quarter.sum(kw * observed) / HOUR

    return Quarters(
        device=quarter.first(spans.device),
        start=quarter.first(slot) * QUARTER,
        coverage=coverage,
        kwh=quarter.sum(spans.kw * observed) / HOUR,
        flags=quarter.reduce(np.bitwise_or, spans.flags) | flag_where(coverage < 1, Flag.PARTIAL),
        method=method,
        runtime_minutes=None if spans.running_share is None else quarter.sum(spans.running_share * observed) / MINUTE,
        is_beyond=None
        if spans.is_beyond is None
        else quarter.reduce(np.logical_and, spans.is_beyond) & (coverage == 1),
        indoor_temp_f=quarter.mean(spans.indoor_temp_f),
        outdoor_temp_f=quarter.mean(spans.outdoor_temp_f),
        setpoint_f=quarter.mean(spans.setpoint_f),
        heating_kwh=energy(spans.heating_kw),
        heats=None if spans.heats is None else quarter.reduce(np.logical_or, spans.heats),
        doubtful_kwh=energy(spans.doubtful_kw),
        possible_kwh=energy(spans.possible_kw),
    )


class _Groups:
    """Reductions over consecutive pieces. Most groups have one piece, so only the others are worked on."""

    def __init__(self, begins: Array, weight: Array) -> None:
        self._firsts = None if begins.all() else np.flatnonzero(begins)
        is_shared = ~(begins & np.append(begins[1:], True))
        self._pieces = np.flatnonzero(is_shared)
        self._starts = np.flatnonzero(begins[self._pieces])  # among the pieces that share a group
        self._groups = np.flatnonzero(self.first(is_shared))
        self._weight = weight[self._pieces]

    def first(self, values: Array) -> Array:
        return values if self._firsts is None else values.take(self._firsts)

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        reduced = self.first(values)
        if len(self._groups):
            reduced[self._groups] = operation.reduceat(values.take(self._pieces), self._starts)
        return reduced

    def sum(self, values: Array) -> Array:
        return self.reduce(np.add, values)

    def most(self, values: Array) -> Array:
        return self.reduce(np.maximum, values)

    def mean(self, values: Array | None) -> Array | None:
        if values is None or not len(self._groups):
            return values
        means, shared = self.first(values), values.take(self._pieces)
        weight = self._weight * ~np.isnan(shared)
        with np.errstate(invalid="ignore"):
            total = np.add.reduceat(np.nan_to_num(shared) * weight, self._starts)
            means[self._groups] = total / np.add.reduceat(weight, self._starts)
        return means
