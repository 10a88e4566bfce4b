"""The kW of some devices rests on a default rating."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, RatingSource, Severity

CHECKS = (
    Check(
        CheckName.UNKNOWN_MODEL,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "default_rating_intervals",
                "Every device has a known connected load, nameplate or model.",
                compute=lambda devices, _: devices.intervals.where(devices.rating_source == RatingSource.DEFAULT, 0),
            ),
        ),
        label="Default power ratings",
        title="Devices from {who} use a default rating",
        message="{who} sent data {when} for {devices} with no known connected load, nameplate or model.",
        meaning="Their kW rests on a default, so it is right on average at best.",
        action="Add 'connected_load_kw', a capacity and efficiency, or a listed model to the enrollment.",
    ),
)
