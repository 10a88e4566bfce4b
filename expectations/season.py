"""A whole season in summary: what the season's checks and the report work from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.feed import Feed
from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.due import Terms, delivered_days, delivery_terms
from quarterhour.expectations.profiles.devices import slot_matrix
from quarterhour.schemas.arrays import Array, as_one_array, concat_tables, to_numpy
from quarterhour.schemas.clock import MOST_SLOTS, day_of, days_between, to_day_number
from quarterhour.schemas.due import season_days
from quarterhour.schemas.enrollment import Event, Reference, enrolled_on
from quarterhour.schemas.program.model import Program
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import FileEntry, Manifest

_COUNTS = (
    *(
        "devices",
        "enrolled_devices",
        "running_devices",
        "usable_devices",
        "usable_enrolled",
        "intervals",
        "held_intervals",
    ),
    *("partial_intervals", "coarse_intervals", "uncertain_time_intervals", "no_ambient_intervals", "running_intervals"),
)


def hours_among(devices_by_slot: Array) -> Array:
    hours: Array = devices_by_slot.reshape(-1, MOST_SLOTS // 4, 4).any(axis=2).sum(axis=1)
    return hours


@dataclass(frozen=True)
class Season:
    program: Program
    roster: Roster
    reference: Reference
    files: Sequence[FileEntry]
    now: int
    summaries: Sequence[pa.Table]  # the `manufacturers` of each day's `Judgement`
    profile: Callable[[date, list[str]], pa.Table]  # some columns of a day's device profiles
    fetch_failures: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_store(cls, program: Program, reference: Reference, store: Store, manifest: Manifest, now: int) -> Season:
        folders = manifest.folders(store)
        return cls(
            program,
            Roster(program, reference, manifest.spellings),
            reference,
            manifest.files,
            now,
            [DayTable.MANUFACTURERS.read(folder) for folder in folders.values()],
            lambda day, columns: DayTable.DEVICES.read(folders[day], columns),
            manifest.fetch_failures,
        )

    @property
    def events(self) -> Sequence[Event]:
        return self.reference.events

    @property
    def today(self) -> date:
        return day_of(self.now, self.program.timezone)

    @cached_property
    def _delivered(self) -> list[date]:
        return delivered_days(self.summaries)

    @cached_property
    def due_days(self) -> list[date]:
        """Those of the seasons; without any, all from the first delivered day to the last."""
        if self.program.seasons:
            return season_days(self.program, self.today)
        yesterday = self.today - timedelta(days=1)
        return days_between(self._delivered[0], min(self._delivered[-1], yesterday)) if self._delivered else []

    @cached_property
    def days(self) -> list[date]:
        """Those that are due or were delivered."""
        return sorted({*self.due_days, *self._delivered})

    @cached_property
    def _rows(self) -> pa.Table | None:
        days = set(self.days)
        wanted = [summary for summary in self.summaries if summary["day"][0].as_py() in days]
        return concat_tables(wanted) if wanted else None

    @cached_property
    def event_days(self) -> set[date]:
        return {day for event in self.events for day in event.days(self.program.timezone)}

    @cached_property
    def manufacturers(self) -> list[str | None]:
        """Those expected and those seen. None, for devices of unknown make, comes last."""
        seen = pc.unique(self._rows["manufacturer"]).to_pylist() if self._rows else []
        return sorted({*self.roster.expected, *seen}, key=lambda name: (name is None, (name or "").casefold()))

    @cached_property
    def grid(self) -> pd.DataFrame:
        """A row for each manufacturer and day, in that order, whether it has data or not."""
        shape = (len(self.manufacturers), len(self.days))
        grid = pd.DataFrame(
            {"manufacturer": pd.Series([name for name in self.manufacturers for _ in self.days], dtype=object)}
        )
        grid["day"] = pd.Series(self.days * shape[0], dtype=object)
        for name in _COUNTS:
            counts = np.bincount(self._cells, self._rows[name], len(grid)) if self._rows else np.zeros(len(grid))
            grid[name] = counts.astype(np.int64)
        grid["is_event"] = np.array([day in self.event_days for day in grid.day], bool)
        enrolled = [self._enrolled_by_day(name) for name in self.manufacturers]
        grid["enrolled"] = np.concatenate(
            [np.zeros(0, int), *(np.zeros(shape[1], int) if e is None else e for e in enrolled)]
        )
        is_only_named = [
            name in self.roster.expected and e is None for name, e in zip(self.manufacturers, enrolled, strict=True)
        ]
        grid["is_expected"] = (
            (grid.enrolled > 0) | np.repeat(is_only_named, shape[1]).astype(bool)
        ) & grid.manufacturer.notna()
        terms = [self._terms(name) for name in self.manufacturers]
        grid["is_expected"] &= np.array([day in term.owed for term in terms for day in self.days], bool)
        grid["is_awaited"] = (
            np.array([day in term.awaited for term in terms for day in self.days], bool) & grid.is_expected
        )
        grid["is_late"] = np.array([day in term.late for term in terms for day in self.days], bool) & grid.is_expected
        grid["is_expected"] &= ~grid.is_awaited
        return grid

    def maker_of(self, source: str) -> str | None:
        name = Feed.of(self.program.source(source)).manufacturer
        return name and self.roster.spell(name)

    def _terms(self, manufacturer: str | None) -> Terms:
        sources = [source for source in self.program.sources if manufacturer in self._makers_in[source.name]]
        return delivery_terms(self.program, sources, self.due_days, self.today)

    @cached_property
    def _makers_in(self) -> dict[str, set[str | None]]:
        """By source: the manufacturer that it names, and those whose devices it had on its latest day."""
        makers = {source.name: {self.maker_of(source.name)} for source in self.program.sources}
        if any(source.lag_days for source in self.program.sources) or self.program.exclusions:
            for name in makers:
                numbers = {day for file in self.files if file.source == name for day in file.day_numbers}
                for day in [day for day in self._delivered if to_day_number(day) in numbers][-1:]:
                    profile = self.profile(day, ["source", "manufacturer"])
                    makers[name].update(
                        profile.filter(pc.equal(profile["source"], name))["manufacturer"].unique().to_pylist()
                    )
        return makers

    @cached_property
    def devices_by_slot(self) -> Array:
        """For each row of `grid`, how many devices were observed in each quarter hour."""
        counts = np.zeros((len(self.grid), MOST_SLOTS), np.int64)
        if self._rows:
            np.add.at(
                counts,
                self._cells,
                to_numpy(as_one_array(self._rows["devices_by_slot"]).flatten()).reshape(-1, MOST_SLOTS),
            )
        return counts

    @cached_property
    def hours_observed(self) -> Array:
        """For each row of `grid`, the hours in which some device was observed."""
        return hours_among(self.devices_by_slot)

    def rows_of(self, manufacturer: str | None) -> pd.DataFrame:
        first = self.manufacturers.index(manufacturer) * len(self.days)
        return self.grid[first : first + len(self.days)]

    def reporting(self, manufacturer: str | None, day: date, *columns: str) -> pa.Table:
        """The profiles of a manufacturer's devices on a day on which it has some."""
        profile = self.profile(day, ["device_id", "manufacturer", *columns])
        makers = profile["manufacturer"]
        return profile.filter(makers.is_null() if manufacturer is None else pc.equal(makers, manufacturer))

    def ids(self, manufacturer: str | None, days: list[date]) -> pa.Array:
        return as_one_array(pa.concat_tables([self.reporting(manufacturer, day) for day in days])["device_id"]).unique()

    def dropped(self, manufacturer: str | None, usual_day: date, day: date, slots: Array) -> pa.Array:
        profile = self.reporting(manufacturer, day, "observed_slots")
        stayed = profile["device_id"].filter(slot_matrix(profile["observed_slots"])[:, slots].all(axis=1))
        return pa.array(
            sorted(set(self.ids(manufacturer, [usual_day]).to_pylist()) - set(stayed.to_pylist())), pa.string()
        )

    def enrolled_ids(self, manufacturer: str | None, day: date) -> pa.Array:
        devices = self._enrolled_with(manufacturer)
        return (
            as_one_array(devices["device_id"].filter(enrolled_on(devices, day)))
            if devices
            else pa.nulls(0, pa.string())
        )

    @cached_property
    def _cells(self) -> Array:
        assert self._rows
        maker = np.array([self.manufacturers.index(name) for name in self._rows["manufacturer"].to_pylist()])
        day = np.searchsorted(list(map(to_day_number, self.days)), to_numpy(self._rows["day"].cast(pa.int32())))
        cells: Array = maker * len(self.days) + day
        return cells

    def _enrolled_with(self, manufacturer: str | None) -> pa.Table:
        devices = self.roster.enrollment.select(["device_id", "manufacturer", "enrolled_on", "unenrolled_on"])
        makers = devices["manufacturer"]
        return devices.filter(makers.is_null() if manufacturer is None else pc.equal(makers, manufacturer))

    def _enrolled_by_day(self, manufacturer: str | None) -> Array | None:
        """None if the enrollment never lists the manufacturer."""
        if not (devices := self._enrolled_with(manufacturer)):
            return None
        days = np.array([to_day_number(day) for day in self.days], int)
        joined = np.sort(to_numpy(devices["enrolled_on"].cast(pa.int32()).fill_null(0)))
        left = np.sort(to_numpy(devices["unenrolled_on"].cast(pa.int32()).drop_null()))
        return np.searchsorted(joined, days, side="right") - np.searchsorted(left, days, side="right")
