"""Events as an evaluation sees them: who was called, and for which quarter hours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.estimate import Period
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import DAY, HOUR, QUARTER, day_of, to_date, to_datetime, to_day_number, to_wall
from quarterhour.schemas.enrollment import Event


@dataclass(frozen=True)
class Call:
    """The events that share their times, whatever their groups."""

    events: tuple[Event, ...]
    zone: str

    @property
    def day(self) -> date:
        return day_of(self.events[0].start, self.zone)

    @property
    def times(self) -> dict[str, str]:
        event = self.events[0]
        return {
            f"event_{name}": to_datetime(time, self.zone).isoformat()
            for name, time in (("start", event.start), ("end", event.end))
        }

    @property
    def period(self) -> Period:
        """It takes in every quarter hour that the event touches."""
        start, last = to_wall(np.array([self.events[0].start, self.events[0].end - 1]), self.zone).tolist()
        midnight = start // DAY * DAY
        first = (start - midnight) // QUARTER
        return Period(to_date(start // DAY), first, max(first, (last - midnight) // QUARTER) + 1)

    @property
    def hours(self) -> float:
        return (self.events[0].end - self.events[0].start) / HOUR

    def is_for(self, devices: pd.DataFrame) -> Array:
        is_called: Array = np.any([_calls(event, devices) for event in self.events], axis=0)
        return is_called

    def notices(self, devices: pd.DataFrame) -> Array:
        """The quarter hour in which each device was first told, from the day's midnight; NaN if that is not known."""
        slots = np.full(len(devices), np.nan)
        for event in (event for event in self.events if event.notified_at is not None):
            slot = (to_wall(np.array([event.notified_at]), self.zone)[0] - to_day_number(self.day) * DAY) // QUARTER
            slots = np.where(_calls(event, devices), np.fmin(slots, slot), slots)
        return slots


def calls_of(events: Iterable[Event], zone: str) -> list[Call]:
    together = defaultdict(list)
    for event in events:
        together[event.start, event.end].append(event)
    return [Call(tuple(alike), zone) for alike in together.values()]


def _calls(event: Event, devices: pd.DataFrame) -> Array:
    groups = devices.dispatch_group.fillna("")
    is_called = groups.isin([name for name in groups.unique() if event.is_for(name)])
    return np.asarray(is_called & devices.device_id.isin(event.devices) if event.devices else is_called)
