"""One fleet's day beside all that it can be compared with: its own passed days, its peers, and the weather."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from quarterhour.expectations.memory.event_times import EventTimes
from quarterhour.expectations.memory.fleet import BLANK, SAMPLE, Fleet, Fleets, column_means
from quarterhour.expectations.memory.past import FleetNotes, Notes, Past
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.schemas.arrays import Array, to_numpy
from quarterhour.schemas.calendar import federal_holidays, is_weekend
from quarterhour.schemas.findings import Evidence
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.program.model import Program

LEAST_DAYS = 3  # for a reference
LEAST_PEER_DEVICES = 5
SHARED_DEVICES = 0.7  # of those compared, for a day to be in the reference


@dataclass(frozen=True)
class Sign:
    """What a check has seen. It fails at a `strength` of 1: as an error if it `is_sure`, and else as a warning."""

    strength: float
    is_sure: bool
    detail: str
    size: float = 0.0  # what is remembered of a fault that lasts
    devices: Array | None = None  # which of the fleet's; None for all
    slots: Array | None = None  # which quarter hours; None for the whole day
    evidence: Evidence | None = None
    is_presumed: bool = False  # the day cannot tell, and the fault is taken to go on


@dataclass(frozen=True)
class Witness:
    """A series of the day that does not come from the fleet's loads, with the same on the reference's days."""

    name: Literal["peer", "weather", "own thermometer"]
    today: Array
    earlier: Array  # (day, hour). A day that it cannot speak for is NaN


@dataclass(frozen=True)
class Comparison:
    """The passed days, and today, as the mean of the same devices. Hours around events are filled in, or NaN today."""

    days: list[Fleet]
    curves: Array  # (day, hour)
    today: Array
    devices: int

    def of_kind(self, day: date) -> Array:
        """Which days are working days if this one is, and days off if it is not."""
        return np.array([is_day_off(fleet.day) == is_day_off(day) for fleet in self.days], bool)

    def knows_kind(self, day: date) -> bool:
        """A shop may close on any day off that has not been seen yet."""
        if not is_day_off(day):
            return bool(self.of_kind(day).sum() >= LEAST_DAYS)
        return is_weekend(day) and any(fleet.day.weekday() == day.weekday() for fleet in self.days)


def is_day_off(day: date) -> bool:
    return is_weekend(day) or day in federal_holidays(day.year)


@dataclass
class Case:
    fleet: Fleet
    profile: pa.Table  # of the day
    maker: Mapping[str, Any]  # the fleet's row of `manufacturer_days`
    fleets: Fleets  # all of today's
    notes: Notes  # as they stood before today
    past: Past
    program: Program
    events: EventTimes
    is_out: Array = field(init=False)  # the devices that an earlier check has held

    def __post_init__(self) -> None:
        self.is_out = np.zeros(len(self.fleet.ids), bool)

    @property
    def limits(self) -> Thresholds:
        return self.program.thresholds

    @cached_property
    def own(self) -> FleetNotes:
        return self.notes.fleets.get(self.fleet.key, FleetNotes())

    @property
    def is_fleet(self) -> bool:
        return len(self.fleet.ids) >= self.limits.fleet_devices

    def column(self, name: str) -> Array:
        values: Array = to_numpy(self.profile[name])[self.fleet.rows]
        return values

    def slots(self, name: str) -> Array:
        """A column of `SLOT_SETS`, as (device, quarter hour)."""
        return slot_matrix(self.profile[name].take(self.fleet.rows))

    def leave_out(self, devices: Array) -> None:
        self.is_out |= devices
        self.__dict__.pop("comparison", None)
        self.__dict__.pop("witnesses", None)

    def evidence(self, expected: Array, observed: Array | None = None) -> Evidence:
        return Evidence.of(
            self.fleet.day, self.fleet.unit, expected, self.fleet.curve if observed is None else observed
        )

    @cached_property
    def passed(self) -> list[Fleet]:
        fleets = (self.past.fleets(day).get(self.fleet.key) for day in self.own.reference)
        return [fleet for fleet in fleets if fleet and fleet.is_rated == self.fleet.is_rated]

    @property
    def yesterday(self) -> Fleets:
        return self.past.fleets(self.fleet.day - timedelta(days=1))

    def good_on(self, earlier: Fleet, among: int | None = None) -> tuple[Array, Array]:
        """Which of today's first devices passed on an earlier day, and where they stand in it."""
        ids = self.fleet.ids[:among]
        is_there, place = earlier.find(ids, among)
        if held := self.past.notes(earlier.day).fleets[earlier.key].held:
            is_there = is_there & ~np.isin(ids, np.array(held, np.uint64))
        return is_there, place

    @cached_property
    def comparison(self) -> Comparison | None:
        """No one device weighs more than the median one, or a large building would speak for all."""
        fleet, days = self.fleet, self.passed
        if len(days) < LEAST_DAYS:
            return None
        is_there, places = map(np.array, zip(*(self.good_on(day, SAMPLE) for day in days), strict=True))
        for first in range(len(days) - LEAST_DAYS + 1):  # a fleet that has changed has a shorter history
            is_compared = (is_there[first:].mean(axis=0) >= SHARED_DEVICES) & ~self.is_out[:SAMPLE]
            if is_compared.sum() >= len(is_compared) / 5:
                break
        kept = np.flatnonzero(is_there[:, is_compared].sum(axis=1) >= max(1, SHARED_DEVICES * is_compared.sum()))
        if len(kept) < LEAST_DAYS:
            return None
        weight = is_compared.astype(np.float32)
        if not fleet.is_rated:
            sizes = column_means(
                np.array([np.where(is_there[k], np.abs(days[k].loads).sum(axis=1)[places[k]], np.nan) for k in kept])
            )
            usual = np.nanmedian(sizes[is_compared])
            weight *= usual / np.fmax(sizes, usual) if usual > 0 else 1
        curves = []
        for k in kept.tolist():
            theirs = np.zeros(len(days[k].loads), np.float32)
            theirs[places[k][is_there[k]]] = weight[is_there[k]]
            curves.append(self._mean(days[k], theirs))
        return Comparison(
            [days[k] for k in kept], _filled(np.array(curves)), self._mean(fleet, weight), int(is_compared.sum())
        )

    def _mean(self, fleet: Fleet, weight: Array) -> Array:
        mean = np.where(np.isnan(fleet.curve), np.nan, weight @ fleet.loads / weight.sum())
        return self.events.blanked(fleet.day, mean.astype(np.float64))

    @cached_property
    def peers(self) -> list[Fleet]:
        """The other fleets that answer to the same things, and have no fault standing."""
        kind = self.fleet.device_type
        return [
            other
            for key, other in self.fleets.items()
            if other is not self.fleet and (other.device_type is kind or (kind.cools and other.device_type.cools))
            if len(other.ids) >= LEAST_PEER_DEVICES and not self.notes.fleets.get(key, FleetNotes()).standing
        ]

    def outdoor_f(self, fleets: Fleets, own: bool) -> Array:
        return fleets.outdoor_f(self.fleet.key, own)

    def mean_outdoor_f(self, day: date, own: bool) -> float:
        degrees = self.outdoor_f(self.past.fleets(day), own)
        known = degrees[~np.isnan(degrees)]
        return float(known.sum(dtype=np.float64)) / len(known) if len(known) else np.nan

    @cached_property
    def witnesses(self) -> list[Witness]:
        assert self.comparison
        days = [fleet.day for fleet in self.comparison.days]
        witnesses = []
        for peer in self.peers:
            earlier = np.array([self._as_passed(day, peer.key) for day in days])
            witnesses.append(Witness("peer", self.events.blanked(peer.day, peer.curve), _filled(earlier)))
        for name, own in (("weather", False), ("own thermometer", True)):
            if not np.isnan(today := self.outdoor_f(self.fleets, own)).all():
                earlier = np.array([self.outdoor_f(self.past.fleets(day), own) for day in days])
                witnesses.append(Witness(name, today, _filled(earlier)))  # type: ignore[arg-type]
                break
        return [one for one in witnesses if (~np.isnan(one.earlier).all(axis=1)).sum() >= LEAST_DAYS]

    def _as_passed(self, day: date, key: str) -> Array:
        notes = self.past.notes(day).fleets.get(key)
        is_good = notes and notes.reference[-1:] == [day] and not notes.held
        return self.events.blanked(day, self.past.fleets(day)[key].curve) if is_good else BLANK


def _filled(curves: Array) -> Array:
    """Each day's missing hours, from the shape of the others. A day that lacks most hours is left blank."""
    is_blank, shape = np.isnan(curves), column_means(curves)
    if not is_blank.any():
        return curves
    own, usual = np.nansum(curves, axis=1), ~is_blank @ np.nan_to_num(shape)
    scale = np.divide(own, usual, out=np.ones(len(own)), where=usual > 0)
    is_thin = 2 * (~is_blank).sum(axis=1) < max(1, (~np.isnan(shape)).sum())
    return np.where(is_thin[:, None], np.nan, np.where(is_blank, scale[:, None] * shape, curves))
