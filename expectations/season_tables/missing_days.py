"""The tables `manufacturers` and `season_days`, which show the days that are missing or that have few hours."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from quarterhour.expectations.season import ManufacturerDay, Season, count_hours_with_data
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.findings import DEVICES_REPORTING, Evidence


@dataclass(frozen=True, kw_only=True)
class ManufacturerRow(SeasonRow):
    """One manufacturer's whole season."""

    ordinary_days_sent: int  # the days without an event on which it has data
    # It has sent some data, and has owed a day without an event. Before that, event days are all that it could send.
    could_send_ordinary_days: bool

    @property
    def sends_event_days_only(self) -> bool:
        return self.could_send_ordinary_days and self.ordinary_days_sent == 0


@dataclass(frozen=True, kw_only=True)
class SeasonDayRow(SeasonRow):
    """One manufacturer's day, whether it has data or not. `Season.grid` explains `is_expected` and `is_late`."""

    devices: int
    is_expected: bool
    is_late: bool
    sends_event_days_only: bool  # another check reports this, so the missing days are not listed one by one
    # The hours of the clock that have data on this day or on the manufacturer's next day with data, which is
    # `last_day`. Two days are taken together, so that one first or last day that is cut short is not a pattern.
    hours_with_next_day: float = math.nan


def manufacturer_rows(season: Season) -> list[ManufacturerRow]:
    """A row for each manufacturer that has a name."""
    if not season.days:
        return []
    rows = []
    for manufacturer in filter(None, season.manufacturers):
        days = season.days_of(manufacturer)
        sent_days = [day for day in days if day.devices]
        owed_days = [day for day in days if day.is_expected] or days
        row = ManufacturerRow(
            manufacturer=manufacturer,
            first_day=owed_days[0].day,
            last_day=owed_days[-1].day,
            ordinary_days_sent=sum(not day.is_event for day in sent_days),
            could_send_ordinary_days=bool(sent_days) and any(not day.is_event for day in owed_days),
            find_device_ids=partial(season.reporting_ids, manufacturer, [sent.day for sent in sent_days]),
        )
        rows.append(row)
    return rows


def season_day_rows(season: Season, manufacturers: Sequence[ManufacturerRow]) -> list[SeasonDayRow]:
    """A row for each row of the season's grid, unless no manufacturer has a name."""
    if not manufacturers:
        return []
    event_days_only = {row.manufacturer for row in manufacturers if row.sends_event_days_only}
    return [
        row
        for manufacturer in season.manufacturers
        for row in _day_rows(season, manufacturer, sends_event_days_only=manufacturer in event_days_only)
    ]


def _day_rows(season: Season, manufacturer: str | None, sends_event_days_only: bool) -> Iterator[SeasonDayRow]:
    days = season.days_of(manufacturer)
    next_with_data = {sent.day: following for sent, following in pairwise(day for day in days if day.devices)}
    for current in days:
        last_day, hours = current.day, math.nan
        if following := next_with_data.get(current.day):
            last_day = following.day
            hours = float(count_hours_with_data(current.devices_by_slot + following.devices_by_slot)[0])
        if current.devices:
            find_device_ids = partial(season.reporting_ids, manufacturer, [current.day, last_day])
        else:
            find_device_ids = partial(season.enrolled_ids, manufacturer, current.day)
        yield SeasonDayRow(
            manufacturer=manufacturer,
            first_day=current.day,
            last_day=last_day,
            devices=current.devices,
            is_expected=current.is_expected,
            is_late=current.is_late,
            sends_event_days_only=sends_event_days_only,
            hours_with_next_day=hours,
            find_device_ids=find_device_ids,
            make_evidence=partial(_evidence_of_hours_sent, current, season.program.timezone),
        )


def _evidence_of_hours_sent(sent: ManufacturerDay, zone: str) -> Evidence | None:
    """The devices that reported in each quarter hour, against all of the day's devices. A missing day has none."""
    if not sent.devices:
        return None
    slot_count = day_window(sent.day, zone).quarters
    return Evidence.of(sent.day, DEVICES_REPORTING, [sent.devices] * slot_count, sent.devices_by_slot[:slot_count])
