"""Devices that the enrollment does not list sent data."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.NOT_ENROLLED,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "not_enrolled_intervals",
                "Every device that reports is enrolled.",
                compute=lambda devices, _: devices.intervals.where(~devices.enrolled & devices.manufacturer.notna(), 0),
            ),
        ),
        label="Devices that are not enrolled",
        title="Devices from {who} are not in the enrollment",
        message="{who} sent data {when} for {devices} that the enrollment does not list.",
        meaning="Their data is published, but cannot be tied to an account or a dispatch group.",
        action="Add them to the enrollment. If their ids are anonymised, ask {who} for the real ones.",
        request="Your data {when} has ids that we cannot match to our enrollment ({devices}). Please use the enrolled "
        "ids, or send a table that links the two.",
    ),
)
