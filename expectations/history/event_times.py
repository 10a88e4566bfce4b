"""Where the events lie in each day."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOUR, QUARTER, clock_hours, day_window
from quarterhour.schemas.enrollment import Event

PRECOOLING_HOURS = 1
REBOUND_HOURS = 2


class EventTimes:
    """Gives `slots(day)` and `is_disturbed(day)`, and works each out only once for a day."""

    def __init__(self, events: Sequence[Event], zone: str) -> None:
        self._events, self._zone = events, zone
        self.slots = cache(self._slots)
        self.is_disturbed = cache(self._is_disturbed)

    def _slots(self, day: date) -> list[range]:
        """For each of a day's events, the quarter hours that lie wholly in it, counted from midnight."""
        window = day_window(day, self._zone)
        spans = {(max(event.start, window.start), min(event.end, window.end)) for event in self._events}
        return [
            range(math.ceil((start - window.start) / QUARTER), (end - window.start) // QUARTER)
            for start, end in sorted(spans)
            if start < end
        ]

    def _is_disturbed(self, day: date) -> Array:
        """For each hour of the wall clock, True if it touches an event, its pre-cooling or its rebound."""
        starts = day_window(day, self._zone).start + HOUR * clock_hours(day, self._zone)
        is_disturbed = np.zeros(len(starts), bool)
        for event in self._events:
            first, end = event.start - PRECOOLING_HOURS * HOUR, event.end + REBOUND_HOURS * HOUR
            if first < starts[-1] + HOUR and end > starts[0]:
                is_disturbed |= (starts + HOUR > first) & (starts < end)
        return is_disturbed
