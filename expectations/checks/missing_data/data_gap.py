"""Nearly all of a manufacturer's devices are missing for hours. `profiles/shortfall.py` finds those hours."""

from __future__ import annotations

from functools import partial

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range, below
from quarterhour.expectations.profiles.shortfall import GAP_MISSING_SHARE
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, Severity

# The two checks below share their name and their words.
_gap_check = partial(
    Check,
    CheckName.DATA_GAP,
    amount="hours",
    label="Missing hours",
    title="Hours are missing from {who}'s data",
    message="The data from {who} has a gap {when} ({devices}){detail}",
    meaning="A day with a gap cannot be a baseline day, and an event in it cannot be measured.",
    action="Ask {who} for the missing hours. A delivery or its platform may have been interrupted.",
    request="Your data has a gap {when}{detail} Please send the missing hours.",
)


def _gap_hours(days: pd.DataFrame, thresholds: Thresholds, for_large_fleets: bool) -> pd.Series:
    """The length of each gap. It is blank for a mere dropout, and for fleets of the other size."""
    is_large = days.usual_devices >= thresholds.zero_runtime_devices
    return days.hours.where((days.missing >= GAP_MISSING_SHARE) & (is_large == for_large_fleets))


def _allowed_gap(thresholds: Thresholds) -> Range:
    return below(thresholds.data_gap_hours)


CHECKS = (
    _gap_check(
        Severity.ERROR,
        (
            Bound(
                ProfileTable.COVERAGE,
                "gap_hours",
                "A manufacturer's data has no long gap.",
                _allowed_gap,
                compute=partial(_gap_hours, for_large_fleets=True),
            ),
        ),
    ),
    _gap_check(
        Severity.WARNING,
        (
            Bound(
                ProfileTable.COVERAGE,
                "small_fleet_gap_hours",
                "The data of a manufacturer with a few devices has no long gap.",
                _allowed_gap,
                compute=partial(_gap_hours, for_large_fleets=False),
            ),
        ),
    ),
)
