"""A file was read on an assumption, such as the order of its dates."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, one_if_described
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.FILE_WARNING,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.FILES,
                "reads_with_assumptions",
                "No file is read on an assumption.",
                compute=one_if_described("warnings"),
            ),
        ),
        detail="warnings",
        label="Files read on an assumption",
        title="A file was read on an assumption",
        message="{file} was read with a warning{detail}",
        meaning="If the assumption is wrong, so are the file's intervals.",
        action="Check the assumption, and settle it in the source's settings.",
    ),
)
