"""A device and a time are sent more than once. Values that conflict are an error."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, Check, ProfileTable
from quarterhour.schemas.vocabulary import CheckName, Flag, Severity

CHECKS = (
    Check(
        CheckName.DUPLICATE_TIMESTAMPS,
        Severity.ERROR,
        (
            Bound(
                ProfileTable.DEVICE_DAYS, "conflicting_intervals", "One file gives one value for each device and time."
            ),
        ),
        amount="conflicting_intervals",
        holds=True,
        held_flag=Flag.CONFLICTING,
        label="Conflicting values",
        title="{who} gives two values for one time",
        message="One file gives different values for the same device and time {when} ({devices}).",
        meaning="There is no telling which value is right, so those intervals are held.",
        action="Ask {who} for a corrected file, and put it in place of this one.",
        request="One of your files gives different values for the same device and time {when} ({devices}). Please "
        "send it again with one row for each device and time, with a UTC offset on each time.",
    ),
    Check(
        CheckName.DUPLICATE_TIMESTAMPS,
        Severity.WARNING,
        (
            Bound(
                ProfileTable.DEVICE_DAYS,
                "harmless_repeated_intervals",
                "Each device and time is sent once.",
                compute=lambda devices, _: (devices.repeated_intervals - devices.conflicting_intervals).clip(lower=0),
            ),
        ),
        amount="repeated_intervals",
        label="Repeated timestamps",
        title="{who} repeats timestamps",
        message="{who} sent several records for the same device and time {when} ({devices}).",
        meaning="Copies count once and a later file wins. State changes at one time apply in the order of the file, "
        "which may not be the order in which they happened.",
        action="Nothing, if downloads overlap. Otherwise ask {who} for times to the second.",
        request="Your data has several records for the same device and time {when} ({devices}). Please give times to "
        "the second, or confirm that the rows are in the order in which they happened.",
    ),
)
