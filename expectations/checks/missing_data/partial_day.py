"""A manufacturer sends only some hours, day after day."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.PARTIAL_DAY,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.SEASON_DAYS,
                "hours_with_next_day",
                "Two days in a row cover most hours of the clock between them.",
                lambda thresholds: Range(least=thresholds.partial_day_hours),
            ),
        ),
        amount="hours_with_next_day",
        sums_amounts=False,
        label="Partial days",
        title="{who} reports only part of each day",
        message="{who} reported on no more than {amount} hours of the day {when} ({devices}).",
        meaning="The hours before an event adjust its baseline, and those after it show the rebound.",
        action='Ask {who} for all 24 hours. If it lists only the intervals in which a unit ran, set absent = "zero".',
        request="Your data covers no more than {amount} hours of each day {when}. Please send all 24 hours.",
    ),
)
