"""A manufacturer's devices stop reporting around an event."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, below
from quarterhour.schemas.vocabulary import CheckName, Severity

SHARE_DECIMALS = 8  # so that a share of exactly a fifth is not read as a little less

CHECKS = (
    Check(
        CheckName.OFFLINE_DURING_EVENT,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.EVENTS,
                "offline_share",
                "A manufacturer's devices keep reporting around an event.",
                lambda thresholds: below(thresholds.offline_share),
                compute=lambda events, _: (events.percent_offline / 100).round(SHARE_DECIMALS),
            ),
        ),
        amount="percent_offline",
        sums_amounts=False,
        label="Devices offline around an event",
        title="Devices from {who} went offline around an event",
        message="The devices reporting from {who} fell by {amount}% around the event {when} ({devices}).",
        meaning="Those devices may have missed the event, and its savings rest on the others.",
        action="Ask {who} whether the devices received the event.",
        request="About {amount}% of our devices stopped reporting around the event {when}. Please tell us why, and "
        "whether they were curtailed.",
    ),
)
