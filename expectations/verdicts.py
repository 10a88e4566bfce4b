"""What is done to every verdict, whichever table it comes from: waivers, and the events that it puts at risk."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
import pyarrow as pa

from quarterhour.conversion.ratings import Roster
from quarterhour.expectations.checks.declaration import Check, ProfileTable
from quarterhour.expectations.measures import measure_table
from quarterhour.expectations.validator import Validator
from quarterhour.schemas.arrays import is_among, positions_in
from quarterhour.schemas.clock import day_window, to_datetime
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import EventAtRisk, Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import DeviceType, Severity


def failing_rows(
    profiles: Mapping[ProfileTable, pd.DataFrame], program: Program, validator: Validator
) -> Iterator[tuple[Check, ProfileTable, int]]:
    """Measure some profile tables, and give each check with each row that fails it."""
    tables = {name: measure_table(name, rows, program.thresholds) for name, rows in profiles.items()}
    for check, bound, rows in validator.failures(tables, program.thresholds):
        yield from ((check, bound.table, row) for row in rows.tolist())


def waived(verdict: Verdict, program: Program) -> Verdict:
    """The verdict as a warning that holds nothing, if a waiver covers it."""
    for waiver in program.waivers:
        days = (verdict.first_day, verdict.last_day)
        if all(waiver.covers(verdict.check, verdict.manufacturer, verdict.source, day) for day in days):
            release = {"severity": Severity.WARNING, "intervals_held": 0}
            return verdict.model_copy(update=release | {"waiver": waiver.reason, "waived_severity": verdict.severity})
    return verdict


def with_events_at_risk(verdict: Verdict, events: Sequence[Event], roster: Roster, zone: str) -> Verdict:
    """An error puts an event at risk if the event falls on one of its days, and calls one of its devices."""
    if verdict.severity is not Severity.ERROR:
        return verdict
    start, end = day_window(verdict.first_day, zone).start, day_window(verdict.last_day, zone).end
    times = {
        (event.start, event.end)
        for event in events
        if event.start < end and event.end > start and _may_call(event, verdict, roster)
    }
    at_risk = [
        EventAtRisk(start=to_datetime(first, zone), end=to_datetime(last, zone)) for first, last in sorted(times)
    ]
    return verdict.model_copy(update={"events_at_risk": at_risk})


def _may_call(event: Event, verdict: Verdict, roster: Roster) -> bool:
    """False only if the enrollment shows that the event calls none of the devices. A meter measures any event."""
    enrollment = roster.on(verdict.first_day)
    rows = positions_in(verdict.device_ids, enrollment["device_id"])
    if not len(rows) or (rows < 0).any():
        return True
    devices = enrollment.take(rows)
    is_meter = is_among(devices["device_type"], pa.array([str(DeviceType.METER)]))
    is_called = event.dispatches(devices, verdict.first_day) | event.dispatches(devices, verdict.last_day)
    return bool(verdict.device_type == DeviceType.METER or (is_meter | is_called).any())
