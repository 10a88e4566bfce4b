"""A cumulative register fell or leapt, so some energy is unknown."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.REGISTER_RESET,
        Severity.WARNING,
        (Bound(ProfileTable.DEVICE_DAYS, "register_reset_intervals", "A register never falls or leaps for good."),),
        label="Registers that were reset",
        title="Registers from {who} were reset",
        message="The register of {devices} from {who} fell or leapt for good {when}.",
        meaning="The energy of that span is unknown, so it is missing. So is all that a register counts backwards.",
        action="Nothing, if a device was replaced or restarted. Otherwise ask {who} about the register.",
    ),
)
