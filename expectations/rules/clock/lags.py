"""Match a day against a shape that is moved around the clock, and put a shift into words.

A lag is the hours by which the times are late. In New York's summer, UTC read as local time has a lag of 4.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, Range
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.statistics import correlation
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, utc_offset_hours
from quarterhour.schemas.findings import Cause
from quarterhour.schemas.program.gate import Thresholds

LAGS = np.arange(-11, 13)  # every whole hour around the clock
LEAST_PROVEN_LAG = 3  # hours. Weather and holidays move a day's shape by less
LEAST_HOURS = 12  # that two curves share, for their correlation to mean anything
WARMEST_HOUR = 15.5  # outdoors, on an ordinary day
_SOURCE_HOURS = (np.arange(HOURS_PER_DAY) - LAGS[:, None]) % HOURS_PER_DAY  # (lag, hour)


@dataclass(frozen=True)
class BestLag:
    hours: int
    fit: float  # the correlation with that lag undone
    fit_as_it_is: float


def position_of(lag: float) -> int:
    """Where a lag stands in `LAGS`, around the clock."""
    return int((round(lag) - LAGS[0]) % HOURS_PER_DAY)


def fits_by_lag(curves: Array, shapes: Array) -> Array:
    """The correlation of each curve with its shape made late by each of `LAGS`. The last axis is hours, then lags."""
    return correlation(curves[..., None, :], shapes[..., _SOURCE_HOURS])


def best_lag(curve: Array, shape: Array) -> BestLag | None:
    """The lag at which a curve fits a shape best. None if the curve or the shape has too few hours, or is flat."""
    fits = fits_by_lag(curve, shape)
    known_hours = min(np.count_nonzero(~np.isnan(series)) for series in (curve, shape))
    if known_hours < LEAST_HOURS or np.isnan(fits).any():
        return None
    return BestLag(int(LAGS[fits.argmax()]), float(fits.max()), float(fits[position_of(0)]))


def wave_peaking_at(hour: float) -> Array:
    """A smooth day with one peak, by hour."""
    wave: Array = np.cos((np.arange(HOURS_PER_DAY) + 0.5 - hour) / HOURS_PER_DAY * 2 * np.pi)
    return wave


def utc_lag(context: FleetContext) -> float:
    """The lag that UTC times have when they are read as the program's local times."""
    return -utc_offset_hours(context.today.day, context.today.program.timezone)


def exact_lag(lag: int, utc: float) -> float:
    """A lag in whole hours, or the zone's own offset if that has half an hour and the lag is next to it."""
    return next((offset for offset in (utc, -utc) if abs(offset - lag) < 1), float(lag))


def shift_cause(lag: float, is_exact: bool) -> Cause | None:
    return {"shift_hours": lag} if is_exact else None


def shift_in_words(lag: float, utc: float, is_exact: bool) -> str:
    """Such as "4 hours late: these times look like UTC"."""
    size = f"{'' if is_exact else 'About '}{abs(lag):g} hours {'late' if lag > 0 else 'early'}"
    tolerance = 0 if is_exact else 1
    if utc and abs(lag - utc) <= tolerance:
        return f"{size}: these times look like UTC"
    if utc and abs(lag + utc) <= tolerance:
        return f"{size}: these look like local times marked as UTC"
    return f"{size}: these times look like another zone's"


def _allowed_shift(thresholds: Thresholds) -> Range:
    return Range(-thresholds.clock_shift_hours, thresholds.clock_shift_hours, is_strict=True)


SHIFT_HOURS = Bound(
    ProfileTable.MANUFACTURER_DAYS,
    "shift_hours",
    "A fleet's times are right. The measure is a proven shift: late if above zero, and early if below.",
    _allowed_shift,
)
UNPROVEN_SHIFT_HOURS = Bound(
    ProfileTable.MANUFACTURER_DAYS,
    "unproven_shift_hours",
    "A fleet's daily pattern is not hours later (above zero) or earlier (below zero) than expected.",
    _allowed_shift,
)
