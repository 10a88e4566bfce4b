"""Which days count as delivered, and which of them a manufacturer owes."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import as_one_array, to_numpy
from quarterhour.schemas.clock import MOST_SLOTS
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source

THIN_SHARE = 0.25  # of the quarter hours of a usual day
THIN_SHARE_IF_HELD = 0.5  # a file whose clock is late can spill up to half a day past midnight
STRAY_SHARE, STRAY_DAYS = 0.01, 7  # of a usual day's intervals; and how far from the rest


class Terms(NamedTuple):
    owed: set[date]
    awaited: set[date]  # owed, but within the lag
    late: set[date]  # awaited, though the lag has passed since the season ended


def delivered_days(summaries: Sequence[pa.Table]) -> list[date]:
    """The days with data, but for those at either end that have only a few rows past midnight, or stray ones."""
    if not summaries:
        return []
    days = sorted(
        (
            summary["day"][0].as_py(),
            int(to_numpy(as_one_array(summary["devices_by_slot"]).flatten()).reshape(-1, MOST_SLOTS).any(axis=0).sum()),
            int(pc.sum(summary["intervals"]).as_py()),
        )
        for summary in summaries
    )
    wholly_held = {
        summary["day"][0].as_py() for summary in summaries if summary["held_intervals"].equals(summary["intervals"])
    }
    ordered = sorted(days, key=lambda day: day[2])
    weights = np.cumsum([intervals for _, _, intervals in ordered])
    _, usual_slots, usual_intervals = ordered[int(np.searchsorted(weights, weights[-1] / 2))]
    breaks = np.cumsum([0, *((later[0] - day[0]).days > STRAY_DAYS for day, later in pairwise(days))])
    largest = {
        number: max(day[2] for day, own in zip(days, breaks, strict=True) if own == number) for number in set(breaks)
    }
    real = [
        day
        for (day, slots, _), number in zip(days, breaks, strict=True)
        if slots > (THIN_SHARE_IF_HELD if day in wholly_held else THIN_SHARE) * usual_slots
        if largest[number] > STRAY_SHARE * usual_intervals
    ]
    return [day for day, _, _ in days if real[0] <= day <= real[-1]]


def delivery_terms(program: Program, sources: Sequence[Source], due: Sequence[date], today: date) -> Terms:
    """For a manufacturer that delivers through these sources. A day that is excluded from all of them is not owed."""

    def is_excluded(day: date) -> bool:
        return all(
            any(not one.device_id and one.applies_on(day) for one in program.exclusions_for(source.name, None))
            for source in sources or program.sources
        )

    lag = max((source.lag_days for source in sources), default=0)
    awaited = {day for day in due if (due[-1] - day).days < lag}
    late = {day for day in awaited if program.seasons and (today - day).days > lag}
    return Terms({day for day in due if not is_excluded(day)}, awaited, late)
