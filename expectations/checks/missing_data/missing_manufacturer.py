"""An expected manufacturer has no data on a day that is due."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.MISSING_MANUFACTURER,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.SEASON_DAYS,
                "devices_on_due_day",
                "Every expected manufacturer has data on each day that is due.",
                lambda _: Range(least=1),
                compute=lambda days, _: days.devices.where(days.is_expected & ~days.sends_event_days_only),
            ),
        ),
        label="Days without data",
        title="{who} sent no data",
        message="{who} sent no data {when}.",
        meaning="Its devices can have no baseline and no measured savings for those days.",
        action="Check that the files or messages arrive, then ask {who} for the missing days.",
        request="We have none of your data {when}. Please send it, and tell us when delivery will resume.",
    ),
)
