"""Score a manufacturer's data against the minimum standards. The report and `check` share this."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import Score, Standard
from quarterhour.schemas.arrays import positions_in
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity, count_in_words

MOST = 0.5
TOLERATED = 0.05
_ASKS = {
    Standard.RESOLUTION: "a value for every 15 minutes, or at least for every hour",
    Standard.WHOLE_DAYS: "all 24 hours of each day",
    Standard.NON_EVENT_DAYS: "every day, with an event or without",
    Standard.REAL_RUNTIME: "measured runtime or energy, in the stated unit, from a period in which the devices ran",
    Standard.STABLE_IDS: "one id for each device, the same on every day and in the enrollment",
    Standard.UNAMBIGUOUS_TIMES: "ISO 8601 times to the second with a UTC offset, and one record for each",
    Standard.POWER_RULE: "the compressor's state, or the room temperature and the target",
}


def score(season: Season, manufacturer: str | None, findings: Sequence[Finding]) -> list[Score]:
    rows = season.rows_of(manufacturer)
    if rows.empty or not rows.devices.any():
        return []
    own = [finding for finding in findings if finding.manufacturer == manufacturer]
    share = rows[["coarse_intervals", "no_ambient_intervals"]].sum() / rows.intervals.sum()
    results = {
        Standard.RESOLUTION: (
            share.coarse_intervals <= TOLERATED,
            f"{share.coarse_intervals:.0%} of the intervals come from rows longer than an hour",
        ),
        Standard.WHOLE_DAYS: _whole_days(season, rows),
        Standard.NON_EVENT_DAYS: _non_event_days(season, rows),
        Standard.REAL_RUNTIME: _real_runtime(rows, own),
        Standard.STABLE_IDS: _stable_ids(season, manufacturer, rows, own),
        Standard.UNAMBIGUOUS_TIMES: _unambiguous_times(rows, own),
        Standard.POWER_RULE: (
            not rows.no_ambient_intervals.any()
            or rows.no_ambient_intervals.sum() <= TOLERATED * rows.running_intervals.sum(),
            f"{share.no_ambient_intervals:.0%} of the intervals rest on the power switch alone",
        ),
    }
    return [
        Score(standard=standard, passed=bool(passed), evidence=evidence, ask=None if passed else _ASKS[standard])
        for standard, (passed, evidence) in results.items()
    ]


def _whole_days(season: Season, rows: pd.DataFrame) -> tuple[bool, str]:
    """A sample may begin and end in the middle of a day, so those two count as one."""
    is_reported = (rows.devices > 0).to_numpy()
    hours = season.hours_observed[rows.index][is_reported]
    is_whole = hours >= season.program.thresholds.partial_day_hours
    if len(hours) > 1 and not is_whole[[0, -1]].all():
        ends = season.devices_by_slot[rows.index][is_reported][[0, -1]].any(axis=0)
        is_cut_once = len(hours) > 2 or ends.sum() >= 4 * season.program.thresholds.partial_day_hours
        is_whole = np.append(is_whole[1:-1], is_cut_once and is_whole[1:-1].all())
    return is_whole.mean() >= 0.8, f"a usual day has data in {np.median(hours):g} of its hours"


def _non_event_days(season: Season, rows: pd.DataFrame) -> tuple[bool, str]:
    reported = rows[rows.devices > 0]
    if season.events:
        others = int((~reported.is_event).sum())
        return others > 0, f"{others:,} of its {count_in_words(len(reported), 'day')} had no event"
    # Without a list of events, only the pattern tells: events are few and far between.
    span = (reported.day.iloc[-1] - reported.day.iloc[0]).days + 1
    if span == 1:
        return False, "one day cannot show it"
    has_neighbours = (np.diff(reported.index) == 1).any()
    return has_neighbours and len(
        reported
    ) > MOST * span, f"{len(reported):,} of {count_in_words(span, 'day')} have data"


def _real_runtime(rows: pd.DataFrame, findings: Sequence[Finding]) -> tuple[bool, str]:
    if not rows.running_devices.any():
        return False, "every value is zero"
    if zeros := [f for f in findings if f.check == CheckName.ZERO_RUNTIME and f.severity is Severity.ERROR]:
        days = sum((finding.last_day - finding.first_day).days + 1 for finding in zeros)
        return False, f"{count_in_words(days, 'day')} of zeros, when some device should have run"
    impossible = sum(f.amount for f in findings if f.check == CheckName.OUT_OF_RANGE)
    stuck = sum(f.amount for f in findings if f.check == CheckName.STUCK_VALUE)
    if impossible > TOLERATED * rows.running_intervals.sum() or stuck > MOST * rows.intervals.sum():
        return False, f"{count_in_words(impossible + stuck, 'interval')} with impossible or unmoving values"
    return True, f"devices ran in {rows.running_intervals.sum() / rows.intervals.sum():.0%} of the intervals"


def _stable_ids(
    season: Season, manufacturer: str | None, rows: pd.DataFrame, findings: Sequence[Finding]
) -> tuple[bool, str]:
    if any("Excel" in f.detail or "taken from the file name" in f.detail for f in findings):
        return False, "an id was lost or rounded"
    if rows.enrolled.any():
        matched = rows.enrolled_devices.sum() / rows.devices.sum()
        return matched >= MOST, f"{matched:.0%} of the ids are in the enrollment"
    days = list(rows.day[rows.devices > 0])[-8:]
    if len(days) == 1:
        return True, f"{count_in_words(int(rows.devices.sum()), 'id')} on its one day"
    ids = [season.reporting(manufacturer, day)["device_id"] for day in days]
    seen_before = [
        positions_in(today, pa.concat_arrays([c for one in ids[:n] for c in one.chunks])) >= 0
        for n, today in enumerate(ids)
        if n
    ]
    kept = sum(seen.sum() for seen in seen_before) / sum(min(len(a), len(b)) for a, b in pairwise(ids))
    return kept >= MOST, f"{min(kept, 1):.0%} of the ids come again on a later day"


def _unambiguous_times(rows: pd.DataFrame, findings: Sequence[Finding]) -> tuple[bool, str]:
    if any("month first or day first" in finding.detail for finding in findings):
        return False, "the dates could be month first or day first"
    uncertain = int(rows.uncertain_time_intervals.sum())
    return not uncertain, f"{count_in_words(uncertain, 'interval')} with a repeated, skipped or unordered time"
