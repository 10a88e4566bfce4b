"""A season's last days have not come within the source's `lag_days`."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.LATE_DELIVERY,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.SEASON_DAYS,
                "devices_on_late_day",
                "A season's last days arrive within a source's lag.",
                lambda _: Range(least=1),
                compute=lambda days, _: days.devices.where(days.is_late),
            ),
        ),
        label="The season's last days",
        title="{who} has not sent the season's last days",
        message="{who} has sent no data {when}, and its usual lag has passed.",
        meaning="Its devices can have no baseline and no measured savings for those days.",
        action="Ask {who} for its last delivery.",
        request="We have none of your data {when}, the last days of our season. Please send it.",
    ),
)
