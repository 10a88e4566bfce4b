"""One fleet's day, with all that a rule can compare it to: the fleet's earlier days, its peers and the weather."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa

from quarterhour.expectations.history.event_times import EventTimes
from quarterhour.expectations.history.fleet import SAMPLE_DEVICES, Fleet, FleetKey, Fleets, find_devices
from quarterhour.expectations.history.past import FleetNotes, Past
from quarterhour.expectations.history.peer_estimates import PeerEstimate, estimates_from_peers
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, PassedDay, ReferenceDays
from quarterhour.expectations.history.statistics import mean
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.schemas.arrays import Array, to_numpy
from quarterhour.schemas.calendar import federal_holidays, is_weekend
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR, clock_hour_of_slots
from quarterhour.schemas.findings import Evidence
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import DeviceType

LEAST_PEER_DEVICES = 5  # a smaller fleet says too little about the day to be a peer
LEAST_HOURS_FOR_A_DAY = 16  # of data, to judge a day's level or shape. A shift of 8 hours leaves this many


@dataclass(frozen=True)
class DaySummary:
    """What a fleet's row of the table `manufacturer_days` says, as far as the rules use it."""

    rooms_beyond_setpoint: int
    max_outdoor_f: float  # by any manufacturer's thermometers
    peer_running_share: float  # of the other manufacturers' devices of this type
    no_ambient_intervals: int


@dataclass(frozen=True)
class Today:
    """What all fleets of one day share."""

    day: date
    profile: pa.Table
    fleets: Fleets
    past: Past
    program: Program
    events: EventTimes
    contexts: dict[FleetKey, FleetContext] = field(default_factory=dict)


@dataclass
class FleetContext:
    """All that a rule is given. "The sample" is the first `SAMPLE_DEVICES` of the fleet's devices. See `Fleet`."""

    today: Today
    fleet: Fleet
    summary: DaySummary
    notes: FleetNotes  # as they stood before today
    is_over: bool  # False while the stream is still receiving the day
    # What is hidden from later rules, because an earlier rule has proven it wrong today (even if that was waived).
    is_device_hidden: Array = field(init=False)
    is_slot_hidden: Array = field(init=False)

    def __post_init__(self) -> None:
        self.is_device_hidden = np.zeros(len(self.fleet.rows), bool)
        self.is_slot_hidden = np.zeros(len(self.hour_of_slot), bool)

    def without(self, devices: Array | None = None, slots: Array | None = None) -> FleetContext:
        """A copy that hides some devices or some quarter hours from the rules that follow.

        The fleet's peers go on seeing the original, so the order in which fleets are judged does not matter.
        """
        rest = FleetContext(self.today, self.fleet, self.summary, self.notes, self.is_over)
        rest.is_device_hidden = self.is_device_hidden if devices is None else self.is_device_hidden | devices
        rest.is_slot_hidden = self.is_slot_hidden if slots is None else self.is_slot_hidden | slots
        return rest

    @property
    def thresholds(self) -> Thresholds:
        return self.today.program.thresholds

    @property
    def device_type(self) -> DeviceType:
        return self.fleet.key.device_type

    @property
    def is_large_enough(self) -> bool:
        """Whether the fleet has enough devices for a statistic over them to be proof."""
        return len(self.fleet.rows) >= self.thresholds.fleet_devices

    @property
    def has_most_hours(self) -> bool:
        return bool(self.fleet.has_hour.sum() >= LEAST_HOURS_FOR_A_DAY)

    @property
    def is_hot(self) -> bool:
        return self.summary.max_outdoor_f >= self.thresholds.zero_runtime_outdoor_f

    @property
    def is_central_cooling(self) -> bool:
        """Whether these are thermostats that report runtime, none of which heated today."""
        is_thermostat = self.device_type is DeviceType.THERMOSTAT and self.fleet.reports_runtime
        return is_thermostat and not self.fleet.is_heating.any()

    @property
    def follows_sun(self) -> bool:
        """Whether the load is heating, cooling or net of solar panels, and so keeps the sun's hours."""
        return self.device_type.cools or bool((self.fleet.curve < 0).any())

    @property
    def has_own_thermometers(self) -> bool:
        """Whether the outdoor temperatures came with the fleet's rows, and so keep its time, unlike a station's."""
        return not np.isnan(self.fleet.outdoor_f).all() and not self.column("station_temperature_intervals").any()

    # Today's data

    @cached_property
    def totals(self) -> Array:
        """The `DEVICE_TOTALS` of every device."""
        return self.fleet.read_totals()

    @property
    def peak_loads(self) -> Array:
        """Every device's highest load today, with NaN for the devices that are hidden."""
        return np.where(self.is_device_hidden, np.nan, self.totals["peak_load"])

    @cached_property
    def hour_of_slot(self) -> Array:
        return clock_hour_of_slots(self.today.day, self.today.program.timezone)

    @cached_property
    def loads(self) -> Array:
        """The sample's hourly loads, with NaN around events and wherever they are hidden."""
        loads = self.fleet.loads.copy()
        loads[self.is_device_hidden[:SAMPLE_DEVICES]] = np.nan
        loads[:, self.today.events.is_disturbed(self.today.day) | ~self.fleet.has_hour] = np.nan
        loads[:, self.hour_of_slot[self.is_slot_hidden]] = np.nan
        return loads

    @cached_property
    def devices_by_slot(self) -> tuple[Array, Array]:
        """For each quarter hour, how many devices reported, and how many of them ran."""
        rows = self.fleet.rows[~self.is_device_hidden]
        reported, ran = (self.slots(name, rows).sum(axis=0) for name in ("observed_slots", "running_slots"))
        return reported * ~self.is_slot_hidden, ran * ~self.is_slot_hidden

    @cached_property
    def slots_per_row(self) -> int:
        """How many quarter hours the feed's rows cover, up to an hour. A load can change only where a row begins."""
        changes = np.flatnonzero(self.slots("changed_slots", self.fleet.rows[:SAMPLE_DEVICES]).any(axis=0))
        return int(np.gcd.reduce([SLOTS_PER_HOUR, *changes]))

    @property
    def event_slots(self) -> list[range]:
        return self.today.events.slots(self.today.day)

    def column(self, name: str) -> Array:
        """A column of the profile, for every device."""
        values: Array = to_numpy(self.today.profile[name])[self.fleet.rows]
        return values

    def slots(self, name: str, rows: Array) -> Array:
        """A column of `SLOT_SET_COLUMNS` as (device, quarter hour), for some rows of the profile."""
        return slot_matrix(self.today.profile[name].take(rows))[:, : len(self.hour_of_slot)]

    # Earlier days

    @cached_property
    def passed_days(self) -> list[PassedDay]:
        """The days of the reference, even if they are too few to be used as one."""
        past, key, passed = self.today.past, self.fleet.key, []
        for day in self.notes.reference_days:
            earlier = past.fleets(day).get(key)
            if earlier and earlier.reports_runtime == self.fleet.reports_runtime:
                passed.append(self._as_passed(earlier, past.notes(day).of_fleet(key).held_devices))
        return passed

    @cached_property
    def reference(self) -> ReferenceDays | None:
        """The fleet's latest days that passed the gate, or None if there are too few of them."""
        if len(self.passed_days) < LEAST_REFERENCE_DAYS:
            return None
        return ReferenceDays(self.passed_days, self._as_passed(self.fleet, []), self.loads)

    @property
    def yesterday(self) -> Fleet | None:
        """The fleet's day before, whether it passed or not."""
        return self.today.past.fleets(self.today.day - timedelta(days=1)).get(self.fleet.key)

    def is_day_off(self, day: date) -> bool:
        return is_weekend(day) or day in federal_holidays(day.year) or day in self.today.program.impacts.shutdown_days

    def device_notes(self, rule_name: str) -> Array:
        """For every device, the number that a rule noted for it before today, or NaN."""
        values = np.full(len(self.totals), np.nan)
        if noted := self.notes.device_notes.get(rule_name):
            ids = np.array(sorted(noted), np.uint64)
            is_noted = np.isin(self.totals["id"], ids)
            values[is_noted] = [noted[device] for device in self.totals["id"][is_noted].tolist()]
        return values

    def was_true_on(self, earlier: Fleet | None, flag: str) -> Array:
        """For each of today's devices, a boolean of `DEVICE_TOTALS` on an earlier day. False if it was absent then."""
        if not earlier:
            return np.zeros(len(self.totals), bool)
        totals = earlier.read_totals()
        was_there, position = find_devices(self.totals["id"], totals["id"])
        return np.asarray(was_there & totals[flag][position])

    def _as_passed(self, fleet: Fleet, held_devices: list[int]) -> PassedDay:
        return PassedDay(
            fleet=fleet,
            held_ids=np.array(held_devices, np.uint64),
            is_disturbed=self.today.events.is_disturbed(fleet.day),
            is_day_off=self.is_day_off(fleet.day),
        )

    # Peers

    @property  # a cached list would make the contexts refer to each other, and keep them all in memory
    def peers(self) -> list[FleetContext]:
        """Other manufacturers' fleets of this type that have no open hold. All air conditioners count as one type."""
        own = self.device_type
        return [
            other
            for key, other in self.today.contexts.items()
            if key.manufacturer != self.fleet.key.manufacturer
            if key.device_type is own or (own.cools and key.device_type.cools)
            if len(other.fleet.rows) >= LEAST_PEER_DEVICES and not other.notes.open_holds
        ]

    @property
    def comparable_peers(self) -> list[FleetContext]:
        """The peers of exactly this type whose loads are in the same unit, and that have most of the day."""
        return [
            peer
            for peer in self.peers
            if peer.device_type is self.device_type and peer.fleet.reports_runtime == self.fleet.reports_runtime
            if peer.has_most_hours
        ]

    @cached_property
    def peer_estimates(self) -> list[PeerEstimate]:
        """How far the fleet's level is off today, by each peer that has most of the day and enough shared days."""
        if not self.reference:
            return []
        peers = [peer.reference for peer in self.peers if peer.has_most_hours and peer.reference]
        return estimates_from_peers(self.reference, peers)

    def evidence(self, expected: Array | None = None, observed: Array | None = None) -> Evidence:
        """Two curves for the report. By default they are the fleet's usual day, or else its peers' day, and today."""
        is_from_peers = expected is None and not self.reference
        if expected is None:
            peers = np.reshape([peer.fleet.curve for peer in self.comparable_peers], (-1, HOURS_PER_DAY))
            expected = self.reference.usual_curve if self.reference else mean(peers)
        observed = self.fleet.curve if observed is None else observed
        return Evidence.of(self.today.day, self.fleet.unit, expected, observed, is_from_peers)
