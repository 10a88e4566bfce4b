"""Simulated weather, rooms, water heaters and homes, in steps of five minutes. Arrays are (device, step)."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.random import Generator

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MINUTE, day_window

ZONE = "America/New_York"
FIRST_DAY, DAYS = date(2021, 7, 6), 42
EVENT_DAYS = (date(2021, 7, 22), date(2021, 7, 27), date(2021, 8, 6), date(2021, 8, 12))
EVENT_HOURS = (16, 19)
STEP, STEPS_A_DAY = 5 * MINUTE, 288

TIMES = day_window(FIRST_DAY, ZONE).start + STEP * np.arange(DAYS * STEPS_A_DAY)
DAY_OF_STEP, HOUR_OF_STEP = np.arange(len(TIMES)) // STEPS_A_DAY, np.arange(len(TIMES)) % STEPS_A_DAY / 12
IS_EVENT_DAY = np.isin(DAY_OF_STEP, [(day - FIRST_DAY).days for day in EVENT_DAYS])
IS_EVENT = IS_EVENT_DAY & (EVENT_HOURS[0] <= HOUR_OF_STEP) & (EVENT_HOURS[1] > HOUR_OF_STEP)
IS_PRECOOLING = IS_EVENT_DAY & (EVENT_HOURS[0] - 1 <= HOUR_OF_STEP) & (EVENT_HOURS[0] > HOUR_OF_STEP)


@dataclass(frozen=True)
class Rooms:
    indoor_f: Array
    setpoint_f: Array
    running: Array  # the share of each step
    is_on: Array


def day_at(step: int) -> date:
    return FIRST_DAY + timedelta(days=step // STEPS_A_DAY)


def weather(random: Generator) -> Array:
    """Outdoor F. Warm spells come and go, and events are called on hot days."""
    highs = 86 + 3 * np.sin(np.arange(DAYS) / 2.3) + random.normal(0, 1.5, DAYS)
    highs[[(day - FIRST_DAY).days for day in EVENT_DAYS]] = random.uniform(91, 94, len(EVENT_DAYS))
    high = np.interp(
        DAY_OF_STEP + HOUR_OF_STEP / 24, np.repeat(np.arange(DAYS), 2) + np.tile([0.3, 0.9], DAYS), np.repeat(highs, 2)
    )
    outdoor: Array = high - 8 * (1 - np.cos((HOUR_OF_STEP - 15.5) / 24 * 2 * np.pi))
    return outdoor


def central_cooling(seed: int, outdoor_f: Array, is_dispatched: Array) -> Rooms:
    """Thermostats pre-cool by 2 F for an hour, and set back by 4 F. A seed gives the same homes, called or not."""
    random, count = np.random.default_rng(seed), len(is_dispatched)
    lag_hours, cooling_f_an_hour = random.uniform(5, 8, count), random.uniform(5.5, 7, count)
    setpoint = random.integers(71, 77, (count, 1)) + np.outer(is_dispatched, 4 * IS_EVENT - 2 * IS_PRECOOLING)
    gains = random.normal(0.5, 0.6, (count, len(TIMES)))
    indoor, running, room = np.zeros(setpoint.shape), np.zeros(setpoint.shape), setpoint[:, 0].astype(float)
    for step, outside in enumerate(outdoor_f):
        drifted = room + ((outside - room) / lag_hours + gains[:, step]) / 12
        seconds = np.round(300 * np.clip((drifted - setpoint[:, step]) * 12 / cooling_f_an_hour, 0, 1))
        running[:, step] = seconds / 300
        indoor[:, step] = room = drifted - running[:, step] * cooling_f_an_hour / 12
    return Rooms(indoor, setpoint, running, np.ones(setpoint.shape, bool))


def window_cooling(seed: int, outdoor_f: Array, is_dispatched: Array) -> Rooms:
    """People switch a unit on for part of most days. It runs while its display shows more than the target."""
    random, count = np.random.default_rng(seed), len(is_dispatched)
    first = random.uniform(9, 15, (count, DAYS)) + 24 * (random.random((count, DAYS)) < 0.15)
    is_on = (first[:, DAY_OF_STEP] <= HOUR_OF_STEP) & (
        random.uniform(20, 24, (count, DAYS))[:, DAY_OF_STEP] > HOUR_OF_STEP
    )
    target = random.integers(70, 75, (count, 1)) + np.outer(is_dispatched, 4 * IS_EVENT)
    lag_hours, room = random.uniform(2.5, 4, count), np.full(count, 75.0)
    shown, running = np.zeros(target.shape), np.zeros(target.shape)
    for step, outside in enumerate(outdoor_f):
        shown[:, step] = np.round(room)
        running[:, step] = is_on[:, step] & (shown[:, step] > target[:, step])
        room = room + ((outside - room) / lag_hours + 0.5 - 9 * running[:, step]) / 12
    return Rooms(shown, target, running, is_on)


def water_heating(seed: int, is_dispatched: Array) -> Array:
    """kW. Showers peak in the morning and dishes in the evening, and an event puts the recovery off."""
    random, count = np.random.default_rng(seed), len(is_dispatched)
    chance = 0.003 + 0.05 * _bump(6.5, 1) + 0.02 * _bump(18, 2)
    draws_kwh = (random.random((count, len(TIMES))) < chance) * random.uniform(0.3, 0.8, (count, len(TIMES)))
    kw, owed = np.zeros(draws_kwh.shape), np.zeros(count)
    for step in range(len(TIMES)):
        owed += draws_kwh[:, step]
        kw[:, step] = 0.48 * ((owed > 0) & ~(is_dispatched & IS_EVENT[step]))
        owed -= kw[:, step] / 12
    return kw


def other_load(random: Generator, count: int) -> Array:
    """kW of everything in a home but its cooling."""
    shape = 0.35 + 0.3 * _bump(7.5, 1.2) + 0.6 * _bump(19, 2)
    return random.uniform(0.7, 1.3, (count, 1)) * shape * random.gamma(6, 1 / 6, (count, len(TIMES)))


def quarters(values: Array) -> Array:
    """The mean of each three steps."""
    means: Array = values.reshape(*values.shape[:-1], -1, 3).mean(axis=-1)
    return means


def _bump(hour: float, width: float) -> Array:
    bump: Array = np.exp(-0.5 * ((HOUR_OF_STEP - hour) / width) ** 2)
    return bump
