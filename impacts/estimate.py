"""What every baseline method returns. Arrays are (device, quarter hour)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import QuarterhourError

SLOTS, HOUR = 96, 4  # quarter hours
MARGIN = 4 * HOUR  # on either side of an event: what the adjustments need, and what is plotted
MEASURED, NO_EVENT, FEW_DAYS = "measured", "no data for the event", "too few baseline days"
SOLAR = "solar export"  # such a home is out of the aggregate too


class MissingInput(QuarterhourError):
    """A method needs a table that the program does not name."""


@dataclass(frozen=True)
class Period:
    """An event on the wall clock, in quarter hours from its day's midnight."""

    day: date
    first: int
    end: int

    def cut(self, of_day: Callable[[date], Array], first: int, end: int) -> Array:
        """Some quarter hours, which can reach into the days on either side."""
        offsets = range(first // SLOTS, (end - 1) // SLOTS + 1)
        days = np.hstack([of_day(self.day + timedelta(days=offset)) for offset in offsets])
        return days[:, first - offsets[0] * SLOTS : end - offsets[0] * SLOTS]

    def with_margins(self, of_day: Callable[[date], Array]) -> Array:
        return self.cut(of_day, self.first - MARGIN, self.end + MARGIN)


@dataclass(frozen=True)
class Estimate:
    """`during` picks the event out of the columns. Only the rows that are `is_measured` mean anything."""

    actual: Array
    unadjusted: Array
    baseline: Array
    during: slice
    adjustment: Array  # kW, or a ratio
    shed_kw: Array
    status: Array  # MEASURED, or why not
    days: Array  # those matched, most recent first, and then None
    model: Array
    shortfall: str  # what to say if no device has enough days
    warnings: tuple[str, ...] = ()
    is_paired: bool = True  # whether the standard error is that of each device's own shed

    @classmethod
    def of_model(cls, actual: Array, baseline: Array, model: Array, shortfall: str = "") -> Estimate:
        """For curves `with_margins`, and no adjustment."""
        during, blank = slice(MARGIN, actual.shape[1] - MARGIN), np.full(len(actual), np.nan)
        lacks = [np.isnan(curve[:, during]).any(axis=1) for curve in (actual, baseline)]
        status = np.select(lacks, [NO_EVENT, FEW_DAYS], MEASURED).astype(object)
        shed = (baseline - actual)[:, during].mean(axis=1)
        return cls(
            actual, baseline, baseline, during, blank, shed, status, np.full((len(actual), 1), None), model, shortfall
        )

    @property
    def is_measured(self) -> Array:
        measured: Array = self.status == MEASURED
        return measured

    @property
    def reduction(self) -> Array:
        drop: Array = (self.baseline - self.actual)[:, self.during]
        return drop

    def where(self, rows: Array, other: Estimate) -> Estimate:
        """With some rows replaced by an estimate of just those devices, over the same columns."""
        merged = {name: getattr(self, name).copy() for name in _BY_DEVICE}
        for name, values in merged.items():
            values[rows] = getattr(other, name)
        return replace(self, **merged, warnings=self.warnings + other.warnings)


_BY_DEVICE = ("actual", "unadjusted", "baseline", "adjustment", "shed_kw", "status", "days", "model")


def hourly(values: Array) -> tuple[Array, Array]:
    """The mean of each hour from the first column on, and its length in quarter hours. The last can be short."""
    starts = np.arange(0, values.shape[1], HOUR)
    lengths = np.diff(starts, append=values.shape[1])
    return np.add.reduceat(values, starts, axis=1) / lengths, lengths


def positive_hours(reduction: Array) -> Array:
    """The mean kW, with the hours of no reduction as zero."""
    by_hour, lengths = hourly(reduction)
    mean: Array = np.maximum(by_hour, 0) @ lengths / lengths.sum()
    return mean
