"""How many devices sent usable data: for each day, and for each manufacturer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import DayCoverage, DayState, ManufacturerSummary
from quarterhour.reports.content.scorecard import score_manufacturer
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import STORAGE, manufacturer_key

# A day is partial below this share of the intervals that the manufacturer's devices could have. `grid.html` quotes it.
LEAST_SHARE_OF_GOOD_DAY = 0.9


def count_devices_by_day(season: Season, has_enrollment: bool) -> list[DayCoverage]:
    usable_column = "usable_enrolled" if has_enrollment else "usable_devices"
    totals = season.grid.groupby("day")[["enrolled", "devices", usable_column]].sum()
    return [
        DayCoverage(day=day, is_event=day in season.event_days, enrolled=enrolled, reporting=reporting, usable=usable)
        for day, (enrolled, reporting, usable) in zip(totals.index, totals.to_numpy().tolist(), strict=True)
    ]


def usable_share(days: Sequence[DayCoverage], has_enrollment: bool) -> float | None:
    """The share of the enrolled devices that have usable data, over these days. None if there are no devices.

    A program without an enrollment counts its reporting devices instead.
    """
    device_days = sum(day.enrolled if has_enrollment else day.reporting for day in days)
    return sum(day.usable for day in days) / device_days if device_days else None


def summarize_manufacturers(season: Season, findings: Sequence[Finding]) -> list[ManufacturerSummary]:
    contacts = {manufacturer_key(name): contact for name, contact in season.program.contacts.items()}
    slots_by_day = np.array([day_window(day, season.program.timezone).quarters for day in season.days], int)
    summaries = []
    for name in season.manufacturers:
        rows = season.rows_of(name)
        summary = ManufacturerSummary(
            name=name,
            contact=contacts.get(manufacturer_key(name or "")),
            enrolled=rows.enrolled.to_numpy().max(initial=0),
            reporting=rows.devices.to_numpy().max(initial=0),
            enrolled_by_day=rows.enrolled.tolist(),
            reporting_by_day=rows.devices.tolist(),
            scores=score_manufacturer(season, name, findings),
            days=_day_states(season, name, slots_by_day),
        )
        summaries.append(summary)
    return summaries


def _day_states(season: Season, manufacturer: str | None, slots_by_day: Array) -> list[DayState]:
    """The state of each of a manufacturer's days: the first whose condition holds, or else good."""
    rows = season.rows_of(manufacturer)
    has_no_data = rows.devices == 0
    least_intervals = LEAST_SHARE_OF_GOOD_DAY * slots_by_day * np.maximum(rows.enrolled, rows.devices)
    conditions = {
        DayState.MISSING: has_no_data & rows.is_expected,
        DayState.NOT_DUE_YET: has_no_data & rows.is_awaited,
        DayState.NOT_EXPECTED: has_no_data,
        DayState.ZERO: (rows.running_devices == 0) & (not _is_idle_storage(season, manufacturer)),
        DayState.HELD: rows.held_intervals > 0,
        DayState.PARTIAL: rows.intervals < least_intervals,
    }
    states = np.select(list(conditions.values()), list(map(str, conditions)), str(DayState.GOOD))
    return [DayState(state) for state in states.tolist()]


def _is_idle_storage(season: Season, manufacturer: str | None) -> bool:
    """True if, on the latest day when none of a manufacturer's devices ran, they were all storage devices.

    Batteries and thermal storage are idle between events, so their days of zeros are no fault.
    """
    rows = season.rows_of(manufacturer)
    idle_days = list(rows.day[(rows.devices > 0) & (rows.running_devices == 0)])
    if not idle_days:
        return False
    device_types = season.device_profiles(manufacturer, idle_days[-1], "device_type")["device_type"].to_pylist()
    return set(device_types) <= set(STORAGE)
