"""The inputs of one program's evaluation, and the loop that applies a baseline method to each dispatch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.connectors.reference.evaluation import read_opt_outs, read_system_load
from quarterhour.connectors.reference.rows import Warn
from quarterhour.conversion.devices.roster import Roster
from quarterhour.impacts.estimate import Estimate, MissingInput
from quarterhour.impacts.inputs.devices import describe_devices, devices_by_listed_day, infer_enrolled_types, takes_part
from quarterhour.impacts.inputs.dispatch import Dispatch, group_into_dispatches
from quarterhour.impacts.inputs.hourly_series import hourly_series
from quarterhour.impacts.inputs.loads import Loads
from quarterhour.impacts.inputs.outdoors import Outdoors
from quarterhour.impacts.inputs.period import Period
from quarterhour.schemas.arrays import Array, ArrowArray, is_among, to_list
from quarterhour.schemas.calendar import is_ordinary_day, is_weekend
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import DeviceType
from quarterhour.store.layout import Store

MOST_SHUTDOWN_DAYS = 10  # that one customer may declare in a season


class Estimator(Protocol):
    """A baseline method. It may keep fitted models from one event to the next, so it serves only one study."""

    def __call__(self, study: Study, devices: pd.DataFrame, period: Period, loads: Loads) -> Estimate:
        """Estimate what some devices would have used in a period, had there been no event.

        Args:
            study: gives the calendar, the weather and the settings.
            devices: rows of `study.devices_on`. The estimate has a row for each, in the same order.
            period: the event's quarter hours.
            loads: the values to estimate. They are `study.loads`, or accounts' totals, or shares of runtime.
        """


@dataclass(frozen=True)
class DispatchResult:
    """A dispatch, its devices and their estimate. The devices are in the order of the estimate's rows."""

    dispatch: Dispatch
    devices: pd.DataFrame
    estimate: Estimate


class Study:
    """A program's events, devices, loads and weather.

    Each input is read when it is first used, so a method needs only its own inputs: `top-down` runs with no store.

    Args:
        program: the settings.
        reference: the enrollment, the events and the weather, from `read_reference`.
        warn: is called with each warning for the user.
    """

    def __init__(self, program: Program, reference: Reference, warn: Warn) -> None:
        self.program = program
        self.warn = warn
        self.events = reference.events
        self.event_days = reference.event_days(program.timezone)
        self.roster = Roster(program, reference)
        self.placebo_days: set[date] = set()  # `accuracy` sets these, so that no model is fitted to them
        self.devices_on = cache(self._describe_devices_on)
        self._ids_dispatched_on = cache(self._find_ids_dispatched_on)

    @cached_property
    def store(self) -> Store:
        return Store.open(self.program)

    @cached_property
    def loads(self) -> Loads:
        """The kW that passed the gate."""
        loads = Loads(self.store.intervals, self.program.timezone)
        if not loads.days:
            fix = f"Run quarterhour backfill {self.program.file}, and see what its report holds back."
            raise QuarterhourError("no interval has passed the gate", fix)
        return loads

    @cached_property
    def outdoors(self) -> Outdoors:
        store = Store(self.program.path(self.program.store))  # not `self.store`, which must exist
        thermometers = Loads(store.intervals, self.program.timezone, "outdoor_temp_f")
        return Outdoors(self.roster.weather, self.program.timezone, thermometers)

    @cached_property
    def system_mw(self) -> pd.Series[float]:
        """The load of the whole power system, as an `hourly_series`."""
        rows = read_system_load(self.program, self.warn)
        if rows.empty:
            raise MissingInput(
                "this needs the system's hourly load", "Name a table of timestamp and mw as 'system_load'."
            )
        return hourly_series(rows.timestamp, rows.mw, self.program.timezone)

    @cached_property
    def exporting_ids(self) -> list[str]:
        """The devices that have a negative load in any interval of the store."""
        ids: set[str] = set()
        for day in self.loads.days:
            load = self.loads.all_devices_on(day)
            exports = (load.values[: len(load.ids)] < 0).any(axis=1)
            ids.update(to_list(load.ids.filter(exports)))
        return sorted(ids)

    @cached_property
    def all_dispatches(self) -> list[Dispatch]:
        """Every dispatch in the events file, in order of start."""
        if not self.events:
            fix = "List them in a file with the columns start and end, and name it as 'events'."
            raise QuarterhourError("the program has no events", fix, self.program.file)
        return group_into_dispatches(self.events, self.program.timezone)

    @cached_property
    def past_dispatches(self) -> list[Dispatch]:
        """The dispatches that start on or before the last day of data."""
        last_data_day, first_event_day = self.loads.days[-1], self.all_dispatches[0].day
        if first_event_day > last_data_day:
            raise QuarterhourError(f"the data ends on {last_data_day}, before the first event on {first_event_day}")
        return [dispatch for dispatch in self.all_dispatches if dispatch.day <= last_data_day]

    def estimate_dispatches(self, method: Estimator) -> Iterator[DispatchResult]:
        """Apply a baseline method to each past dispatch. The devices gain `notice_slot` and `is_opted_out`."""
        opt_outs = read_opt_outs(self.program, self.warn)
        for dispatch in self.past_dispatches:
            devices = self.devices_on(dispatch.day)
            devices = devices[dispatch.includes(devices) & takes_part(devices)].reset_index(drop=True)
            devices = devices.assign(
                notice_slot=dispatch.notice_slots(devices), is_opted_out=dispatch.opted_out(devices, opt_outs)
            )
            yield DispatchResult(dispatch, devices, method(self, devices, dispatch.period, self.loads))

    def is_event_or_shutdown_day(self, day: date) -> bool:
        """True if the day has any event, or is a shutdown day of the whole program."""
        return day in self.event_days or day in self.program.impacts.shutdown_days

    def is_ordinary_weekday(self, day: date) -> bool:
        """True for a weekday that is no holiday, has no event and is no shutdown day of the whole program."""
        return not is_weekend(day) and is_ordinary_day(day, self.program, self.event_days)

    def can_be_baseline_day(self, day: date, ids: ArrowArray, own_events_only: bool = False) -> Array:
        """For each device, True unless the day is an event day, or a shutdown day of the program or the device.

        With `own_events_only`, an event day is ruled out only for the devices that were dispatched on it.
        """
        is_event_day = day in self.event_days
        if day in self.program.impacts.shutdown_days or (is_event_day and not own_events_only):
            return np.zeros(len(ids), bool)
        ruled_out = [*self._ids_by_shutdown_day.get(day, []), *(self._ids_dispatched_on(day) if is_event_day else [])]
        return ~is_among(ids, pa.array(ruled_out, pa.string())) if ruled_out else np.ones(len(ids), bool)

    @cached_property
    def _ids_by_shutdown_day(self) -> dict[date, list[str]]:
        return devices_by_listed_day(self.program, self.roster.enrollment, "shutdown_days", MOST_SHUTDOWN_DAYS)

    @cached_property
    def _enrolled_types(self) -> pd.Series[str]:
        return infer_enrolled_types(self.program, self.roster, self.loads)

    def _describe_devices_on(self, day: date, enrollment_day: date | None = None) -> pd.DataFrame:
        """The table of `describe_devices` for a day. The enrollment is that of `enrollment_day`, if it is given."""
        enrollment_day = enrollment_day or day
        reporting, enrollment = self.loads.devices(day), self.roster.enrollment_on(enrollment_day)
        return describe_devices(reporting, enrollment, self._enrolled_types, enrollment_day)

    def _find_ids_dispatched_on(self, day: date) -> list[str]:
        """The devices that were dispatched on a day, and the meters of their accounts, whose load changes with them."""
        devices, zone = self.devices_on(day), self.program.timezone
        dispatches = [dispatch for dispatch in self.all_dispatches if day in dispatch.events[0].days(zone)]
        is_dispatched = np.any([dispatch.includes(devices) for dispatch in dispatches], axis=0)
        is_on_dispatched_account = devices.account_id.isin(devices.account_id[is_dispatched].dropna())
        is_affected_meter = (devices.device_type == DeviceType.METER) & is_on_dispatched_account
        return list(devices.device_id[is_dispatched | is_affected_meter])
