"""Decide which days count as delivered, and which days a manufacturer owes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.expectations.day_tables.day_profiles import devices_by_slot_of
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source

# A day is thin if it has data in no more than this share of the quarter hours that a typical day has.
THIN_DAY_SHARE = 0.25
THIN_HELD_DAY_SHARE = 0.5  # for a day that is wholly held: a late clock can spill up to half a day past midnight
# A cluster of days is stray if its largest day has no more than this share of a typical day's intervals.
STRAY_CLUSTER_SHARE = 0.01
MOST_DAYS_APART_IN_CLUSTER = 7


@dataclass(frozen=True)
class DeliveryTerms:
    """What one manufacturer owes, among the days that are due."""

    owed_days: set[date]  # the due days that are not excluded
    awaited_days: set[date]  # the latest due days, which the sources' `lag_days` still excuse
    late_days: set[date]  # awaited days at the end of a season, for which the lag has passed by the calendar


@dataclass(frozen=True)
class _DaySize:
    """How much data a day has, from all manufacturers together."""

    day: date
    slots: int  # the quarter hours in which some device reported
    intervals: int
    is_wholly_held: bool

    @classmethod
    def of(cls, summary: pa.Table) -> _DaySize:
        return cls(
            day=summary["day"][0].as_py(),
            slots=int(devices_by_slot_of(summary).any(axis=0).sum()),
            intervals=int(pc.sum(summary["intervals"]).as_py()),
            is_wholly_held=summary["held_intervals"].equals(summary["intervals"]),
        )

    def is_thin(self, typical: _DaySize) -> bool:
        return self.slots <= (THIN_HELD_DAY_SHARE if self.is_wholly_held else THIN_DAY_SHARE) * typical.slots


def delivered_days(summaries: Sequence[pa.Table]) -> list[date]:
    """The days that have data, in order, without the thin or stray days at the start and at the end.

    For example, a file for August 11 may end with a row at 00:00 on August 12, or have a row that is dated a year too
    early. Neither row makes its day a delivered one, or every other manufacturer would be missing on that day.

    `summaries` are the `manufacturers` tables of the days' judgements.
    """
    if not summaries:
        return []
    sizes = sorted(map(_DaySize.of, summaries), key=lambda size: size.day)
    typical = _typical_day(sizes)
    full_days = [
        size.day
        for cluster in _clusters(sizes)
        if max(size.intervals for size in cluster) > STRAY_CLUSTER_SHARE * typical.intervals
        for size in cluster
        if not size.is_thin(typical)
    ]
    return [size.day for size in sizes if full_days[0] <= size.day <= full_days[-1]]


def _typical_day(sizes: Sequence[_DaySize]) -> _DaySize:
    """The median day, with each day weighted by its intervals, so that many stray days cannot outvote the real ones."""
    smallest_first = sorted(sizes, key=lambda size: size.intervals)
    running_total = np.cumsum([size.intervals for size in smallest_first])
    return smallest_first[int(np.searchsorted(running_total, running_total[-1] / 2))]


def _clusters(sizes: Sequence[_DaySize]) -> list[list[_DaySize]]:
    """Split days that are in order wherever there is a long break between two of them."""
    clusters: list[list[_DaySize]] = []
    for size in sizes:
        if not clusters or (size.day - clusters[-1][-1].day).days > MOST_DAYS_APART_IN_CLUSTER:
            clusters.append([])
        clusters[-1].append(size)
    return clusters


def delivery_terms(program: Program, sources: Sequence[Source], due_days: Sequence[date], today: date) -> DeliveryTerms:
    """The terms for a manufacturer that delivers through `sources`. With no sources, it may use any of the program's.

    For example, with `lag_days = 3` and days due up to August 15, August 13 to 15 are awaited and not yet missing.
    """
    lag_days = max((source.lag_days for source in sources), default=0)
    awaited_days = {day for day in due_days if (due_days[-1] - day).days < lag_days}
    return DeliveryTerms(
        owed_days={day for day in due_days if not _is_excluded(day, sources or program.sources, program)},
        awaited_days=awaited_days,
        late_days={day for day in awaited_days if program.seasons and (today - day).days > lag_days},
    )


def _is_excluded(day: date, sources: Sequence[Source], program: Program) -> bool:
    """True if each of the sources has an exclusion that covers all of its devices on the day."""
    return all(
        any(
            not exclusion.device_id and exclusion.applies_on(day)
            for exclusion in program.exclusions_for(source.name, None)
        )
        for source in sources
    )
