"""A manufacturer sends event days alone, so no baseline can be built."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.EVENT_DAYS_ONLY,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.MANUFACTURERS,
                "days_without_event",
                "A manufacturer sends days without an event too.",
                lambda _: Range(least=1),
                compute=lambda rows, _: rows.ordinary_days_sent.where(rows.could_send_ordinary_days),
            ),
        ),
        label="Event days only",
        title="{who} reports on event days only",
        message="{who} sent data for event days and for no other day {when} ({devices}).",
        meaning="A baseline is built from days without an event, so no savings can be measured.",
        action="Ask {who} for every day of the season.",
        request="We have your data for event days only. To measure savings we need all 24 hours of every day. Please "
        "send the other days {when}, and deliver daily from now on.",
    ),
)
