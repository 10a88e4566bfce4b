"""The steps that verdicts from all tables share: finding the rows that fail, waivers, and the events put at risk."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
import pyarrow as pa

from quarterhour.conversion.devices.roster import Roster
from quarterhour.expectations.checks.declaration import Check, ProfileTable
from quarterhour.expectations.measures import measure_table
from quarterhour.expectations.validator import Validator
from quarterhour.schemas.arrays import is_among, positions_in
from quarterhour.schemas.clock import day_window, to_datetime
from quarterhour.schemas.enrollment import Event
from quarterhour.schemas.findings import EventAtRisk, Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import DeviceType, Severity


def find_failing_rows(
    profiles: Mapping[ProfileTable, pd.DataFrame], program: Program, validator: Validator
) -> Iterator[tuple[Check, ProfileTable, int]]:
    """Measure and judge some tables. For each row that fails, give the check, the table and the row's position.

    Each table in `profiles` must have the columns from which its checks compute their measures.
    """
    tables = {name: measure_table(name, rows, program.thresholds) for name, rows in profiles.items()}
    for failure in validator.failures(tables, program.thresholds):
        for position in failure.rows.tolist():
            yield failure.check, failure.bound.table, position


def apply_waivers(verdict: Verdict, program: Program) -> Verdict:
    """Turn a verdict into a warning that holds nothing, if one of the program's waivers covers all of its days.

    A verdict that no waiver covers is returned as it is.
    """
    first_and_last_day = (verdict.first_day, verdict.last_day)
    for waiver in program.waivers:
        if all(waiver.covers(verdict.check, verdict.manufacturer, verdict.source, day) for day in first_and_last_day):
            return verdict.model_copy(
                update={
                    "severity": Severity.WARNING,
                    "intervals_held": 0,
                    "waiver": waiver.reason,
                    "waived_severity": verdict.severity,
                }
            )
    return verdict


def with_events_at_risk(verdict: Verdict, events: Sequence[Event], roster: Roster, zone: str) -> Verdict:
    """Add to an error the events that fall on its days and that may dispatch its devices. A warning gets none.

    `zone` is the program's time zone. Events with the same start and end are listed once.
    """
    if verdict.severity is not Severity.ERROR:
        return verdict
    start, end = day_window(verdict.first_day, zone).start, day_window(verdict.last_day, zone).end
    events_on_those_days = (event for event in events if event.start < end and event.end > start)
    event_times = {(event.start, event.end) for event in events_on_those_days if _may_involve(event, verdict, roster)}
    at_risk = [
        EventAtRisk(start=to_datetime(event_start, zone), end=to_datetime(event_end, zone))
        for event_start, event_end in sorted(event_times)
    ]
    return verdict.model_copy(update={"events_at_risk": at_risk})


def _may_involve(event: Event, verdict: Verdict, roster: Roster) -> bool:
    """True unless the enrollment shows that an event dispatches none of a verdict's devices.

    A meter is never dispatched, but it measures every event.
    """
    enrollment = roster.enrollment_on(verdict.first_day)
    enrollment_rows = positions_in(verdict.device_ids, enrollment["device_id"])
    are_all_listed = len(enrollment_rows) > 0 and (enrollment_rows >= 0).all()
    if not are_all_listed or verdict.device_type == DeviceType.METER:
        return True
    devices = enrollment.take(enrollment_rows)
    is_meter = is_among(devices["device_type"], pa.array([str(DeviceType.METER)]))
    is_dispatched = event.dispatches(devices, verdict.first_day) | event.dispatches(devices, verdict.last_day)
    return bool((is_meter | is_dispatched).any())
