"""A block is an hour of a local day. The stream converts, stores and publishes intervals a block at a time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from quarterhour.schemas.clock import HOUR, Window, day_of, day_window, days_between

BLOCK_LENGTH = HOUR


@dataclass(frozen=True)
class CheckedBlock:
    """A block's intervals after the checks. A table is None or empty if the block has no such intervals."""

    start: int
    passed: pa.Table | None
    held: pa.Table | None


def blocks_of(day: date, zone: str) -> list[Window]:
    window = day_window(day, zone)
    starts = range(window.start, window.end, BLOCK_LENGTH)
    return [Window(start, min(start + BLOCK_LENGTH, window.end)) for start in starts]


def block_starts(window: Window, zone: str) -> set[int]:
    """The starts of the blocks that overlap a window."""
    if window.end <= window.start:
        return set()
    days = days_between(day_of(window.start, zone), day_of(window.end - 1, zone))
    blocks = (block for day in days for block in blocks_of(day, zone))
    return {block.start for block in blocks if block.start < window.end and block.end > window.start}
