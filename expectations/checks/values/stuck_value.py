"""A device shows one kW, other than zero, all day."""

from __future__ import annotations

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, below
from quarterhour.expectations.profiles.devices import KW_DECIMALS
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, Severity


def _hours_at_one_value(devices: pd.DataFrame, _: Thresholds) -> pd.Series:
    """Blank unless a device has one kW, other than zero, all day. A unit that runs flat out has a room that moves."""
    is_flat = (devices.min_kw == devices.max_kw) & (devices.max_kw != 0)
    is_flat_by_method = (devices.no_ambient_intervals > 0) | (devices.coarse_intervals > 0)
    is_at_rating = devices.max_kw == devices.rated_kw.round(KW_DECIMALS)
    is_flat_out = is_at_rating & (devices.min_indoor_f < devices.max_indoor_f)
    return (devices.intervals / SLOTS_PER_HOUR).where(is_flat & ~is_flat_by_method & ~is_flat_out)


CHECKS = (
    Check(
        CheckName.STUCK_VALUE,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "hours_at_one_value",
                "A device does not show one kW, other than zero, all day.",
                lambda thresholds: below(thresholds.stuck_hours),
                compute=_hours_at_one_value,
            ),
        ),
        label="Values that never move",
        title="Values from {who} never move",
        message="{who} sent one value all day {when} for {devices}.",
        meaning="A value that is repeated rather than measured hides any response to an event.",
        action="Ask {who} whether the last value is repeated while a device is offline.",
        request="Your data repeats one value all day {when} ({devices}). If a device is offline, please leave its "
        "values blank.",
    ),
)
