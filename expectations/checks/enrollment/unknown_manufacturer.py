"""Neither the enrollment nor the source says who made a device."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Severity

CHECKS = (
    Check(
        CheckName.UNKNOWN_MANUFACTURER,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "unknown_make_intervals",
                "Every device has a known manufacturer.",
                compute=lambda devices, _: devices.intervals.where(devices.manufacturer.isna(), 0),
            ),
        ),
        holds=True,
        label="Devices of unknown make",
        title="Devices of unknown make",
        message="Nothing says who made {devices} that reported {when}.",
        meaning="Nobody can be asked about these devices, so their data is held.",
        action="Add the devices to the enrollment, or set 'manufacturer' on their source.",
    ),
)
