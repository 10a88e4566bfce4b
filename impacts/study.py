"""A program's events, the devices that each dispatched, and their estimates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.conversion.feed import Feed
from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.checks.declaration import Frame
from quarterhour.impacts.baseline import Estimate, Period, estimate
from quarterhour.impacts.loads import ABOUT, Loads
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import DAY, QUARTER, day_of, to_date, to_datetime, to_wall
from quarterhour.schemas.enrollment import Event, Reference, enrolled_on
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.program.model import Program
from quarterhour.store.layout import Store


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

    def is_for(self, groups: Frame) -> Array:
        names = groups.fillna("")
        called = [name for name in names.unique() if any(event.is_for(name) for event in self.events)]
        is_called: Array = names.isin(called).to_numpy()
        return is_called


@dataclass(frozen=True)
class Result:
    call: Call
    devices: Frame  # the dispatched ones, in the order of the estimate's rows
    estimate: Estimate


class Study:
    def __init__(self, program: Program, reference: Reference, store: Store) -> None:
        self.program, self.store = program, store
        self.loads = Loads(store, program.timezone)
        if not self.loads.days:
            fix = f"Run quarterhour backfill {program.file}, and see what its report holds back."
            raise QuarterhourError("no interval has passed the gate", fix)
        self.events = reference.events
        self._roster = Roster(program, reference)
        self._excluded = reference.event_days(program.timezone) | set(program.impacts.shutdown_days)

    def is_excluded(self, day: date) -> bool:
        return day in self._excluded

    @cached_property
    def calls(self) -> list[Call]:
        """Those that the data has reached."""
        if not self.events:
            fix = "List them in a file with the columns start and end, and name it as 'events'."
            raise QuarterhourError("the program has no events", fix, self.program.file)
        together = defaultdict(list)
        for event in self.events:
            together[event.start, event.end].append(event)
        calls = [Call(tuple(events), self.program.timezone) for events in together.values()]
        if calls[0].day > self.loads.days[-1]:
            raise QuarterhourError(f"the data ends on {self.loads.days[-1]}, before the first event on {calls[0].day}")
        return [call for call in calls if call.day <= self.loads.days[-1]]

    def results(self, method: Baseline) -> Iterator[Result]:
        for call in self.calls:
            devices = self.devices_on(call.day)
            devices = devices[call.is_for(devices.dispatch_group) & (devices.is_enrolled | ~devices.is_listed)]
            yield Result(call, devices.reset_index(drop=True), self.estimate(devices, call.period, method))

    def estimate(self, devices: Frame, period: Period, method: Baseline, loads: Loads | None = None) -> Estimate:
        ids = pa.array(devices.device_id.to_numpy(), pa.string())
        return estimate(loads or self.loads, ids, period, method, self.is_excluded)

    def devices_on(self, day: date) -> Frame:
        """Those in the enrollment and those with data. The intervals describe a device, where it has some."""
        seen = self.loads.devices(day).set_index("device_id")
        enrollment = self._roster.on(day)
        listed = enrollment.select(ABOUT[:-1]).to_pandas()
        listed["device_type"] = listed.device_type.fillna(self._device_types)
        listed = listed.assign(is_listed=True, is_enrolled=enrolled_on(enrollment, day))
        devices = seen.combine_first(listed.set_index("device_id")).rename_axis("device_id").reset_index()
        return devices.fillna({"is_listed": False, "is_enrolled": False}).astype(
            {"is_listed": bool, "is_enrolled": bool}
        )

    @cached_property
    def _device_types(self) -> Frame:
        """A silent device whose type the enrollment leaves blank has that of its manufacturer's other devices."""
        listed = self._roster.on(self.loads.days[-1]).select(ABOUT[:-1]).to_pandas()
        if listed.device_type.isna().any():
            days = self.loads.days
            seen = pd.concat([self.loads.devices(day) for day in {days[0], days[len(days) // 2], days[-1]}])
            feeds = [Feed.of(source) for source in self.program.sources]
            declared = {
                self._roster.spell(feed.manufacturer): str(feed.device_type) for feed in feeds if feed.manufacturer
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
