"""For each event, how many of the dispatched devices have the data that a baseline needs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import EventReadiness
from quarterhour.schemas.arrays import ArrowArray, as_one_array, positions_in
from quarterhour.schemas.calendar import is_ordinary_day, is_weekend
from quarterhour.schemas.clock import day_of, to_datetime
from quarterhour.schemas.program.impacts import Baseline
from quarterhour.schemas.vocabulary import DeviceType
from quarterhour.store.state.days import DayTable

_DEFAULT_BASELINE = Baseline()


def assess_event_readiness(season: Season, day_folders: Mapping[date, Path]) -> list[EventReadiness]:
    """Assess the events up to the season's latest day, by what the default baseline needs. Meters are not counted."""
    zone = season.program.timezone
    events = [event for event in season.events if season.days and day_of(event.start, zone) <= season.days[-1]]
    if not events:
        return []
    complete_ids = {day: as_one_array(DayTable.USABLE.read(folder)["device_id"]) for day, folder in day_folders.items()}

    # The roster has the same rows on every day, so one mask and one order of devices serve all of the events.
    roster = season.roster.enrollment_on(season.days[-1])
    is_not_meter = pc.not_equal(roster["device_type"], str(DeviceType.METER)).fill_null(True)
    devices = roster.filter(is_not_meter)
    has_enrollment = devices.num_rows > 0
    if not has_enrollment:
        devices = _blank_roster(roster.schema, complete_ids.values())
    is_complete_on = {day: positions_in(devices["device_id"], ids) >= 0 for day, ids in complete_ids.items()}
    no_device = np.zeros(devices.num_rows, bool)

    readiness = []
    for event in events:
        event_day = day_of(event.start, zone)
        devices_that_day = season.roster.enrollment_on(event_day).filter(is_not_meter) if has_enrollment else devices
        is_dispatched = event.dispatches(devices_that_day, event_day)
        has_event_day = is_dispatched & is_complete_on.get(event_day, no_device)
        baseline_days = _eligible_baseline_days(season, event_day, is_complete_on.keys())
        complete_baseline_days = np.sum([no_device, *(is_complete_on[day] for day in baseline_days)], axis=0)
        has_baseline = has_event_day & (complete_baseline_days >= _DEFAULT_BASELINE.days)
        readiness.append(
            EventReadiness(
                start=to_datetime(event.start, zone),
                end=to_datetime(event.end, zone),
                dispatch_group=event.dispatch_group or None,
                devices=int(is_dispatched.sum()),
                with_event_day=int(has_event_day.sum()),
                with_baseline=int(has_baseline.sum()),
            )
        )
    return readiness


def _blank_roster(schema: pa.Schema, ids_by_day: Collection[ArrowArray]) -> pa.Table:
    """Stand in for a missing enrollment, with a row for each device that has a complete day. Only its id is known."""
    ids = pc.unique(pa.chunked_array(ids_by_day))
    blank_columns = {field.name: pa.nulls(len(ids), field.type) for field in schema}
    return pa.table(blank_columns | {"device_id": ids})


def _eligible_baseline_days(season: Season, event_day: date, stored_days: Collection[date]) -> list[date]:
    """The stored weekdays before an event that had no event, holiday or shutdown."""
    lookback = range(1, _DEFAULT_BASELINE.lookback_days + 1)
    earlier_days = (event_day - timedelta(days=days_back) for days_back in lookback)
    return [
        day
        for day in earlier_days
        if day in stored_days and not is_weekend(day) and is_ordinary_day(day, season.program, season.event_days)
    ]
