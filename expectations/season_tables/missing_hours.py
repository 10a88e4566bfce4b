"""The table `coverage`, which lists the days on which many of a manufacturer's devices are missing for hours."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

import numpy as np

from quarterhour.expectations.history.past import FORGET_AFTER_DAYS
from quarterhour.expectations.profiles.shortfall import USUAL_DAYS, Shortfall, find_shortfall
from quarterhour.expectations.season import ManufacturerDay, Season
from quarterhour.expectations.season_tables.row import SeasonRow
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR, clock_hour_of_slots
from quarterhour.schemas.findings import DEVICES_REPORTING, Evidence, Verdict
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import CheckName

EVIDENCE_SLOTS = HOURS_PER_DAY * SLOTS_PER_HOUR  # the usual counts are those of an ordinary day


@dataclass(frozen=True, kw_only=True)
class CoverageRow(SeasonRow):
    """The longest stretch of one manufacturer's day that lacks many devices. See `Shortfall`."""

    hours: float
    missing: float  # the share of the usual devices
    usual_devices: float


def coverage_rows(season: Season, day_verdicts: Sequence[Verdict]) -> list[CoverageRow]:
    """A row for each day that falls short, unless the day is still awaited or a shifted clock explains its gap."""
    # A clock that jumps leaves a gap on the day of the jump or next to it, and that gap is not a second fault.
    near_clock_shift = {
        (verdict.manufacturer, verdict.first_day + timedelta(days=offset))
        for verdict in day_verdicts
        if verdict.check == CheckName.CLOCK_SHIFT and verdict.intervals_held
        for offset in (-1, 0, 1)
    }
    return [
        row
        for manufacturer in filter(None, season.manufacturers)
        for row in _short_days(season, manufacturer)
        if (manufacturer, row.first_day) not in near_clock_shift
    ]


def _short_days(season: Season, manufacturer: str) -> Iterator[CoverageRow]:
    """Compare each day that has data with the usual days before it.

    A day that falls short does not become a usual day, so an outage is reported for as long as it lasts. If a waiver
    covers the day, its count is the new normal, and the earlier days are forgotten.
    """
    sent_days = [day for day in season.days_of(manufacturer) if day.devices]
    usual_days: list[ManufacturerDay] = []
    previous_day = date.min
    for current in sent_days:
        if (current.day - previous_day).days > FORGET_AFTER_DAYS:
            usual_days = []
        previous_day = current.day
        is_latest_owed = current.day == season.days[-1] or not current.is_expected
        found = _compare(current, usual_days, season.program, may_grow=current is sent_days[-1] and is_latest_owed)
        if found.hours < season.program.thresholds.data_gap_hours:
            usual_days.append(current)
            continue
        if not current.is_awaited:
            yield _to_row(season, manufacturer, current, found, usual_day=usual_days[-1].day)
        if _is_waived(season.program, manufacturer, current.day):
            usual_days = [current]


def _compare(
    current: ManufacturerDay, usual_days: Sequence[ManufacturerDay], program: Program, may_grow: bool
) -> Shortfall:
    """Find a day's shortfall. If the day `may_grow`, the hours after its last busy quarter hour are still to come."""
    counts, hour_of_slot = current.devices_by_slot, clock_hour_of_slots(current.day, program.timezone)
    arrived_slots = len(hour_of_slot)
    if may_grow:
        has_most_devices = 2 * counts > counts.max()
        arrived_slots = int(np.flatnonzero(has_most_devices).max()) + 1
    earlier_counts = [_without_leavers(usual, current.enrolled) for usual in usual_days[-USUAL_DAYS:]]
    return find_shortfall(counts, earlier_counts, arrived_slots, program.thresholds, hour_of_slot)


def _without_leavers(earlier: ManufacturerDay, enrolled_today: int) -> Array:
    """An earlier day's counts, scaled down if the enrollment has shrunk. A device that has left is not missing."""
    share_still_enrolled = min(1, enrolled_today / earlier.enrolled) if earlier.enrolled else 1
    return earlier.devices_by_slot * share_still_enrolled


def _is_waived(program: Program, manufacturer: str, day: date) -> bool:
    """True if a waiver accepts a manufacturer's missing hours on a day, whichever source that waiver names."""
    return any(
        waiver.covers(check, manufacturer, waiver.source, day)
        for waiver in program.waivers
        for check in (CheckName.DATA_GAP, CheckName.FLEET_DROPOUT)
    )


def _to_row(
    season: Season, manufacturer: str, short: ManufacturerDay, found: Shortfall, usual_day: date
) -> CoverageRow:
    expected, observed = found.usual[:EVIDENCE_SLOTS], short.devices_by_slot[:EVIDENCE_SLOTS]
    return CoverageRow(
        manufacturer=manufacturer,
        first_day=short.day,
        last_day=short.day,
        hours=found.hours,
        missing=found.missing,
        usual_devices=found.devices,
        detail=found.in_words,
        make_evidence=partial(Evidence.of, short.day, DEVICES_REPORTING, expected, observed),
        find_device_ids=partial(season.dropped_out_ids, manufacturer, usual_day, short.day, np.array(found.slots)),
    )
