"""Breaks are the instants that no state or register is carried across: the start of an outage or of excluded days."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quarterhour.schemas.arrays import Array, ArrowColumn
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.program.model import Program

NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Break:
    time: int  # milliseconds since 1970
    device_id: str | None = None  # None if the break applies to every device of the source


def exclusion_breaks(program: Program, source: str) -> list[Break]:
    """A break at the first midnight of each exclusion that has a first day and applies to the source."""
    return [
        Break(day_window(exclusion.first_day, program.timezone).start, exclusion.device_id)
        for exclusion in program.exclusions_for(source, None)
        if exclusion.first_day
    ]


def next_break_times(breaks: Sequence[Break], device_ids: ArrowColumn, device: Array, start: Array) -> Array | None:
    """For each row, the time of its device's first break after the row's start, or `NEVER`.

    `device` is each row's position among `device_ids`. The result is None if there are no breaks at all.
    """
    if not breaks:
        return None
    source_wide = np.array([*sorted(each.time for each in breaks if each.device_id is None), NEVER])
    next_break: Array = source_wide[np.searchsorted(source_wide, start, "right")]
    for own_break in breaks:
        if own_break.device_id is not None:
            is_before = (device == device_ids.index(own_break.device_id).as_py()) & (start < own_break.time)
            next_break[is_before] = np.minimum(next_break[is_before], own_break.time)
    return next_break
