"""Enrolled devices have no account number, so they cannot be tied to a meter."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.MISSING_ACCOUNT,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "no_account_intervals",
                "Every enrolled device has an account number.",
                compute=lambda devices, _: devices.intervals.where(devices.enrolled & devices.account_id.isna(), 0),
            ),
        ),
        label="Missing account numbers",
        title="Devices from {who} have no account number",
        message="{who} sent data {when} for {devices} with no account number.",
        meaning="They cannot be tied to a meter, so their savings cannot be checked against one.",
        action="Fill in 'account_id' in the enrollment.",
    ),
)
