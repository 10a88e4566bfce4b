"""What the rows of all of the season's tables have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from quarterhour.schemas.arrays import ArrowArray
from quarterhour.schemas.findings import Evidence


@dataclass(frozen=True, kw_only=True)
class SeasonRow:
    """What a row is about, which becomes its verdict if the row fails a check.

    Each table's subclass adds the fields that its checks measure. Every field becomes a column of the table. The ids
    and the evidence are given as functions, since they take time and only the rows that fail need them.
    """

    manufacturer: str | None
    first_day: date
    last_day: date
    source: str | None = None
    file: str | None = None
    detail: str = ""  # the words that the finding's message quotes
    find_device_ids: Callable[[], ArrowArray] = lambda: pa.nulls(0, pa.string())
    make_evidence: Callable[[], Evidence | None] = lambda: None
