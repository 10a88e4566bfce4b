"""The instants that nothing is carried across: the start of a source's outage, or of some excluded days."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.program.model import Program


@dataclass(frozen=True)
class Break:
    time: int
    device_id: str | None = None  # None for every device


def excluded_from(program: Program, source: str) -> list[Break]:
    return [
        Break(day_window(exclusion.first_day, program.timezone).start, exclusion.device_id)
        for exclusion in program.exclusions_for(source, None)
        if exclusion.first_day
    ]


def next_break(breaks: Sequence[Break], ids: pa.ChunkedArray, device: Array, start: Array) -> Array | None:
    """For each row, the first break after it. `device` is a position among `ids`."""
    if not breaks:
        return None
    never = np.iinfo(np.int64).max
    shared = np.array([*sorted(one.time for one in breaks if one.device_id is None), never])
    following: Array = shared[np.searchsorted(shared, start, "right")]
    for one in breaks:
        if one.device_id is not None:
            is_cut = (device == ids.index(one.device_id).as_py()) & (start < one.time)
            following[is_cut] = np.minimum(following[is_cut], one.time)
    return following
