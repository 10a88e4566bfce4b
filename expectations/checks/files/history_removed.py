"""Published intervals left the store, because their files were removed or replaced."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.HISTORY_REMOVED,
        Severity.WARNING,
        (Bound(ProfileTable.CHANGES, "intervals_lost", "No published interval leaves the store with its file."),),
        amount="intervals_lost",
        label="Published data that was removed",
        title="Published data from {who} was removed",
        message="{amount} intervals from {who} {when} left the store, as their files were removed or replaced{detail}",
        meaning="Baselines and payments that used those days no longer match the store.",
        action="If that was not meant, put the files back. Set 'archive' in the program file to keep every delivery.",
    ),
)
