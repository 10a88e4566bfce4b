"""An event's place on the wall clock. A slot is a quarter hour, counted from the midnight that begins a day."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, MINUTE, QUARTER, SLOTS_PER_HOUR

MINUTES_PER_SLOT = QUARTER // MINUTE
SLOTS_PER_DAY = HOURS_PER_DAY * SLOTS_PER_HOUR  # on the wall clock, so also on the day of a clock change
MARGIN_SLOTS = 4 * SLOTS_PER_HOUR  # on either side of an event, for the same-day adjustments and the plots


@dataclass(frozen=True)
class Period:
    """The slots from `first_slot` up to, but not including, `end_slot`. For example, 16:00 to 19:00 is 64 to 76.

    A negative slot lies in the day before `day`, and a slot from 96 on lies in the day after.
    """

    day: date
    first_slot: int
    end_slot: int

    def widened(self, slots: int) -> Period:
        """The period with this many more slots on either side."""
        return replace(self, first_slot=self.first_slot - slots, end_slot=self.end_slot + slots)

    def select(self, values_on: Callable[[date], Array]) -> Array:
        """The period's columns, from a function that gives the (device, slot) array of any whole day."""
        day_offsets = range(self.first_slot // SLOTS_PER_DAY, (self.end_slot - 1) // SLOTS_PER_DAY + 1)
        whole_days = np.hstack([values_on(self.day + timedelta(days=offset)) for offset in day_offsets])
        first_midnight = day_offsets[0] * SLOTS_PER_DAY
        return whole_days[:, self.first_slot - first_midnight : self.end_slot - first_midnight]
