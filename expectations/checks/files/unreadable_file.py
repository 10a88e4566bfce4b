"""A file could not be read at all."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, one_if_described
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.UNREADABLE_FILE,
        Severity.ERROR,
        (Bound(ProfileTable.FILES, "failed_reads", "Every file can be read.", compute=one_if_described("error")),),
        detail="error",
        label="Unreadable files",
        title="A file could not be read",
        message="{file} could not be read{detail}",
        meaning="None of its data is in the store. The other files are unaffected.",
        action="Deliver the file again under its name, correct the source's settings, or name it in [[exclusions]].",
        request="We could not read {file}. Please send it again.",
    ),
)
