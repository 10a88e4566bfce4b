"""A row of the enrollment is wrong, or overlaps another. The data of its device is held."""

from __future__ import annotations

from functools import partial

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, one_if_described
from quarterhour.schemas.vocabulary import CheckName, Severity

# The two checks below share their name and their words.
_bad_enrollment_check = partial(
    Check,
    CheckName.BAD_ENROLLMENT,
    label="Wrong rows in the enrollment",
    title="The enrollment has a row that cannot be used",
    message="The enrollment has a row that cannot be used{detail}",
    meaning="The device's rating or account is in doubt, so any data from it is held.",
    action="Correct the row. The workbook lists the devices.",
)

CHECKS = (
    _bad_enrollment_check(
        Severity.ERROR,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "bad_enrollment_intervals",
                "A device that reports has no wrong row in the enrollment.",
                compute=lambda devices, _: devices.intervals.where(devices.enrollment_problem.notna(), 0),
            ),
        ),
        holds=True,
        detail="enrollment_problem",
    ),
    _bad_enrollment_check(
        Severity.ERROR,
        (
            Bound(
                ProfileTable.ENROLLMENT_ROWS,
                "wrong_enrollment_rows",
                "Every row of the enrollment can be used.",
                compute=one_if_described("detail"),
            ),
        ),
    ),
)
