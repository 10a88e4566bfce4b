"""Enrolled devices are in no dispatch group, so they would be paid and never called."""

from __future__ import annotations

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, DeviceType, Severity


def _no_dispatch_group_intervals(devices: pd.DataFrame, _: Thresholds) -> pd.Series:
    needs_group = devices.enrolled & (devices.device_type != DeviceType.METER)
    return devices.intervals.where(needs_group & devices.dispatch_group.isna(), 0)


CHECKS = (
    Check(
        CheckName.NO_DISPATCH_GROUP,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "no_dispatch_group_intervals",
                "Every enrolled device but a meter is in a dispatch group.",
                compute=_no_dispatch_group_intervals,
            ),
        ),
        label="Missing dispatch groups",
        title="Devices from {who} are in no dispatch group",
        message="{who} sent data {when} for {devices} with no dispatch group.",
        meaning="They would be paid, but never dispatched.",
        action="Put them in a group, and fill in 'dispatch_group' in the enrollment.",
    ),
)
