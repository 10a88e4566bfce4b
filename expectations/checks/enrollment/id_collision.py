"""Two manufacturers send data under one id, so one device would replace the other."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.ID_COLLISION,
        Severity.ERROR,
        (Bound(ProfileTable.DEVICE_DAYS, "colliding_intervals", "No other manufacturer uses a device's id."),),
        holds=True,
        label="One id at two manufacturers",
        title="{who} uses another manufacturer's ids",
        message="{who} and another manufacturer sent data under the same id {when} ({devices}).",
        meaning="They are different devices, and one would replace the other. So both are held.",
        action="Set 'id_prefix' on one of the sources, and use the prefixed ids in the enrollment.",
    ),
)
