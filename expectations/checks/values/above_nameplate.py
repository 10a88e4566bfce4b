"""Measured energy is far beyond what a device's nameplate allows."""

from __future__ import annotations

import pandas as pd

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable, Range
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, Flag, Severity


def _nameplate_ratio(devices: pd.DataFrame, thresholds: Thresholds) -> pd.Series:
    """A device's highest kW over its largest rated load.

    A high ratio is left blank if the conversion excused it, as it does for a water heater's heating elements.
    """
    ratio = devices.max_kw / devices.largest_load_kw
    return ratio.where((ratio <= thresholds.above_nameplate_ratio) | (devices.above_nameplate_intervals > 0))


CHECKS = (
    Check(
        CheckName.ABOVE_NAMEPLATE,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "nameplate_ratio",
                "A device's measured kW is not far beyond its largest rated load.",
                lambda thresholds: Range(most=thresholds.above_nameplate_ratio),
                compute=_nameplate_ratio,
            ),
        ),
        amount="above_nameplate_intervals",
        holds=True,
        held_flag=Flag.ABOVE_NAMEPLATE,
        label="More than a unit can draw",
        title="{who} reports more than its units can draw",
        message="The energy from {who} was far beyond the units' ratings in {amount} intervals {when} ({devices}).",
        meaning="The unit of the energy, or the rating, is wrong. Those intervals are held.",
        action="Check the ratings in the enrollment, then ask {who} about the values.",
        request="Some of your energy values {when} are several times what the units can draw ({devices}). Please "
        "confirm their unit, and send corrected rows.",
    ),
)
