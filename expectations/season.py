"""A whole season in summary. The season's checks and the report work from this, and never from the intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.devices.roster import Roster
from quarterhour.conversion.feed import Feed
from quarterhour.expectations.day_tables.day_profiles import devices_by_slot_of
from quarterhour.expectations.due import DeliveryTerms, delivered_days, delivery_terms
from quarterhour.expectations.profiles.devices import MOST_HOURS, slot_matrix
from quarterhour.schemas.arrays import Array, ArrowArray, as_one_array, concat_tables, to_list, to_numpy
from quarterhour.schemas.clock import MOST_SLOTS, SLOTS_PER_HOUR, day_of, days_between, to_day_number
from quarterhour.schemas.due import season_days
from quarterhour.schemas.enrollment import Event, Reference, enrolled_on
from quarterhour.schemas.program.model import Program
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import FileEntry, Manifest

# The columns of the days' summaries that the grid adds up over each manufacturer's fleets.
_COUNT_COLUMNS = (
    "devices",
    "enrolled_devices",
    "running_devices",
    "usable_devices",
    "usable_enrolled",
    "intervals",
    "held_intervals",
    "partial_intervals",
    "coarse_intervals",
    "uncertain_time_intervals",
    "no_ambient_intervals",
    "running_intervals",
)


@dataclass(frozen=True)
class ManufacturerDay:
    """A row of `Season.grid`, as far as the season's checks need it. The grid's docstring explains the fields."""

    day: date
    devices: int
    enrolled: int
    is_event: bool
    is_expected: bool
    is_awaited: bool
    is_late: bool
    devices_by_slot: Array  # how many devices reported in each quarter hour


@dataclass(frozen=True)
class Season:
    """Every day that is due or was delivered, for every manufacturer. The manufacturer None means "unknown make"."""

    program: Program
    roster: Roster
    reference: Reference
    files: Sequence[FileEntry]
    now: int  # in milliseconds since 1970 UTC
    summaries: Sequence[pa.Table]  # the `manufacturers` table of each day's `Judgement`
    profile: Callable[[date, list[str]], pa.Table]  # reads the named columns of a day's device profiles
    fetch_failures: Mapping[str, str] = field(default_factory=dict)  # why a source could not be fetched, by its name

    @classmethod
    def of_store(cls, program: Program, reference: Reference, store: Store, manifest: Manifest, now: int) -> Season:
        """Read the summaries that backfills have saved. `now` is in milliseconds since 1970 UTC."""
        folders = manifest.summary_folders(store)
        return cls(
            program=program,
            roster=Roster(program, reference, manifest.spellings),
            reference=reference,
            files=manifest.files,
            now=now,
            summaries=[DayTable.MANUFACTURERS.read(folder) for folder in folders.values()],
            profile=lambda day, columns: DayTable.DEVICE_PROFILES.read(folders[day], columns),
            fetch_failures=manifest.fetch_failures,
        )

    # The days

    @property
    def today(self) -> date:
        return day_of(self.now, self.program.timezone)

    @cached_property
    def days(self) -> list[date]:
        """The days that are due or were delivered, in order."""
        return sorted({*self.due_days, *self._delivered_days})

    @property
    def latest_day(self) -> date:
        """The last of `days`, or today if there are none. A finding that has no day of its own gets this date."""
        return self.days[-1] if self.days else self.today

    @cached_property
    def due_days(self) -> list[date]:
        """The days that should have data by now. They end with yesterday at the latest.

        These are the days of the program's seasons. If it has none, they run from the first delivered day to the last.
        """
        if self.program.seasons:
            return season_days(self.program, self.today)
        if not self._delivered_days:
            return []
        yesterday = self.today - timedelta(days=1)
        return days_between(self._delivered_days[0], min(self._delivered_days[-1], yesterday))

    @cached_property
    def _delivered_days(self) -> list[date]:
        return delivered_days(self.summaries)

    @property
    def events(self) -> Sequence[Event]:
        return self.reference.events

    @cached_property
    def event_days(self) -> set[date]:
        """The local days that any event touches."""
        return {day for event in self.events for day in event.days(self.program.timezone)}

    # The manufacturers

    @cached_property
    def manufacturers(self) -> list[str | None]:
        """The manufacturers that are expected or have sent data, by name. None, for unknown makes, comes last."""
        with_data = pc.unique(self._fleet_rows["manufacturer"]).to_pylist() if self._fleet_rows else []
        return sorted(
            {*self.roster.expected_manufacturers, *with_data}, key=lambda name: (name is None, (name or "").casefold())
        )

    def manufacturer_of_source(self, source_name: str) -> str | None:
        """The manufacturer that a source's settings or its connector name, in the roster's spelling."""
        name = Feed.of(self.program.source(source_name)).manufacturer
        return name and self.roster.spell(name)

    def _delivery_terms(self, manufacturer: str | None) -> DeliveryTerms:
        sources = [
            source for source in self.program.sources if manufacturer in self._manufacturers_by_source[source.name]
        ]
        return delivery_terms(self.program, sources, self.due_days, self.today)

    @cached_property
    def _manufacturers_by_source(self) -> dict[str, set[str | None]]:
        """For each source, the manufacturer that it names, and the makers of the devices on its latest day."""
        by_source = {source.name: {self.manufacturer_of_source(source.name)} for source in self.program.sources}
        # Reading profiles takes time, and the sources have different terms only if there are lags or exclusions.
        if any(source.lag_days for source in self.program.sources) or self.program.exclusions:
            for source_name, manufacturers in by_source.items():
                manufacturers.update(self._manufacturers_on_latest_day(source_name))
        return by_source

    def _manufacturers_on_latest_day(self, source_name: str) -> list[str | None]:
        day_numbers = {number for file in self.files if file.source == source_name for number in file.day_numbers}
        days = [day for day in self._delivered_days if to_day_number(day) in day_numbers]
        if not days:
            return []
        profile = self.profile(days[-1], ["source", "manufacturer"])
        return profile.filter(pc.equal(profile["source"], source_name))["manufacturer"].unique().to_pylist()

    # The grid of manufacturers and days

    @cached_property
    def grid(self) -> pd.DataFrame:
        """A row for each of `manufacturers` and each of `days`, in that order, whether it has data or not.

        Besides `manufacturer`, `day` and the counts in `_COUNT_COLUMNS`, the columns are:

            is_event: an event touches the day.
            enrolled: how many of the manufacturer's devices are enrolled on the day, whether they reported or not.
            is_expected: the manufacturer should have delivered the day by now.
            is_awaited: the manufacturer owes the day, but its sources' `lag_days` still excuse it.
            is_late: the day is awaited, though the season has ended and the lag has passed.
        """
        grid = pd.DataFrame(
            {
                "manufacturer": pd.Series([name for name in self.manufacturers for _ in self.days], dtype=object),
                "day": pd.Series(self.days * len(self.manufacturers), dtype=object),
            }
        )
        for column in _COUNT_COLUMNS:
            totals: Array = np.zeros(len(grid))
            if self._fleet_rows:
                totals = np.bincount(self._grid_row_of_fleet_row, to_numpy(self._fleet_rows[column]), len(grid))
            grid[column] = totals.astype(np.int64)
        grid["is_event"] = np.array([day in self.event_days for day in grid.day], bool)

        shape = (len(self.manufacturers), len(self.days))
        enrolled = np.zeros(shape, np.int64)
        is_owed, is_awaited, is_late = np.zeros((3, *shape), bool)
        for row, manufacturer in enumerate(self.manufacturers):
            enrolled[row] = self._count_enrolled_by_day(manufacturer)
            if manufacturer is not None:
                terms = self._delivery_terms(manufacturer)
                takes_part = (enrolled[row] > 0) | self._is_expected_without_enrollment(manufacturer)
                is_owed[row] = takes_part & self._mark_days(terms.owed_days)
                is_awaited[row] = is_owed[row] & self._mark_days(terms.awaited_days)
                is_late[row] = is_owed[row] & self._mark_days(terms.late_days)
        return grid.assign(
            enrolled=enrolled.ravel(),
            is_expected=(is_owed & ~is_awaited).ravel(),
            is_awaited=is_awaited.ravel(),
            is_late=is_late.ravel(),
        )

    @cached_property
    def devices_by_slot(self) -> Array:
        """How many devices reported, as (row of `grid`, quarter hour of the day)."""
        counts = np.zeros((len(self.grid), MOST_SLOTS), np.int64)
        if self._fleet_rows:
            np.add.at(counts, self._grid_row_of_fleet_row, devices_by_slot_of(self._fleet_rows))
        return counts

    @cached_property
    def hours_observed(self) -> Array:
        """For each row of `grid`, the number of hours in which some device reported."""
        return count_hours_with_data(self.devices_by_slot)

    def rows_of(self, manufacturer: str | None) -> pd.DataFrame:
        """A manufacturer's rows of `grid`, one for each of `days`. They keep the grid's index."""
        first_row = self.manufacturers.index(manufacturer) * len(self.days)
        return self.grid[first_row : first_row + len(self.days)]

    def days_of(self, manufacturer: str | None) -> list[ManufacturerDay]:
        """A manufacturer's rows of `grid` as objects, one for each of `days`."""
        return self._days_by_manufacturer[manufacturer]

    @cached_property
    def _days_by_manufacturer(self) -> dict[str | None, list[ManufacturerDay]]:
        by_manufacturer: dict[str | None, list[ManufacturerDay]] = {name: [] for name in self.manufacturers}
        for row, devices_by_slot in zip(self.grid.to_dict("records"), self.devices_by_slot, strict=True):
            manufacturer_day = ManufacturerDay(
                day=row["day"],
                devices=row["devices"],
                enrolled=row["enrolled"],
                is_event=row["is_event"],
                is_expected=row["is_expected"],
                is_awaited=row["is_awaited"],
                is_late=row["is_late"],
                devices_by_slot=devices_by_slot,
            )
            by_manufacturer[row["manufacturer"]].append(manufacturer_day)
        return by_manufacturer

    @cached_property
    def _fleet_rows(self) -> pa.Table | None:
        """The summaries of `days` in one table, which has a row for each fleet and day. None if there is no data."""
        days = set(self.days)
        summaries = [summary for summary in self.summaries if summary["day"][0].as_py() in days]
        return concat_tables(summaries) if summaries else None

    @cached_property
    def _grid_row_of_fleet_row(self) -> Array:
        assert self._fleet_rows
        names = self._fleet_rows["manufacturer"].to_pylist()
        manufacturer = np.array([self.manufacturers.index(name) for name in names])
        day = np.searchsorted(self._day_numbers, to_numpy(self._fleet_rows["day"].cast(pa.int32())))
        grid_rows: Array = manufacturer * len(self.days) + day
        return grid_rows

    @cached_property
    def _day_numbers(self) -> Array:
        return np.array([to_day_number(day) for day in self.days], np.int64)

    def _mark_days(self, days: set[date]) -> Array:
        """For each of the season's days, True if it is among `days`."""
        return np.array([day in days for day in self.days], bool)

    # The devices

    def device_profiles(self, manufacturer: str | None, day: date, *columns: str) -> pa.Table:
        """A manufacturer's device profiles on a day that has data, with `device_id`, `manufacturer` and `columns`."""
        return _rows_with_manufacturer(self.profile(day, ["device_id", "manufacturer", *columns]), manufacturer)

    def reporting_ids(self, manufacturer: str | None, days: Sequence[date]) -> ArrowArray:
        """The ids of a manufacturer's devices that reported on any of the days."""
        profiles = pa.concat_tables([self.device_profiles(manufacturer, day) for day in days])
        return as_one_array(profiles["device_id"]).unique()

    def dropped_out_ids(self, manufacturer: str | None, usual_day: date, day: date, slots: Array) -> ArrowArray:
        """The ids of the devices that reported on `usual_day`, but lack any of the quarter hours `slots` on `day`."""
        profile = self.device_profiles(manufacturer, day, "observed_slots")
        has_every_slot = slot_matrix(profile["observed_slots"])[:, slots].all(axis=1)
        usual_ids = set(to_list(self.reporting_ids(manufacturer, [usual_day])))
        return pa.array(sorted(usual_ids - set(to_list(profile["device_id"].filter(has_every_slot)))), pa.string())

    def enrolled_ids(self, manufacturer: str | None, day: date) -> ArrowArray:
        """The ids of a manufacturer's devices that are enrolled on a day."""
        if not (devices := self._enrollment_of(manufacturer)):
            return pa.nulls(0, pa.string())
        return as_one_array(devices["device_id"].filter(enrolled_on(devices, day)))

    def _enrollment_of(self, manufacturer: str | None) -> pa.Table:
        devices = self.roster.enrollment.select(["device_id", "manufacturer", "enrolled_on", "unenrolled_on"])
        return _rows_with_manufacturer(devices, manufacturer)

    def _is_expected_without_enrollment(self, manufacturer: str) -> bool:
        """True if the program file names a manufacturer that the enrollment never lists. It then owes every day."""
        return manufacturer in self.roster.expected_manufacturers and not self._enrollment_of(manufacturer)

    def _count_enrolled_by_day(self, manufacturer: str | None) -> Array:
        """For each of `days`, the devices that have joined by then, less the devices that have left."""
        if not (devices := self._enrollment_of(manufacturer)):
            return np.zeros(len(self.days), np.int64)
        # A device with no date of enrollment has been enrolled since day number 0.
        joined_on = np.sort(to_numpy(pc.fill_null(devices["enrolled_on"].cast(pa.int32()), 0)))
        left_on = np.sort(to_numpy(devices["unenrolled_on"].cast(pa.int32()).drop_null()))
        have_joined = np.searchsorted(joined_on, self._day_numbers, side="right")
        have_left = np.searchsorted(left_on, self._day_numbers, side="right")
        return have_joined - have_left


def count_hours_with_data(devices_by_slot: Array) -> Array:
    """For each row of device counts by quarter hour, the number of hours in which any count is above zero."""
    hours: Array = devices_by_slot.reshape(-1, MOST_HOURS, SLOTS_PER_HOUR).any(axis=2).sum(axis=1)
    return hours


def _rows_with_manufacturer(table: pa.Table, manufacturer: str | None) -> pa.Table:
    names = table["manufacturer"]
    return table.filter(names.is_null() if manufacturer is None else pc.equal(names, manufacturer))
