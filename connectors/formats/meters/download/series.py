"""A series of one meter's readings, and the arithmetic on series."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from quarterhour.connectors.formats.meters.download.vocabulary import Flow
from quarterhour.schemas.errors import UnreadableFile

# A time as it was written, and how often the series had it before. An hour comes twice when clocks go back.
TimeKey: TypeAlias = tuple[str, int]

ROUNDING_TOLERANCE = 0.011  # in kWh or kW: values that are rounded to two decimals can add up 0.01 apart
FEWEST_REGISTER_STEPS = 6
LEAST_REGISTER_TO_STEP_RATIO = 20  # a register's first reading is more than this many times its largest step

COLUMNS_FIX = "Name the columns to read with columns (--column kwh=HEADER, --column export_kwh=HEADER)"


class Reading(NamedTuple):
    value: float  # in kWh or kW, and NaN for a blank
    seconds: float | None  # the interval's length, if the table gives it
    is_estimated: bool
    line: int


@dataclass
class Series:
    """One meter's readings in one column of one table. A column of directions splits them into a series for each."""

    name: str  # the header, or the word for the direction
    flow: Flow
    is_power: bool = False
    marks_end: bool | None = None  # as in `RowTimes`
    is_register: bool = False  # True if the header says that the values are running totals
    readings: dict[TimeKey, Reading] = field(default_factory=dict)

    def add(self, time: str, reading: Reading) -> None:
        repeats = 0
        while (time, repeats) in self.readings:
            repeats += 1
        self.readings[time, repeats] = reading

    @property
    def known_values(self) -> dict[TimeKey, float]:
        """The values that are not blank."""
        return {time: reading.value for time, reading in self.readings.items() if not math.isnan(reading.value)}

    @property
    def blank_times(self) -> set[TimeKey]:
        return {time for time, reading in self.readings.items() if math.isnan(reading.value)}

    @property
    def seconds(self) -> float | None:
        """The length of the first interval that has a value."""
        return next((reading.seconds for reading in self.readings.values() if not math.isnan(reading.value)), None)

    @property
    def has_negative_values(self) -> bool:
        return any(reading.value < 0 for reading in self.readings.values())

    @property
    def has_positive_values(self) -> bool:
        return any(reading.value > 0 for reading in self.readings.values())


def rises_like_a_register(series: Series) -> bool:
    """True if the values never fall, and rise by steps that are small beside the first value: 5000, 5000.4, 5001..."""
    values = list(series.known_values.values())
    steps = np.diff(values)
    if len(steps) < FEWEST_REGISTER_STEPS or not (steps >= 0).all():
        return False
    return bool(0 < LEAST_REGISTER_TO_STEP_RATIO * steps.max() < values[0])


def as_negative(series: Series) -> Series:
    """A series with no value above zero. Some utilities write exports with a minus sign, and some without."""
    # Subtracting from 0 keeps a zero from becoming -0.0.
    readings = {time: reading._replace(value=0 - abs(reading.value)) for time, reading in series.readings.items()}
    return replace(series, readings=readings)


def add_series(parts: Sequence[Series]) -> Series:
    """The sum at each time, under the first part's name. A blank beside a value counts as zero."""
    readings = dict(parts[0].readings)
    for part in parts[1:]:
        for time, reading in part.readings.items():
            total = readings.get(time)
            if total is None or math.isnan(total.value):
                readings[time] = reading
            elif not math.isnan(reading.value):
                readings[time] = _add_readings(total, reading)
    return replace(parts[0], readings=readings)


def _add_readings(first: Reading, second: Reading) -> Reading:
    if None not in (first.seconds, second.seconds) and first.seconds != second.seconds:
        raise UnreadableFile("import and export are given in intervals of different lengths", f"{COLUMNS_FIX}.")
    return first._replace(value=first.value + second.value, is_estimated=first.is_estimated or second.is_estimated)


def subtract_export(imported: Series, exported: Series) -> Series:
    return add_series([imported, as_negative(exported)])


def are_equal_but_for_rounding(first: Series, second: Series) -> bool:
    """True if two series agree at every time. A blank or absent value counts as zero."""
    first_values, second_values = first.known_values, second.known_values
    return all(
        abs(first_values.get(time, 0) - second_values.get(time, 0)) <= ROUNDING_TOLERANCE
        for time in first_values.keys() | second_values.keys()
    )
