"""The simulated summer's days and events. Time passes in steps of five minutes, and no clock change falls in it."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import DAY, HOUR, MINUTE, QUARTER, SECOND, day_window

ZONE = "America/New_York"
FIRST_DAY = date(2021, 7, 6)
DAY_COUNT = 42
EVENT_DAYS = (date(2021, 7, 22), date(2021, 7, 27), date(2021, 8, 6), date(2021, 8, 12))
EVENT_START_HOUR, EVENT_END_HOUR = 16, 19
PRECOOLING_START_HOUR = EVENT_START_HOUR - 1

STEP_MS = 5 * MINUTE
SECONDS_PER_STEP = STEP_MS // SECOND
STEPS_PER_QUARTER = QUARTER // STEP_MS
STEPS_PER_HOUR = HOUR // STEP_MS
STEPS_PER_DAY = DAY // STEP_MS
STEP_COUNT = DAY_COUNT * STEPS_PER_DAY


def index_of_day(day: date) -> int:
    """Which day of the summer a date is. The first day is 0."""
    return (day - FIRST_DAY).days


# Each of these arrays has a value for every step.
START_OF_STEP = day_window(FIRST_DAY, ZONE).start + STEP_MS * np.arange(STEP_COUNT)  # in milliseconds since 1970
DAY_OF_STEP = np.arange(STEP_COUNT) // STEPS_PER_DAY  # as `index_of_day` counts
HOUR_OF_STEP = np.arange(STEP_COUNT) % STEPS_PER_DAY / STEPS_PER_HOUR  # such as 14.25 for 14:15 local time


def is_between_hours(start_hour: float, end_hour: float) -> Array:
    """True for each step, of any day, that begins at or after one local hour and before another."""
    return np.asarray((start_hour <= HOUR_OF_STEP) & (end_hour > HOUR_OF_STEP))


IS_EVENT_DAY = np.isin(DAY_OF_STEP, [index_of_day(day) for day in EVENT_DAYS])
IS_EVENT = IS_EVENT_DAY & is_between_hours(EVENT_START_HOUR, EVENT_END_HOUR)
IS_PRECOOLING = IS_EVENT_DAY & is_between_hours(PRECOOLING_START_HOUR, EVENT_START_HOUR)


def date_of_step(step: int) -> date:
    return FIRST_DAY + timedelta(days=step // STEPS_PER_DAY)


def mean_by_quarter_hour(values: Array) -> Array:
    """Average an array whose last axis is the steps, so that its last axis is the quarter hours."""
    means: Array = values.reshape(*values.shape[:-1], -1, STEPS_PER_QUARTER).mean(axis=-1)
    return means
