"""A runtime is negative or longer than its row, or a kW is impossible."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range
from quarterhour.schemas.vocabulary import CheckName, DeviceType, Flag, Severity


def _max_kw_bound(device_type: DeviceType) -> Bound:
    return Bound(
        ProfileTable.DEVICE_DAYS,
        "max_kw",
        f"No kW is above what {device_type.plural} can draw.",
        lambda thresholds: Range(most=thresholds.kw_limit(device_type)),
        device_type=device_type,
    )


CHECKS = (
    Check(
        CheckName.OUT_OF_RANGE,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "out_of_range_intervals",
                "No runtime is negative or longer than its row, and no kW is impossible.",
            ),
            *map(_max_kw_bound, DeviceType),
        ),
        amount="out_of_range_intervals",
        holds=True,
        held_flag=Flag.OUT_OF_RANGE,
        label="Impossible values",
        title="{who} reports impossible values",
        message="A runtime was negative or longer than its row, or a kW was impossible, {when} ({devices}).",
        meaning="Those intervals are held. The rest of each device's day is published.",
        action="Check the source's units and 'interval_minutes', then ask {who} about the values.",
        request="Some of your values {when} cannot be right ({devices}): they are negative, or more than the interval "
        "can hold. Please confirm the units, and send corrected rows.",
    ),
)
