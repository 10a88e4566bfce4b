"""Some rows of a file could not be read. A large share of them is an error."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, below
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.REJECTED_ROWS,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.FILES,
                "rejected_share",
                "Only a small share of a file's rows cannot be read.",
                lambda thresholds: below(thresholds.rejected_share),
            ),
        ),
        amount="rejected",
        detail="first_rejection",
        label="Unreadable rows",
        title="Many rows of a file could not be read",
        message="{file} has {rows} that could not be read{detail}",
        meaning="Their intervals are missing. The file's other rows were used.",
        action="List the rows with 'quarterhour export --rejected', then correct the file or the source's settings.",
        request="We could not read {rows} of {file}. Please send a corrected file.",
    ),
    Check(
        CheckName.REJECTED_ROWS,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.FILES,
                "few_rejected_rows",
                "Every row of a file can be read.",
                compute=lambda files, thresholds: files.rejected.where(
                    files.rejected_share < thresholds.rejected_share
                ),
            ),
        ),
        amount="rejected",
        detail="first_rejection",
        label="A few unreadable rows",
        title="A few rows of a file could not be read",
        message="{file} has {rows} that could not be read{detail}",
        meaning="Their intervals are missing. The file's other rows were used.",
        action="List the rows with 'quarterhour export --rejected'.",
    ),
)
