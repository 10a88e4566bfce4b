"""What a program knows before any telemetry arrives: its devices, their models and its events."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import (
    Array,
    arrow_schema,
    begins_group,
    distinct_values,
    is_among,
    last_marked,
    to_numpy,
)
from quarterhour.schemas.clock import day_of, days_between
from quarterhour.schemas.weather import Weather

CONTROL_GROUP = "control"  # no event calls it
ENROLLMENT = arrow_schema(
    {
        **dict.fromkeys(("device_id", "manufacturer", "device_type", "account_id"), pa.string()),
        **dict.fromkeys(("customer_class", "dispatch_group", "model"), pa.string()),
        **dict.fromkeys(("nameplate_kw", "connected_load_kw", "heat_load_kw", "aux_load_kw"), pa.float64()),
        "enrolled_on": pa.date32(),
        "unenrolled_on": pa.date32(),
        "timezone": pa.string(),
        **dict.fromkeys(("weather_station", "offering", "shutdown_days", "excused_days"), pa.string()),
        "seer": pa.float64(),  # only where the nameplate's kW rests on it
        "problem": pa.string(),  # what is wrong with the row
    }
)


def rows_in_force(enrollment: pa.Table, first_row: Array, day: Array | int) -> Array:
    """The row that describes a device on a day: its latest that has begun, or else its first.

    Devices are given by their first rows. The table is sorted by device and date.
    """
    device = last_marked(begins_group(distinct_values(enrollment["device_id"])[1]))
    begins = (device << 32) + to_numpy(pc.fill_null(enrollment["enrolled_on"].cast(pa.int32()), 0))
    rows: Array = np.maximum(np.searchsorted(begins, (first_row.astype(np.int64) << 32) + day, "right") - 1, first_row)
    return rows


def enrolled_on(devices: pa.Table, day: date) -> Array:
    """Which devices' dates include the day. `unenrolled_on` is the first day out of the program."""
    joined = pc.less_equal(devices["enrolled_on"], day).fill_null(True)
    return to_numpy(pc.and_(joined, pc.greater(devices["unenrolled_on"], day).fill_null(True)))


@dataclass(frozen=True)
class CatalogueModel:
    number: str
    rated_kw: float
    variable_speed: bool = False
    seer: float | None = None  # if the rating rests on one


@dataclass(frozen=True, order=True)
class Event:
    start: int
    end: int
    dispatch_group: str = ""  # blank dispatches every group
    devices: tuple[str, ...] = ()  # with none, all of the group
    notified_at: int | None = field(default=None, compare=False)
    expected_mw: float | None = field(default=None, compare=False)

    def dispatches(self, devices: pa.Table, day: date) -> Array:
        """Which devices are enrolled on the day, and called by the event."""
        groups, index = distinct_values(devices["dispatch_group"])
        is_in_group = np.array([self.is_for(group) for group in groups.to_pylist()], bool)
        dispatched: Array = is_in_group[index] & enrolled_on(devices, day)
        return dispatched & is_among(devices["device_id"], pa.array(self.devices)) if self.devices else dispatched

    def is_for(self, group: str | None) -> bool:
        name = (group or "").casefold()
        return name != CONTROL_GROUP and self.dispatch_group.casefold() in ("", name)

    def days(self, zone: str) -> list[date]:
        return days_between(day_of(self.start, zone), day_of(self.end - 1, zone))


@dataclass(frozen=True)
class Reference:
    """The enrollment, the model catalogue, the events and the weather, read and validated."""

    enrollment: pa.Table = field(default_factory=ENROLLMENT.empty_table)  # by device and date
    models: tuple[CatalogueModel, ...] = ()
    events: tuple[Event, ...] = ()
    nameless_rows: tuple[str, ...] = ()  # what is wrong with the enrollment's rows that name no device
    weather: Weather = field(default_factory=Weather)

    def event_days(self, zone: str) -> set[date]:
        return {day for event in self.events for day in event.days(zone)}
