"""Score a manufacturer's data against the minimum standards, for the report and for the `check` command.

Each standard has a function here. Its `rows` are the manufacturer's rows of `Season.grid`, one for each day.
`docs/checks.md` states the standards, and must agree with these thresholds.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from quarterhour.expectations.season import Season
from quarterhour.reports.content.model import Score, Standard
from quarterhour.schemas.arrays import ArrowArray, as_one_array, positions_in
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.findings import Finding
from quarterhour.schemas.vocabulary import CheckName, Severity, count_in_words

MOST_COARSE_SHARE = 0.05  # of the intervals, that may come from rows longer than an hour
LEAST_WHOLE_DAY_SHARE = 0.8  # of the days with data
EVENT_DAYS_ONLY_SHARE = 0.5  # of a span of days. Data on no more of the days than this looks like event days only
MOST_IMPOSSIBLE_SHARE = 0.05  # of the intervals in which a device ran
MOST_STUCK_SHARE = 0.5  # of all intervals
LEAST_KNOWN_ID_SHARE = 0.5  # of the ids, that must be in the enrollment, or else recur from day to day
DAYS_OF_IDS_COMPARED = 8  # the latest days with data, among which ids must recur
MOST_POWER_SWITCH_SHARE = 0.05  # of the intervals in which a device ran

# Phrases in a finding's detail, by which a connector says that it had to guess.
_DAMAGED_ID_PHRASES = ("Excel", "taken from the file name")
_AMBIGUOUS_DATE_PHRASE = "month first or day first"

_WHAT_TO_ASK_FOR = {
    Standard.RESOLUTION: "a value for every 15 minutes, or at least for every hour",
    Standard.WHOLE_DAYS: "all 24 hours of each day",
    Standard.NON_EVENT_DAYS: "every day, with an event or without",
    Standard.REAL_RUNTIME: "measured runtime or energy, in the stated unit, from a period in which the devices ran",
    Standard.STABLE_IDS: "one id for each device, the same on every day and in the enrollment",
    Standard.UNAMBIGUOUS_TIMES: "ISO 8601 times to the second with a UTC offset, and one record for each",
    Standard.POWER_RULE: "the compressor's state, or the room temperature and the target",
}


def score_manufacturer(season: Season, manufacturer: str | None, findings: Sequence[Finding]) -> list[Score]:
    """Score one manufacturer's season against every standard. Returns no scores if the manufacturer has sent nothing.

    `manufacturer` is one of `season.manufacturers`. `findings` may include those of other manufacturers.
    """
    rows = season.rows_of(manufacturer)
    if rows.empty or not rows.devices.any():
        return []
    own_findings = [finding for finding in findings if finding.manufacturer == manufacturer]
    results = {
        Standard.RESOLUTION: _judge_resolution(rows),
        Standard.WHOLE_DAYS: _judge_whole_days(season, rows),
        Standard.NON_EVENT_DAYS: _judge_non_event_days(season, rows),
        Standard.REAL_RUNTIME: _judge_real_runtime(rows, own_findings),
        Standard.STABLE_IDS: _judge_stable_ids(season, manufacturer, rows, own_findings),
        Standard.UNAMBIGUOUS_TIMES: _judge_unambiguous_times(rows, own_findings),
        Standard.POWER_RULE: _judge_power_rule(rows),
    }
    scores = []
    for standard, (has_passed, evidence) in results.items():
        ask = None if has_passed else _WHAT_TO_ASK_FOR[standard]
        scores.append(Score(standard=standard, passed=bool(has_passed), evidence=evidence, ask=ask))
    return scores


def _judge_resolution(rows: pd.DataFrame) -> tuple[bool, str]:
    coarse_share = _share_of_intervals(rows, "coarse_intervals")
    return coarse_share <= MOST_COARSE_SHARE, f"{coarse_share:.0%} of the intervals come from rows longer than an hour"


def _judge_whole_days(season: Season, rows: pd.DataFrame) -> tuple[bool, str]:
    """Most days with data must have `partial_day_hours` of data.

    A sample often begins and ends in the middle of a day, as from Monday noon to Friday noon. Its first and last days
    then count as one day, which is whole if every day between them is whole. If there is no day between them, the two
    together must cover the hours of a whole day.
    """
    least_hours = season.program.thresholds.partial_day_hours
    rows_with_data = rows.index[rows.devices > 0]
    hours = season.hours_observed[rows_with_data]
    is_whole = hours >= least_hours
    has_partial_end = len(hours) > 1 and not (is_whole[0] and is_whole[-1])
    if has_partial_end:
        is_middle_day_whole = is_whole[1:-1]
        if len(is_middle_day_whole):
            are_ends_whole = is_middle_day_whole.all()
        else:
            is_slot_observed = season.devices_by_slot[rows_with_data].any(axis=0)
            are_ends_whole = is_slot_observed.sum() >= SLOTS_PER_HOUR * least_hours
        is_whole = np.append(is_middle_day_whole, are_ends_whole)
    return is_whole.mean() >= LEAST_WHOLE_DAY_SHARE, f"a usual day has data in {np.median(hours):g} of its hours"


def _judge_non_event_days(season: Season, rows: pd.DataFrame) -> tuple[bool, str]:
    """Some day with data must have had no event, since a baseline is made from such days."""
    rows_with_data = rows[rows.devices > 0]
    days_with_data = len(rows_with_data)
    if season.events:
        other_days = int((~rows_with_data.is_event).sum())
        return other_days > 0, f"{other_days:,} of its {count_in_words(days_with_data, 'day')} had no event"
    # Without a list of events, the pattern of the days must tell: event days are few, and seldom consecutive.
    span_days = (rows_with_data.day.iloc[-1] - rows_with_data.day.iloc[0]).days + 1
    if span_days == 1:
        return False, "one day cannot show it"
    has_consecutive_days = (np.diff(rows_with_data.index) == 1).any()
    has_most_days = days_with_data > EVENT_DAYS_ONLY_SHARE * span_days
    return has_consecutive_days and has_most_days, f"{days_with_data:,} of {count_in_words(span_days, 'day')} have data"


def _judge_real_runtime(rows: pd.DataFrame, findings: Sequence[Finding]) -> tuple[bool, str]:
    """Devices must have run, no day may be held for its zeros, and few values may be impossible or stuck."""
    if not rows.running_devices.any():
        return False, "every value is zero"
    errors = [finding for finding in findings if finding.severity is Severity.ERROR]
    if zero_errors := [error for error in errors if error.check == CheckName.ZERO_RUNTIME]:
        zero_days = sum((error.last_day - error.first_day).days + 1 for error in zero_errors)
        return False, f"{count_in_words(zero_days, 'day')} of zeros, when some device should have run"
    impossible = sum(finding.amount for finding in findings if finding.check == CheckName.OUT_OF_RANGE)
    stuck = sum(finding.amount for finding in findings if finding.check == CheckName.STUCK_VALUE)
    has_many_impossible = impossible > MOST_IMPOSSIBLE_SHARE * rows.running_intervals.sum()
    has_many_stuck = stuck > MOST_STUCK_SHARE * rows.intervals.sum()
    if has_many_impossible or has_many_stuck:
        return False, f"{count_in_words(impossible + stuck, 'interval')} with impossible or unmoving values"
    return True, f"devices ran in {_share_of_intervals(rows, 'running_intervals'):.0%} of the intervals"


def _judge_stable_ids(
    season: Season, manufacturer: str | None, rows: pd.DataFrame, findings: Sequence[Finding]
) -> tuple[bool, str]:
    """The ids must be intact, and in the enrollment. If the manufacturer has no enrolled devices, they must recur."""
    if any(phrase in finding.detail for finding in findings for phrase in _DAMAGED_ID_PHRASES):
        return False, "an id was lost or rounded"
    if rows.enrolled.any():
        enrolled_share = rows.enrolled_devices.sum() / rows.devices.sum()
        return enrolled_share >= LEAST_KNOWN_ID_SHARE, f"{enrolled_share:.0%} of the ids are in the enrollment"
    latest_days = list(rows.day[rows.devices > 0])[-DAYS_OF_IDS_COMPARED:]
    if len(latest_days) == 1:
        return True, f"{count_in_words(int(rows.devices.sum()), 'id')} on its one day"
    share = _recurring_share(
        [as_one_array(season.device_profiles(manufacturer, day)["device_id"]) for day in latest_days]
    )
    return share >= LEAST_KNOWN_ID_SHARE, f"{min(share, 1):.0%} of the ids come again on a later day"


def _recurring_share(ids_by_day: Sequence[ArrowArray]) -> float:
    """The ids that were already seen on an earlier day, as a share of the ids that two consecutive days could share.

    So a fleet that grows is not blamed for its new ids. The share can exceed 1, when devices return after a gap.
    """
    recurring = sum(
        int((positions_in(ids_by_day[day], pa.concat_arrays(ids_by_day[:day])) >= 0).sum())
        for day in range(1, len(ids_by_day))
    )
    return recurring / sum(min(len(earlier), len(later)) for earlier, later in pairwise(ids_by_day))


def _judge_unambiguous_times(rows: pd.DataFrame, findings: Sequence[Finding]) -> tuple[bool, str]:
    if any(_AMBIGUOUS_DATE_PHRASE in finding.detail for finding in findings):
        return False, "the dates could be month first or day first"
    uncertain = int(rows.uncertain_time_intervals.sum())
    return uncertain == 0, f"{count_in_words(uncertain, 'interval')} with a repeated, skipped or unordered time"


def _judge_power_rule(rows: pd.DataFrame) -> tuple[bool, str]:
    """Few intervals may rest on the weakest rule, which takes a unit to be running whenever it is switched on."""
    has_passed = rows.no_ambient_intervals.sum() <= MOST_POWER_SWITCH_SHARE * rows.running_intervals.sum()
    share = _share_of_intervals(rows, "no_ambient_intervals")
    return has_passed, f"{share:.0%} of the intervals rest on the power switch alone"


def _share_of_intervals(rows: pd.DataFrame, column: str) -> float:
    return float(rows[column].sum() / rows.intervals.sum())
