"""A filter for intervals, by time, device and manufacturer."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import distinct_values, is_among, to_numpy
from quarterhour.schemas.clock import SECOND, Window, day_of, day_window
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.vocabulary import manufacturer_key

# People write the years 1 and 9999 for "no limit". Arithmetic on such dates would overflow, so they are moved inward.
FIRST_YEAR, LAST_YEAR = 1000, 9998


@dataclass(frozen=True)
class Selection:
    """Which intervals to read. Times are in milliseconds since 1970, and None means no limit."""

    zone: str = "UTC"
    start: int | None = None
    end: int | None = None  # exclusive
    devices: tuple[str, ...] | None = None
    manufacturer: str | None = None

    @classmethod
    def of(
        cls,
        start: date | str | None,
        end: date | str | None,
        devices: str | Iterable[str] | None,
        zone: str,
        manufacturer: str | None = None,
    ) -> Selection:
        """Make a selection from what a user gave. A day stands for all of it, and a time without an offset is local."""
        first, last = (None if when is None else window_of(when, zone) for when in (start, end))
        if first and last and first.start > last.start:
            raise QuarterhourError("the start is after the end", "Swap them.")
        if isinstance(devices, str):
            devices = [devices]
        ids = None if devices is None else tuple(map(str, devices))
        return cls(zone, first.start if first else None, last.end if last else None, ids, manufacturer)

    @property
    def first_day(self) -> date | None:
        return None if self.start is None else day_of(self.start, self.zone)

    @property
    def last_day(self) -> date | None:
        return None if self.end is None else day_of(self.end - 1, self.zone)

    def apply(self, intervals: pa.Table) -> pa.Table:
        """Keep only the selected rows of a table of intervals."""
        time, is_wanted = to_numpy(intervals["interval_start"].cast(pa.int64())), np.ones(intervals.num_rows, bool)
        if self.start is not None:
            is_wanted &= time >= self.start
        if self.end is not None:
            is_wanted &= time < self.end
        if self.devices is not None:
            is_wanted &= is_among(intervals["device_id"], pa.array(self.devices, pa.string()))
        if self.manufacturer is not None:
            names, index = distinct_values(intervals["manufacturer"])
            key = manufacturer_key(self.manufacturer)
            is_wanted &= np.array([manufacturer_key(name or "") == key for name in names.to_pylist()], bool)[index]
        return intervals if is_wanted.all() else intervals.filter(is_wanted)


def window_of(when: date | str, zone: str) -> Window:
    """For a day, the window of that local day. For a time, a window that begins and ends at that instant."""
    if isinstance(when, str):
        try:
            when = (date if len(when) <= len("2021-08-12") else datetime).fromisoformat(when)
        except ValueError:
            raise QuarterhourError(
                f"{when!r} is not a date or time", "Write it as 2021-08-12 or 2021-08-12 14:00."
            ) from None
    if not FIRST_YEAR <= when.year <= LAST_YEAR:
        when = date(min(max(when.year, FIRST_YEAR), LAST_YEAR), 1, 1)
    if not isinstance(when, datetime):
        return day_window(when, zone)
    instant = round((when if when.tzinfo else when.replace(tzinfo=ZoneInfo(zone))).timestamp() * SECOND)
    return Window(instant, instant)
