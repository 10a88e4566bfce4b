"""A source, or one of its files, could not be fetched."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, one_if_described
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.FETCH_FAILED,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.FETCHES,
                "failed_fetches",
                "Every source can be fetched.",
                compute=one_if_described("detail"),
            ),
        ),
        label="Fetches that failed",
        title="Deliveries from {who} could not be fetched",
        message="Fetching from {who} failed{detail}",
        meaning="Its newest data may be missing. What came before is unchanged.",
        action="Check the source's fetch settings, then ask {who}. The next backfill tries again.",
    ),
)
