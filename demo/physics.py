"""Simple models of the weather, of cooled rooms, and of what else a home draws. Arrays are (device, step).

The numbers are made up, to give plausible loads. A pair of numbers is the range from which each device's own value is
drawn. The order of the random draws decides every generated file, so a new draw belongs after the existing ones.

A model that takes a `seed` gives the same homes whether they are dispatched or not. Running it both ways gives the true
load shed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from quarterhour.demo.timeline import (
    DAY_COUNT,
    DAY_OF_STEP,
    EVENT_DAYS,
    HOUR_OF_STEP,
    IS_EVENT,
    IS_EVENT_DAY,
    IS_PRECOOLING,
    SECONDS_PER_STEP,
    STEP_COUNT,
    STEPS_PER_HOUR,
    index_of_day,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY

EVENT_SETBACK_F = 4  # an event raises the target of thermostats and window ACs by this much
PRECOOLING_F = 2  # thermostats lower their target by this much in the hour before an event


@dataclass(frozen=True)
class Rooms:
    """The state of some cooled rooms, and of their air conditioners."""

    indoor_f: Array
    setpoint_f: Array
    running_share: Array  # of each step, from 0 to 1
    is_on: Array


def simulate_outdoor_f(random: Generator) -> Array:
    """The outdoor temperature at each step. Warm spells come and go, and events fall on hot days."""
    usual_high_f, daily_noise_f, event_day_high_f = 86, 1.5, (91, 94)
    warm_spell_f, warm_spell_days_per_radian = 3, 2.3  # a spell comes about every two weeks
    half_daily_range_f, hottest_hour = 8, 15.5
    steady_part_of_day = [0.3, 0.9]  # in the rest of the day, through the night, one day's high blends into the next

    days = np.arange(DAY_COUNT)
    warm_spells_f = warm_spell_f * np.sin(days / warm_spell_days_per_radian)
    high_by_day = usual_high_f + warm_spells_f + random.normal(0, daily_noise_f, DAY_COUNT)
    high_by_day[[index_of_day(day) for day in EVENT_DAYS]] = random.uniform(*event_day_high_f, len(EVENT_DAYS))
    high_by_step = np.interp(
        DAY_OF_STEP + HOUR_OF_STEP / HOURS_PER_DAY,
        np.repeat(days, 2) + np.tile(steady_part_of_day, DAY_COUNT),
        np.repeat(high_by_day, 2),
    )
    angle_from_hottest_hour = (HOUR_OF_STEP - hottest_hour) / HOURS_PER_DAY * 2 * np.pi
    outdoor_f: Array = high_by_step - half_daily_range_f * (1 - np.cos(angle_from_hottest_hour))
    return outdoor_f


def simulate_central_cooling(seed: int, outdoor_f: Array, is_dispatched: Array) -> Rooms:
    """Each home drifts towards the outdoor temperature, and its AC runs just long enough to hold the setpoint."""
    random, count = np.random.default_rng(seed), len(is_dispatched)
    time_constant_hours = random.uniform(5, 8, count)
    cooling_f_per_hour = random.uniform(5.5, 7, count)
    usual_setpoint_f = random.integers(71, 77, (count, 1))
    indoor_gains_f_per_hour = random.normal(loc=0.5, scale=0.6, size=(count, STEP_COUNT))

    setpoint_f = usual_setpoint_f + np.outer(is_dispatched, EVENT_SETBACK_F * IS_EVENT - PRECOOLING_F * IS_PRECOOLING)
    indoor_f, running_share = np.zeros(setpoint_f.shape), np.zeros(setpoint_f.shape)
    room_f = setpoint_f[:, 0].astype(float)
    for step, outside_f in enumerate(outdoor_f):
        warming_f_per_hour = (outside_f - room_f) / time_constant_hours + indoor_gains_f_per_hour[:, step]
        uncooled_f = room_f + warming_f_per_hour / STEPS_PER_HOUR
        needed_share = np.clip((uncooled_f - setpoint_f[:, step]) * STEPS_PER_HOUR / cooling_f_per_hour, 0, 1)
        running_share[:, step] = np.round(SECONDS_PER_STEP * needed_share) / SECONDS_PER_STEP  # in whole seconds
        room_f = uncooled_f - running_share[:, step] * cooling_f_per_hour / STEPS_PER_HOUR
        indoor_f[:, step] = room_f
    return Rooms(indoor_f, setpoint_f, running_share, is_on=np.ones(setpoint_f.shape, bool))


def simulate_window_cooling(seed: int, outdoor_f: Array, is_dispatched: Array) -> Rooms:
    """People switch a unit on for part of most days. It then runs while its display shows more than its target."""
    unused_day_chance, first_room_f, indoor_gains_f_per_hour, cooling_f_per_hour = 0.15, 75.0, 0.5, 9
    random, count = np.random.default_rng(seed), len(is_dispatched)
    switch_on_hour = random.uniform(9, 15, (count, DAY_COUNT))
    is_used = random.random((count, DAY_COUNT)) >= unused_day_chance
    switch_off_hour = random.uniform(20, 24, (count, DAY_COUNT))
    usual_target_f = random.integers(70, 75, (count, 1))
    time_constant_hours = random.uniform(2.5, 4, count)

    is_in_hours = (switch_on_hour[:, DAY_OF_STEP] <= HOUR_OF_STEP) & (switch_off_hour[:, DAY_OF_STEP] > HOUR_OF_STEP)
    is_on = is_used[:, DAY_OF_STEP] & is_in_hours
    target_f = usual_target_f + np.outer(is_dispatched, EVENT_SETBACK_F * IS_EVENT)
    displayed_f, running_share = np.zeros(target_f.shape), np.zeros(target_f.shape)
    room_f = np.full(count, first_room_f)
    for step, outside_f in enumerate(outdoor_f):
        displayed_f[:, step] = np.round(room_f)
        running_share[:, step] = is_on[:, step] & (displayed_f[:, step] > target_f[:, step])
        warming_f_per_hour = (outside_f - room_f) / time_constant_hours + indoor_gains_f_per_hour
        room_f = room_f + (warming_f_per_hour - cooling_f_per_hour * running_share[:, step]) / STEPS_PER_HOUR
    return Rooms(displayed_f, target_f, running_share, is_on)


def simulate_water_heater_kw(seed: int, is_dispatched: Array) -> Array:
    """People use hot water, mostly in the morning and the evening. The heat pump replaces it, but not in an event."""
    heat_pump_kw = 0.48
    showers, dishes = 0.05 * _daily_peak(hour=6.5, width_hours=1), 0.02 * _daily_peak(hour=18, width_hours=2)
    chance_of_use = 0.003 + showers + dishes  # in each step
    random, count = np.random.default_rng(seed), len(is_dispatched)
    is_water_used = random.random((count, STEP_COUNT)) < chance_of_use
    kwh_of_use = random.uniform(0.3, 0.8, (count, STEP_COUNT))

    used_kwh = is_water_used * kwh_of_use
    kw, kwh_to_replace = np.zeros(used_kwh.shape), np.zeros(count)
    for step in range(STEP_COUNT):
        kwh_to_replace += used_kwh[:, step]
        is_curtailed = is_dispatched & IS_EVENT[step]
        kw[:, step] = heat_pump_kw * ((kwh_to_replace > 0) & ~is_curtailed)
        kwh_to_replace -= kw[:, step] / STEPS_PER_HOUR
    return kw


def simulate_other_household_kw(random: Generator, count: int) -> Array:
    """What each of `count` homes draws for everything but its cooling."""
    night_kw = 0.35
    morning_kw, evening_kw = 0.3 * _daily_peak(hour=7.5, width_hours=1.2), 0.6 * _daily_peak(hour=19, width_hours=2)
    size_of_home = random.uniform(0.7, 1.3, (count, 1))
    noise_around_one = random.gamma(shape=6, scale=1 / 6, size=(count, STEP_COUNT))
    return size_of_home * (night_kw + morning_kw + evening_kw) * noise_around_one


def simulate_battery_kw(rated_kw: list[int]) -> Array:
    """Batteries discharge at their rating in an event, which is negative kW, and charge again that evening."""
    charging_start_hour, charging_share_of_rating = 20, 0.8
    is_charging = IS_EVENT_DAY & (charging_start_hour <= HOUR_OF_STEP)
    return np.outer(rated_kw, charging_share_of_rating * is_charging - IS_EVENT)


def _daily_peak(hour: float, width_hours: float) -> Array:
    """For each step, a bell curve that reaches 1 at the same hour of every day."""
    curve: Array = np.exp(-0.5 * ((HOUR_OF_STEP - hour) / width_hours) ** 2)
    return curve
