"""The table `events`, which shows how many of each manufacturer's devices went offline around each event."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from quarterhour.expectations.season import Season
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MOST_SLOTS, QUARTER, SLOTS_PER_HOUR, day_of, day_window
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import DEVICES_REPORTING, Evidence

SLOTS_OF_SHORTEST_DAY = 92  # every day has these quarter hours, even the day on which the clocks go forward


@dataclass(frozen=True, kw_only=True)
class EventRow(SeasonRow):
    """One manufacturer's worst hour around one event."""

    percent_offline: float  # of the devices that usually report in that hour


def event_rows(season: Season) -> list[EventRow]:
    """A row for each event and each manufacturer that has data on the event's first day."""
    rows = []
    for event in season.events:
        day = day_of(event.start, season.program.timezone)
        if day not in season.days:
            continue
        event_slots, arrived_slots = _slots_touched(event, day, season.program.timezone), _count_arrived(season, day)
        for manufacturer in season.manufacturers:
            if row := _worst_hour(season, manufacturer, day, event_slots, arrived_slots):
                rows.append(row)
    return rows


def _slots_touched(event: Event, day: date, zone: str) -> range:
    """The quarter hours that an event overlaps, counted from the midnight that begins `day`."""
    midnight = day_window(day, zone).start
    return range((event.start - midnight) // QUARTER, -((midnight - event.end) // QUARTER))  # the end is rounded up


def _count_arrived(season: Season, day: date) -> int:
    """How many quarter hours of a day are judged. On the latest day, data that has not come yet is not an outage."""
    if day != season.days[-1]:
        return SLOTS_OF_SHORTEST_DAY
    has_data = np.any([season.days_of(name)[-1].devices_by_slot for name in season.manufacturers], axis=0)
    return int(np.flatnonzero(has_data).max(initial=-1)) + 1


def _worst_hour(
    season: Season, manufacturer: str | None, day: date, event_slots: range, arrived_slots: int
) -> EventRow | None:
    """Find the hour with the largest share of devices offline, from an hour before an event to an hour after it.

    The usual count is the count at the same time on the manufacturer's previous day with data. On its first day, the
    usual count is the day's highest count up to the start of the event, and only the event itself is searched.
    """
    days, position = season.days_of(manufacturer), season.days.index(day)
    counts = days[position].devices_by_slot
    if not counts.any():
        return None
    if previous := next((earlier for earlier in reversed(days[:position]) if earlier.devices_by_slot.any()), None):
        usual_day, usual, margin_slots = previous.day, previous.devices_by_slot, SLOTS_PER_HOUR
    else:
        usual_day, usual, margin_slots = day, np.full(MOST_SLOTS, counts[: event_slots.start + 1].max()), 0
    slots = np.arange(max(0, event_slots.start - margin_slots), min(event_slots.stop + margin_slots, arrived_slots))
    usually_has_most_devices = (usual[slots] > 0) & (2 * usual[slots] >= usual.max())
    if not len(slots := slots[usually_has_most_devices]):
        return None
    hours = _sliding_hours(slots)
    offline_share = 1 - counts[hours].sum(axis=1) / usual[hours].sum(axis=1)
    slot_count = day_window(day, season.program.timezone).quarters
    return EventRow(
        manufacturer=manufacturer,
        first_day=day,
        last_day=day,
        percent_offline=float(100 * offline_share.max()),
        make_evidence=partial(Evidence.of, day, DEVICES_REPORTING, usual[:slot_count], counts[:slot_count]),
        find_device_ids=partial(season.dropped_out_ids, manufacturer, usual_day, day, hours[offline_share.argmax()]),
    )


def _sliding_hours(slots: Array) -> Array:
    """Every run of four neighbours among `slots`, as (run, quarter hour). Fewer than four slots make one run."""
    return np.lib.stride_tricks.sliding_window_view(slots, min(SLOTS_PER_HOUR, len(slots)))
