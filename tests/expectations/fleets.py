"""Simulated fleets with thermal mass and weather fronts, and a quick way to put them through the gate.

The gate's benchmark uses these too. Arrays are (device, quarter hour of the wall clock), with 96 for each day.
"""

import copy
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pyarrow as pa

from quarterhour.conversion import feed as feeds
from quarterhour.conversion.devices.roster import STATED_COLUMNS
from quarterhour.conversion.spans import Quarters
from quarterhour.expectations.in_memory import judge_in_memory
from quarterhour.expectations.profiles.devices import profile_devices
from quarterhour.expectations.validator import Validator
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.schemas.clock import HOUR, QUARTER, clock_hour_of_slots, day_window
from quarterhour.schemas.enrollment import Event, Reference
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Flag
from tests.helpers import ZONE

FIRST = date(2021, 6, 7)  # a Monday
HOURS = np.arange(96) / 4
LONG_AFTERWARDS = 1 << 41  # milliseconds since 1970, in the year 2039, so that every simulated day is due


@dataclass(frozen=True, eq=False)
class Feed:
    kind: str
    load: np.ndarray  # the share of the time running, or kW; NaN where nothing was sent
    indoor_f: np.ndarray | None = None
    outdoor_f: np.ndarray | None = None
    uncalled: Callable | None = None  # gives the load and the rooms as they would be without events
    is_heating: np.ndarray | None = None
    has_station: bool = False  # `outdoor_f` is a weather station's, so a fault in the feed does not move it


@dataclass(frozen=True)
class World:
    feeds: dict
    events: tuple = ()
    first: date = FIRST
    zone: str = ZONE

    def alone(self, name, temperatures):
        feed = self.feeds[name]
        return replace(self, feeds={name: feed if temperatures else replace(feed, outdoor_f=None)})

    def part(self, first, end):
        """Some of the days."""

        def cut(feed):
            arrays = {name: value for name, value in vars(feed).items() if isinstance(value, np.ndarray)}
            return replace(feed, **{name: value[..., 96 * first : 96 * end] for name, value in arrays.items()})

        return replace(self, feeds={name: cut(feed) for name, feed in self.feeds.items()}, first=self.day(first))

    def day(self, number):
        return self.first + timedelta(days=number)


def weather(rng, days, cooling_a_day=0.0):
    """Warm spells, cold fronts that come at any hour, clouds, and afternoon thunderstorms."""
    swing, highs = 0, []
    for day in range(days + 1):
        swing = 0.7 * swing + rng.normal(0, 3)
        highs.append(78 + swing - cooling_a_day * day)
    time = np.arange(days * 96) / 96
    air = np.interp(time, np.arange(days + 1), highs)
    air += np.repeat(rng.uniform(5, 11, days), 96) * np.cos((np.tile(HOURS, days) - 15.5) / 24 * 2 * np.pi)
    for start in rng.uniform(0, days, days // 12):
        air -= rng.uniform(10, 18) * np.interp(time - start, [0, 0.15, 1.2, 3], [0, 1, 1, 0])
    for start in rng.choice(days, days // 8) + rng.uniform(0.5, 0.72, days // 8):
        air -= rng.uniform(9, 16) * np.interp(time - start, [0, 0.02, 0.15, 0.4], [0, 1, 0.8, 0])
    return air


def cooling(rng, air, devices, called, is_on=True, lag_hours=(4, 9), strength=(4, 7)):
    """Rooms drift towards the air, and units hold them at a setpoint. An event pre-cools, and then sets back."""
    lag, power = rng.uniform(*lag_hours, devices), rng.uniform(*strength, devices)
    setpoint = rng.integers(70, 79, (devices, 1)) + 4 * called - 2 * (np.roll(called, -4) & ~called)
    gains, is_on = rng.normal(0.5, 0.7, setpoint.shape), np.broadcast_to(is_on, setpoint.shape)
    load, indoor, room = np.zeros(setpoint.shape), np.zeros(setpoint.shape), setpoint[:, 0].astype(float)
    for slot, outside in enumerate(air):
        room = np.maximum(room + ((outside - room) / lag + gains[:, slot]) / 4, 66)
        load[:, slot] = is_on[:, slot] * np.clip((room - setpoint[:, slot]) * 4 / power, 0, 1).round(3)
        indoor[:, slot] = room = room - load[:, slot] * power / 4
    return load, indoor


def water_heaters(rng, days, devices, called):
    hour, is_weekend = np.tile(HOURS, days), np.repeat(np.arange(days) % 7 >= 5, 96)
    rate = 0.006 + 0.1 * np.exp(-0.5 * (hour - 6.5 - 2 * is_weekend) ** 2) + 0.05 * np.exp(-((hour - 19) ** 2) / 8)
    draws = (rng.random((devices, len(hour))) < rate * rng.uniform(0.3, 1.7, (devices, 1))) * rng.uniform(
        0.2, 0.8, (devices, len(hour))
    )
    kw, owed = np.zeros(draws.shape), np.zeros(devices)
    for slot in range(len(hour)):
        owed += draws[:, slot]
        kw[:, slot] = 0 if called[slot] else np.minimum(4 * owed, 0.48).round(3)
        owed = np.maximum(owed - kw[:, slot] / 4 - 0.001, 0)
    return Feed("hpwh", kw)


def simulate(seed, days=42, cooling_a_day=0.0, warming_f=0.0):
    """Ten feeds. Among the good data: shops, a fleet that triples, undersized units, and a broken one in each.

    `warming_f` is added to the air. It is a number, or has one for each quarter hour.
    """
    rng = np.random.default_rng(seed)
    air = weather(rng, days, cooling_a_day) + warming_f
    highs = air.reshape(days, 96).max(axis=1) * (np.arange(days) % 7 < 5)
    event_days = sorted(np.argsort(-highs)[: days // 7].tolist())
    hour, day = np.tile(HOURS, days), np.repeat(np.arange(days), 96)
    called = np.isin(day, event_days) & (hour >= 16) & (hour < 19)
    is_open = (day % 7 < 5) & (hour >= 8) & (hour < 18) & (day != 28)  # closed on July 5, open on Labor Day

    def homes(devices, kind="thermostat", **options):
        same = copy.deepcopy(rng)
        load, indoor = cooling(rng, air, devices, called, **options)
        load[0, rng.integers(days * 96) :] = 0
        return Feed(
            kind,
            load,
            indoor,
            air + rng.normal(0, 1),
            cache(lambda: cooling(same, air, devices, called & False, **options)),
        )

    in_use = np.repeat(rng.uniform(9, 17, (60, days)) + 24 * (rng.random((60, days)) < 0.2), 96, axis=1) <= hour
    feeds = {
        "homes": homes(60),
        "growing": homes(90),
        "undersized": homes(40, strength=(2, 3.5)),
        "shops": homes(30, is_on=is_open),
        "room units": homes(60, "window_ac", is_on=in_use, lag_hours=(2, 4), strength=(6, 10)),
        "heaters": water_heaters(rng, days, 80, called),
        "other heaters": water_heaters(rng, days, 40, called),
    }
    feeds["growing"].load[30:, : 96 * rng.integers(8, days - 8)] = np.nan
    for name, devices in (("meters", 60), ("other meters", 40), ("few meters", 20)):
        base = 0.35 + 0.3 * np.exp(-((hour - 7.5) ** 2) / 3) + 0.6 * np.exp(-((hour - 19) ** 2) / 8)
        other = rng.lognormal(0, 0.4, (devices, 1)) * base * rng.gamma(4, 1 / 4, (devices, len(hour)))
        feeds[name] = Feed("meter", (other + 2.1 * homes(devices).load).round(3))
    midnights = (day_window(FIRST + timedelta(days=n), ZONE).start for n in event_days)
    return World(feeds, tuple(Event(midnight + 16 * HOUR, midnight + 19 * HOUR) for midnight in midnights))


class QuickValidator(Validator):
    """Applies the bounds with NumPy, which halves the time of a test that is about the rules.

    `test_great_expectations_and_the_quick_validator_give_the_same_verdicts` shows that this changes no verdict.
    """

    def _find_failing_rows(self, _name, table, bounds, thresholds):
        def failing_rows(bound):
            is_judged = (table.device_type == bound.device_type).to_numpy() if bound.device_type else True
            return np.flatnonzero(is_judged & bound.fails(table[bound.measure].to_numpy(float), thresholds))

        return [failing_rows(bound) for _, bound in bounds]


def judge_quickly(world, *waivers, **options):
    return judge(world, *waivers, validator=QuickValidator(), **options)


def judge(world, *waivers, days=None, validator=None, **thresholds):
    """The gate's verdicts on a world, or on its first `days`. The devices are not enrolled, which is not reported."""
    sources = [
        Source(
            name=name,
            connector="energy" if feed.kind in ("hpwh", "meter") else "runtime",
            manufacturer=name,
            device_type=feed.kind,
        )
        for name, feed in world.feeds.items()
    ]
    program = Program(name="Simulated", timezone=world.zone, sources=sources, waivers=waivers, thresholds=thresholds)
    reference = Reference(events=world.events)
    context = context_of(program, reference, [])
    profiles = [profile for source in sources for profile in _profiles(world, source, context)[:days]]
    _, verdicts = judge_in_memory(profiles, context, reference, [], LONG_AFTERWARDS, validator)
    return [verdict for verdict in verdicts if verdict.check not in ("not_enrolled", "unknown_model")]


_PROFILED = weakref.WeakKeyDictionary()


def _profiles(world, source, context):
    feed = world.feeds[source.name]
    if feed not in _PROFILED:
        _PROFILED[feed] = list(_profile(feed, world, source, context))
    return _PROFILED[feed]


def _profile(feed, world, source, context):
    ids = pa.array([f"{source.name}-{n:04}" for n in range(len(feed.load))])
    stated = pa.table([ids, *[pa.nulls(len(ids), pa.string())] * 2], names=STATED_COLUMNS)
    devices = context.roster.describe(stated, feeds.Feed.of(source), world.first)
    is_timed = source.connector == "runtime"
    for day in range(feed.load.shape[1] // 96):
        hours = clock_hour_of_slots(world.day(day), world.zone)
        columns = 96 * day + 4 * hours + np.arange(len(hours)) % 4
        device, slot = np.nonzero(~np.isnan(feed.load[:, columns]))
        midnight, at = day_window(world.day(day), world.zone).start, columns[slot]
        load, zeros = feed.load[device, at], np.zeros(len(device), np.uint32)
        kwh = load / 4 * (devices["rated_kw"][0].as_py() or 1)
        quarters = Quarters(
            device=device,
            start=midnight + slot * QUARTER,
            coverage=np.ones(len(device)),
            kwh=kwh,
            heating_kwh=None if feed.is_heating is None else kwh * feed.is_heating[device, at],
            flags=zeros | np.uint32(Flag.STATION_TEMPERATURE if feed.has_station else 0),
            method=zeros,
            runtime_minutes=15 * load if is_timed else None,
            is_beyond_setpoint=None,
            indoor_temp_f=None if feed.indoor_f is None else feed.indoor_f[device, at],
            outdoor_temp_f=None if feed.outdoor_f is None else feed.outdoor_f[at],
            setpoint_f=None,
        )
        if len(device):
            yield world.day(day), profile_devices(devices, quarters, midnight)


def held_cells(world, name, verdicts):
    """For each device and quarter hour of one feed, True if some verdict holds it."""
    is_held = np.zeros(world.feeds[name].load.shape, bool)
    for verdict in verdicts:
        if verdict.intervals_held and verdict.source == name:
            day, midnight = (verdict.first_day - world.first).days, day_window(verdict.first_day, world.zone).start
            slots = (np.array(verdict.held_starts) - midnight) // QUARTER if verdict.held_starts else np.arange(96)
            hours = clock_hour_of_slots(verdict.first_day, world.zone)
            columns = 4 * hours[slots] + slots % 4 if verdict.held_starts else slots
            devices = [int(device_id[-4:]) for device_id in verdict.device_ids.to_pylist()]
            is_held[np.ix_(devices, 96 * day + columns)] = True
    return is_held
