"""Units that give no room temperature are counted as running whenever they are on."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.MISSING_AMBIENT,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "no_ambient_intervals",
                "A unit that is on gives its room's temperature and its target.",
            ),
        ),
        amount="no_ambient_intervals",
        label="Missing room temperatures",
        title="{who} gives no room temperature",
        message="With no room temperature or target {when}, {devices} from {who} counted as running whenever on.",
        meaning="A unit that is on often rests, so its load and its savings are overstated.",
        action="Ask {who} for the room temperature, or for the compressor's state.",
        request="Please add the room temperature and the target, or the compressor's state, to your data. Without them "
        "we cannot tell when a unit that is on is drawing power ({devices}).",
    ),
)
