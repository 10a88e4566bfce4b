from dataclasses import replace

import numpy as np
import pytest

from quarterhour.expectations.history.context import DaySummary
from quarterhour.expectations.rules.zeros.dead_device import count_idle_days
from quarterhour.expectations.rules.zeros.implausible_shed import Aftermath, is_implausible
from quarterhour.expectations.rules.zeros.rebound import measure_rebound
from quarterhour.expectations.rules.zeros.zero_day import IdleFleet, find_proof
from quarterhour.expectations.rules.zeros.zero_devices import could_be_mild, find_idle_devices
from quarterhour.expectations.rules.zeros.zero_hours import find_zero_stretches
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import DeviceType

NAN = np.nan


@pytest.mark.parametrize(
    ("kind", "warm_rooms", "outdoor_f", "peers_running", "proof"),
    [
        ("thermostat", 4, 78, NAN, "rooms stayed beyond their setpoints"),
        ("thermostat", 3, 78, NAN, None),
        ("thermostat", 9, 65, NAN, None),  # on a mild day it takes half of the rooms
        ("thermostat", 0, 91, NAN, "it reached 91 F outdoors"),
        ("thermostat", 0, NAN, 0.6, "other manufacturers' devices ran"),
        ("thermostat", 0, NAN, NAN, None),
        ("hpwh", 0, NAN, NAN, "water heaters draw power every day"),
    ],
)
def test_a_day_of_zeros_in_twenty_devices_needs_proof(kind, warm_rooms, outdoor_f, peers_running, proof):
    fleet = IdleFleet(DeviceType(kind), 20, 24, 10, False, DaySummary(warm_rooms, outdoor_f, peers_running, 0))
    assert find_proof(fleet, Thresholds()) == proof


@pytest.mark.parametrize(("has_heated", "proof"), [(True, "it reached only 20 F outdoors"), (False, None)])
def test_a_cold_day_disproves_the_zeros_of_a_fleet_that_has_heated(has_heated, proof):
    fleet = IdleFleet(DeviceType.THERMOSTAT, 20, 24, 10, True, DaySummary(0, 20, NAN, 0), has_heated)
    assert find_proof(fleet, Thresholds()) == proof


def test_a_night_of_zeros_proves_nothing_about_cooling():
    night = IdleFleet(DeviceType.THERMOSTAT, 20, 6, 0, True, DaySummary(0, 95, 1, 0))
    assert find_proof(night, Thresholds()) is None


def hours_at_zero(devices, usual_share, least_usual_share=0):
    """The fleet is at zero from 10:00 to 14:00."""
    ran = np.full(96, devices)
    ran[40:56] = 0
    found = find_zero_stretches(np.full(96, devices), ran, np.broadcast_to(usual_share, 96), least_usual_share)
    return [(stretch.slots, stretch.hours) for stretch in found]


def test_hours_of_zeros_count_once_twenty_running_hours_are_missing():
    assert hours_at_zero(10, 0.5) == [(range(40, 56), 4)]
    assert hours_at_zero(9, 0.5) == []


def test_only_the_hours_in_which_many_usually_run_are_counted():
    assert hours_at_zero(100, np.where(np.arange(96) < 48, 0.1, 0.9), 1 / 3) == [(range(40, 56), 2)]


def test_devices_that_always_ran_are_beyond_chance_from_ten_on():
    always = np.ones((5, 40))
    ten = find_idle_devices(always, np.arange(40) < 10, must_always_run=True)
    assert ten.devices.sum() == 10
    assert ten.excess_share == 0.25
    assert ten.is_beyond_chance
    assert not find_idle_devices(always, np.arange(40) < 9, must_always_run=True).is_beyond_chance


def test_devices_that_often_rest_are_not_beyond_chance():
    ran = (np.arange(8)[:, None] + np.arange(40)) % 4 > 0  # each rests on one day in four
    assert not find_idle_devices(ran.astype(float), np.arange(40) < 11, must_always_run=False).is_beyond_chance


@pytest.mark.parametrize(
    ("stopped", "level", "is_mild"), [(slice(10, 20), 1, False), (slice(10, 20), 0.5, True), (slice(5), 1, True)]
)
def test_mild_weather_slows_the_other_devices_or_stops_the_least_used(stopped, level, is_mild):
    usual = np.linspace(0.1, 0.9, 20)[:, None] * np.ones(24)
    today = level * usual
    today[stopped] = 0
    assert could_be_mild(np.array([usual] * 3), today, follows_weather=True) is is_mild


FLAT_AND_HOT = Aftermath(indoor_f=74, outdoor_f=92, warming_f=0.1, rebound_ratio=1)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, True),
        ({"warming_f": 2}, False),
        ({"rebound_ratio": 1.5}, False),
        ({"outdoor_f": 75}, False),
        ({"outdoor_f": NAN}, True),
        ({"outdoor_f": NAN, "rebound_ratio": 0.1}, False),
        ({"warming_f": NAN, "rebound_ratio": NAN}, False),
    ],
)
def test_an_event_of_zeros_is_real_if_anything_shows_it(changes, expected):
    assert is_implausible(DeviceType.THERMOSTAT, replace(FLAT_AND_HOT, **changes), least_warming_f=0.75) is expected


def test_a_rebound_is_measured_against_the_usual_load_at_todays_level():
    usual, today = np.full(24, 0.2), np.full(24, 0.4)
    today[16:19], today[19] = 0, 0.6
    assert measure_rebound(today, usual, 16, 18, follows_weather=True) == pytest.approx(1.5)
    assert measure_rebound(today, usual, 16, 18, follows_weather=False) == pytest.approx(3)


@pytest.mark.parametrize(("should_run", "expected"), [(True, [1, 5, NAN, NAN]), (False, [0, 4, NAN, NAN])])
def test_idle_days_are_counted_for_devices_that_used_to_run(should_run, expected):
    before, ran_last_time, runs = np.array([NAN, 4, 4, NAN]), np.arange(4) == 0, np.arange(4) == 2
    np.testing.assert_array_equal(count_idle_days(before, ran_last_time, runs, should_run), expected)
