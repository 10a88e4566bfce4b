"""Events as an evaluation sees them: which devices were dispatched, and for which quarter hours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from quarterhour.impacts.inputs.period import Period
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import DAY, HOUR, QUARTER, day_of, to_date, to_datetime, to_day_number, to_wall
from quarterhour.schemas.enrollment import Event


@dataclass(frozen=True)
class Dispatch:
    """The events that have the same start and end, whatever their groups. They are evaluated as one event."""

    events: tuple[Event, ...]
    zone: str

    @property
    def start(self) -> int:
        """The start, in milliseconds since 1970 UTC."""
        return self.events[0].start

    @property
    def end(self) -> int:
        """The end, in milliseconds since 1970 UTC."""
        return self.events[0].end

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    @property
    def day(self) -> date:
        """The local day on which the dispatch starts."""
        return day_of(self.start, self.zone)

    @property
    def time_columns(self) -> dict[str, str]:
        """The two columns that identify the dispatch in a table, as local times with their offset."""
        return {
            "event_start": to_datetime(self.start, self.zone).isoformat(),
            "event_end": to_datetime(self.end, self.zone).isoformat(),
        }

    @property
    def period(self) -> Period:
        """Every quarter hour that the dispatch touches: 16:05 to 16:20 gives 16:00 to 16:30."""
        wall_start, wall_last = to_wall(np.array([self.start, self.end - 1]), self.zone).tolist()
        midnight = wall_start // DAY * DAY
        first_slot = (wall_start - midnight) // QUARTER
        last_slot = max(first_slot, (wall_last - midnight) // QUARTER)  # the clock can be set back in an event
        return Period(to_date(wall_start // DAY), first_slot, last_slot + 1)

    def includes(self, devices: pd.DataFrame) -> Array:
        """For each device, True if any of the events dispatches it."""
        is_dispatched: Array = np.any([_is_dispatched_by(event, devices) for event in self.events], axis=0)
        return is_dispatched

    def notice_slots(self, devices: pd.DataFrame) -> Array:
        """For each device, the slot of its first notice: negative on an earlier day, and NaN if it is not known."""
        slots = np.full(len(devices), np.nan)
        midnight = to_day_number(self.day) * DAY
        for event in self.events:
            if event.notified_at is not None:
                slot = (to_wall(np.array([event.notified_at]), self.zone)[0] - midnight) // QUARTER
                slots = np.where(_is_dispatched_by(event, devices), np.fmin(slots, slot), slots)
        return slots

    def opted_out(self, devices: pd.DataFrame, opt_outs: pd.DataFrame) -> pd.Series[bool]:
        """For each device, True if it has a row in `opt_outs` whose `start` and `end` overlap the dispatch."""
        overlaps = (opt_outs.start < self.end) & (opt_outs.end > self.start)
        return devices.device_id.isin(opt_outs.device_id[overlaps])


def group_into_dispatches(events: Iterable[Event], zone: str) -> list[Dispatch]:
    """One dispatch for each distinct start and end, in the order of the events."""
    events_by_times = defaultdict(list)
    for event in events:
        events_by_times[event.start, event.end].append(event)
    return [Dispatch(tuple(simultaneous), zone) for simultaneous in events_by_times.values()]


def _is_dispatched_by(event: Event, devices: pd.DataFrame) -> Array:
    """For each device, True if it is in the event's group, and among the event's devices if the event names any."""
    groups = devices.dispatch_group.fillna("")
    is_in_group = groups.isin([name for name in groups.unique() if event.is_for(name)])
    return np.asarray(is_in_group & devices.device_id.isin(event.devices) if event.devices else is_in_group)
