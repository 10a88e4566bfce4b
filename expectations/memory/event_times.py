"""Where the events lie in each day."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import QUARTER, day_window
from quarterhour.schemas.enrollment import Event

BEFORE_EVENT, AFTER_EVENT = 1, 2  # the hours of pre-cooling and of rebound


class EventTimes:
    def __init__(self, events: Sequence[Event], zone: str) -> None:
        self._events, self._zone = events, zone
        self.slots = cache(self._slots)

    def blanked(self, day: date, curve: Array) -> Array:
        """A day's hours, with NaN for those around its events."""
        curve = curve.copy()
        for slots in self.slots(day):
            curve[max(0, slots.start // 4 - BEFORE_EVENT) : -(-slots.stop // 4) + AFTER_EVENT] = np.nan
        return curve

    def _slots(self, day: date) -> list[range]:
        """The quarter hours that lie wholly in each event."""
        window = day_window(day, self._zone)
        spans = {(max(event.start, window.start), min(event.end, window.end)) for event in self._events}
        return [
            range(-((window.start - start) // QUARTER), (end - window.start) // QUARTER)
            for start, end in sorted(spans)
            if start < end
        ]
