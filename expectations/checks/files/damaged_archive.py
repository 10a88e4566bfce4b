"""The archive's copy of a delivery is damaged or missing."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, one_if_described
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.DAMAGED_ARCHIVE,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.FILES,
                "damaged_copies",
                "The archive's copy of each delivery is whole.",
                compute=one_if_described("damage"),
            ),
        ),
        detail="damage",
        label="Damage in the archive",
        title="The archive is damaged",
        message="The archive's copy of {file} cannot be used{detail}",
        meaning="A store that is rebuilt from the archive lacks this delivery.",
        action="Restore that file from a backup, or put the delivery in the inbox again.",
    ),
)
