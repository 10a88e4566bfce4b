"""A program's events, the devices that each dispatched, and their estimates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.connectors.reference.evaluation import read_opt_outs, read_system_load
from quarterhour.connectors.reference.rows import Warn
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.ratings import Roster
from quarterhour.impacts.calls import Call, calls_of
from quarterhour.impacts.estimate import Estimate, MissingInput, Period
from quarterhour.impacts.loads import ABOUT, Loads
from quarterhour.impacts.outdoors import Outdoors, by_hour
from quarterhour.schemas.arrays import Array, is_among
from quarterhour.schemas.calendar import is_ordinary_day, is_weekend
from quarterhour.schemas.enrollment import CONTROL_GROUP, Reference, enrolled_on
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.store.layout import Store

Estimator: TypeAlias = Callable[["Study", pd.DataFrame, Period, Loads], Estimate]
MOST_SHUTDOWN_DAYS = 10  # of one customer, in a season
_ENROLLED_ONLY = ["customer_class", "weather_station", "offering"]


@dataclass(frozen=True)
class Result:
    call: Call
    devices: pd.DataFrame  # the dispatched ones, in the order of the estimate's rows
    estimate: Estimate


class Study:
    """The store is opened when loads are first asked for, since `top-down` needs none."""

    def __init__(self, program: Program, reference: Reference, warn: Warn) -> None:
        self.program, self.events, self.warn = program, reference.events, warn
        self.roster = Roster(program, reference)
        self.event_days = reference.event_days(program.timezone)
        self.placebo_days: set[date] = set()  # no model is fitted to them
        self.fits: dict[object, Any] = {}  # what a method keeps from one event for the next
        self.devices_on, self._called_on = cache(self._devices_on), cache(self._ids_called_on)

    @cached_property
    def store(self) -> Store:
        return Store.open(self.program)

    @cached_property
    def loads(self) -> Loads:
        if not (loads := Loads(self.store.intervals, self.program.timezone)).days:
            fix = f"Run quarterhour backfill {self.program.file}, and see what its report holds back."
            raise QuarterhourError("no interval has passed the gate", fix)
        return loads

    @cached_property
    def outdoors(self) -> Outdoors:
        zone = self.program.timezone
        return Outdoors(
            self.roster.weather,
            zone,
            Loads(Store(self.program.path(self.program.store)).intervals, zone, "outdoor_temp_f"),
        )

    @cached_property
    def system_mw(self) -> pd.DataFrame:
        rows = read_system_load(self.program, self.warn)
        if rows.empty:
            raise MissingInput(
                "this needs the system's hourly load", "Name a table of timestamp and mw as 'system_load'."
            )
        return by_hour(rows.timestamp, rows.mw, self.program.timezone)

    @cached_property
    def exporters(self) -> list[str]:
        days = map(self.loads.day, self.loads.days)
        return sorted({one for day in days for one in day.ids.filter((day.values[:-1] < 0).any(axis=1)).to_pylist()})

    @cached_property
    def listed_calls(self) -> list[Call]:
        if not self.events:
            fix = "List them in a file with the columns start and end, and name it as 'events'."
            raise QuarterhourError("the program has no events", fix, self.program.file)
        return calls_of(self.events, self.program.timezone)

    @cached_property
    def calls(self) -> list[Call]:
        """Those that the data has reached."""
        last, first = self.loads.days[-1], self.listed_calls[0].day
        if first > last:
            raise QuarterhourError(f"the data ends on {last}, before the first event on {first}")
        return [call for call in self.listed_calls if call.day <= last]

    def is_excluded(self, day: date) -> bool:
        return day in self.event_days or day in self.program.impacts.shutdown_days

    def is_working_day(self, day: date) -> bool:
        """An ordinary weekday, for the whole program."""
        return not is_weekend(day) and is_ordinary_day(day, self.program, self.event_days)

    def is_ordinary(self, day: date, ids: pa.Array, own_events_only: bool = False) -> Array:
        """For each device, whether the day can be in its baseline."""
        if day in self.program.impacts.shutdown_days or (day in self.event_days and not own_events_only):
            return np.zeros(len(ids), bool)
        others = [*self._shut.get(day, []), *(self._called_on(day) if day in self.event_days else [])]
        return ~is_among(ids, pa.array(others, pa.string())) if others else np.ones(len(ids), bool)

    def results(self, method: Estimator) -> Iterator[Result]:
        opt_outs = read_opt_outs(self.program, self.warn)
        for call in self.calls:
            devices, event = self.devices_on(call.day), call.events[0]
            devices = devices[call.is_for(devices) & (devices.is_enrolled | ~devices.is_listed)].reset_index(drop=True)
            away = opt_outs.device_id[(opt_outs.start < event.end) & (opt_outs.end > event.start)]
            devices = devices.assign(notice=call.notices(devices), is_opted_out=devices.device_id.isin(away))
            yield Result(call, devices, method(self, devices, call.period, self.loads))

    def listed_days(self, column: str, most: int) -> dict[date, list[str]]:
        """The devices that have each day in a column of the enrollment. `most` is for a device and season."""
        rows, pairs = self.roster.enrollment.select(["device_id", column]).drop_null().to_pylist(), set()
        for device, text in (
            (row["device_id"], text) for row in rows for text in row[column].split("|") if text.strip()
        ):
            day = pd.to_datetime(
                text, errors="coerce", dayfirst=self.program.date_order == "dmy" and not text.strip()[:4].isdigit()
            )
            if pd.isna(day):
                raise QuarterhourError(
                    f"{column} of {device!r} has {text!r}, which is no date",
                    "Write 2021-08-02|2021-08-09.",
                    self.program.enrollment,
                )
            pairs.add((day.date(), device))
        for (season, device), number in Counter(
            (self.program.impacts.season_of(day), device) for day, device in pairs
        ).items():
            if number > most:
                cause = f"{device!r} has {number} {column} in {season}, and the limit is {most}"
                raise QuarterhourError(cause, "Remove some.", self.program.enrollment)
        return {day: [device for other, device in pairs if other == day] for day in {day for day, _ in pairs}}

    @cached_property
    def _shut(self) -> dict[date, list[str]]:
        return self.listed_days("shutdown_days", MOST_SHUTDOWN_DAYS)

    def _ids_called_on(self, day: date) -> list[str]:
        """A meter feels the events of the devices on its account."""
        devices = self.devices_on(day)
        calls = [call for call in self.listed_calls if day in call.events[0].days(self.program.timezone)]
        is_called = np.any([call.is_for(devices) for call in calls], axis=0)
        is_behind = (devices.device_type == "meter") & devices.account_id.isin(devices.account_id[is_called].dropna())
        return list(devices.device_id[is_called | is_behind])

    def _devices_on(self, day: date, as_of: date | None = None) -> pd.DataFrame:
        """Those in the enrollment and those with data. The intervals describe a device, where it has some."""
        seen, enrollment = self.loads.devices(day).set_index("device_id"), self.roster.on(as_of or day)
        listed = enrollment.select([*ABOUT[:-1], *_ENROLLED_ONLY]).to_pandas()
        listed["device_type"] = listed.device_type.fillna(self._device_types)
        listed = listed.assign(is_listed=True, is_enrolled=enrolled_on(enrollment, as_of or day))
        devices = seen.combine_first(listed.set_index("device_id")).rename_axis("device_id").reset_index()
        devices = devices.astype(dict.fromkeys(_ENROLLED_ONLY, object))
        devices["is_control"] = devices.dispatch_group.fillna("").str.casefold() == CONTROL_GROUP
        blanks = {"is_listed": False, "is_enrolled": False, "weather_station": ""}
        return devices.fillna(blanks).astype({"is_listed": bool, "is_enrolled": bool})

    @cached_property
    def _device_types(self) -> pd.DataFrame:
        """A silent device whose type the enrollment leaves blank has that of its manufacturer's other devices."""
        listed = self.roster.on(self.loads.days[-1]).select(ABOUT[:-1]).to_pandas()
        if listed.device_type.isna().any():
            days = self.loads.days
            seen = pd.concat([self.loads.devices(day) for day in {days[0], days[len(days) // 2], days[-1]}])
            feeds = [Feed.of(source) for source in self.program.sources]
            declared = {
                self.roster.spell(feed.manufacturer): str(feed.device_type) for feed in feeds if feed.manufacturer
            }
            usual = (
                declared | seen.groupby("manufacturer").device_type.agg(lambda types: types.mode().iloc[0]).to_dict()
            )
            own = seen.drop_duplicates("device_id").set_index("device_id").device_type
            listed["device_type"] = listed.device_type.fillna(listed.device_id.map(own)).fillna(
                listed.manufacturer.map(usual)
            )
            if len({feed.device_type for feed in feeds}) == 1:
                listed["device_type"] = listed.device_type.fillna(str(feeds[0].device_type))
        return listed.device_type
