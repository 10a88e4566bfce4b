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

CONTROL_GROUP = "control"  # no event dispatches the devices of this group
_DAY_BITS = 32  # a device and a day number are packed into one integer, to search by both
ENROLLMENT = arrow_schema(
    {
        **dict.fromkeys(("device_id", "manufacturer", "device_type", "account_id"), pa.string()),
        **dict.fromkeys(("customer_class", "dispatch_group", "model"), pa.string()),
        **dict.fromkeys(("nameplate_kw", "connected_load_kw", "heat_load_kw", "aux_load_kw"), pa.float64()),
        "enrolled_on": pa.date32(),
        "unenrolled_on": pa.date32(),
        "timezone": pa.string(),
        **dict.fromkeys(("weather_station", "offering", "shutdown_days", "excused_days"), pa.string()),
        "seer": pa.float64(),  # set only if `nameplate_kw` was computed from it
        "problem": pa.string(),  # what is wrong with the row
    }
)


def rows_in_force(enrollment: pa.Table, first_row: Array, day: Array | int) -> Array:
    """For some devices, the enrollment row that applies on a day: the latest that has begun, or else the first.

    Args:
        enrollment: The enrollment, sorted by device and then by `enrolled_on`.
        first_row: The position of each wanted device's first row in the enrollment.
        day: A day number, or one for each wanted device.
    """
    first_row_of_device = last_marked(begins_group(distinct_values(enrollment["device_id"])[1]))
    first_day = to_numpy(pc.fill_null(enrollment["enrolled_on"].cast(pa.int32()), 0))
    row_keys = (first_row_of_device << _DAY_BITS) + first_day
    wanted_keys = (first_row.astype(np.int64) << _DAY_BITS) + day
    rows: Array = np.maximum(np.searchsorted(row_keys, wanted_keys, "right") - 1, first_row)
    return rows


def enrolled_on(devices: pa.Table, day: date) -> Array:
    """True for each device that is in the program on the day. `unenrolled_on` is its first day out of the program."""
    joined = pc.less_equal(devices["enrolled_on"], day).fill_null(True)
    return to_numpy(pc.and_(joined, pc.greater(devices["unenrolled_on"], day).fill_null(True)))


@dataclass(frozen=True)
class CatalogueModel:
    """One model of the catalogue, with what it draws while it runs."""

    number: str
    rated_kw: float
    variable_speed: bool = False
    seer: float | None = None  # set only if `rated_kw` was computed from it


@dataclass(frozen=True, order=True)
class Event:
    """A demand-response event. Its times are in milliseconds since 1970."""

    start: int
    end: int
    dispatch_group: str = ""  # blank dispatches every group
    devices: tuple[str, ...] = ()  # if this is empty, every device of the group is dispatched
    notified_at: int | None = field(default=None, compare=False)
    expected_mw: float | None = field(default=None, compare=False)

    def dispatches(self, devices: pa.Table, day: date) -> Array:
        """True for each of the devices that is enrolled on the day and that the event dispatches."""
        groups, index = distinct_values(devices["dispatch_group"])
        is_in_group = np.array([self.is_for(group) for group in groups.to_pylist()], bool)
        dispatched: Array = is_in_group[index] & enrolled_on(devices, day)
        return dispatched & is_among(devices["device_id"], pa.array(self.devices)) if self.devices else dispatched

    def is_for(self, group: str | None) -> bool:
        """True if the event dispatches this group. Letter case does not matter."""
        name = (group or "").casefold()
        return name != CONTROL_GROUP and self.dispatch_group.casefold() in ("", name)

    def days(self, zone: str) -> list[date]:
        """The local days that the event touches."""
        return days_between(day_of(self.start, zone), day_of(self.end - 1, zone))


@dataclass(frozen=True)
class Reference:
    """The enrollment, the model catalogue, the events and the weather, read and validated."""

    enrollment: pa.Table = field(default_factory=ENROLLMENT.empty_table)  # sorted by device and `enrolled_on`
    models: tuple[CatalogueModel, ...] = ()
    events: tuple[Event, ...] = ()
    nameless_rows: tuple[str, ...] = ()  # what is wrong with the enrollment's rows that name no device
    weather: Weather = field(default_factory=Weather)

    def event_days(self, zone: str) -> set[date]:
        return {day for event in self.events for day in event.days(zone)}
