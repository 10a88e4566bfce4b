"""Enrolled devices sent nothing on a day on which their manufacturer sent data."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.DEVICES_NOT_REPORTING,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.ENROLLED_DAYS,
                "silent_devices",
                "Every enrolled device of a manufacturer that sent data has some.",
                compute=lambda makers, _: makers.silent_devices.where(makers.has_data),
            ),
        ),
        label="Enrolled devices that are silent",
        title="Enrolled devices from {who} are silent",
        message="{who} sent nothing {when} for {devices} in the enrollment.",
        meaning="They may be paid, but their savings cannot be measured.",
        action="Ask {who} whether they are still connected, and unenroll those that are not.",
        request="We received no data {when} for {devices} enrolled in our program. Please tell us which are still "
        "connected, and send any data that you hold for them.",
    ),
)
