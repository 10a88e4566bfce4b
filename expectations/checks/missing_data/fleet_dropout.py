"""Many of a manufacturer's usual devices are missing for hours. `profiles/shortfall.py` finds those hours."""

from __future__ import annotations

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, below
from quarterhour.expectations.profiles.shortfall import GAP_MISSING_SHARE
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, Severity


def _missing_devices_share(days: pd.DataFrame, thresholds: Thresholds) -> pd.Series:
    """Blank where nearly all are missing, since that is a gap, and for a manufacturer with few devices."""
    return days.missing.where((days.missing < GAP_MISSING_SHARE) & (days.usual_devices >= thresholds.fleet_devices))


CHECKS = (
    Check(
        CheckName.FLEET_DROPOUT,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.COVERAGE,
                "missing_devices_share",
                "A large share of a manufacturer's usual devices is never missing for hours.",
                lambda thresholds: below(thresholds.dropout_share),
                compute=_missing_devices_share,
            ),
        ),
        amount="hours",
        label="Fleets that lost many devices",
        title="Many devices from {who} have dropped out",
        message="Far fewer devices than usual reported from {who} {when}{detail}",
        meaning="The savings of the missing devices cannot be measured, and they may have missed an event.",
        action="Ask {who} about an outage or a changed export. If they have left, unenroll them or add a waiver.",
        request="Many of our devices are missing from your data {when}{detail} Please tell us why, and send theirs.",
    ),
)
