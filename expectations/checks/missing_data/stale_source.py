"""A source has nothing newer than its `max_age_hours`."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.STALE_SOURCE,
        Severity.ERROR,
        (Bound(ProfileTable.SOURCES, "hours_overdue", "A source's newest record is within its 'max_age_hours'."),),
        label="Deliveries that have stopped",
        title="Data from {who} has stopped arriving",
        message="Nothing recent has come from {who}{detail}",
        meaning="The latest days are missing or incomplete.",
        action="Check the download job or the broker, then ask {who}.",
        request="Your data has stopped arriving. Please restore the delivery, and send what we have missed.",
    ),
)
