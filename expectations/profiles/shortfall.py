"""Find the hours in which far fewer devices reported than usual. The checks `data_gap` and `fleet_dropout` use this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from quarterhour.schemas.arrays import Array, marked_runs
from quarterhour.schemas.clock import SLOTS_PER_HOUR, slots_in_words
from quarterhour.schemas.program.gate import Thresholds

GAP_MISSING_SHARE = (
    0.9  # if this share of the usual devices is missing, the hours are a gap. A smaller share is a dropout
)
USUAL_DAYS = 8  # the latest earlier days, which show in which quarter hours the devices usually report
FLEET_SIZE_DAYS = 3  # the latest of those days, which show how many devices there are
# A quarter hour is judged only if it usually has this share of its day's highest count. So a feed that lists only the
# units that are running is not judged in its quiet hours.
STEADY_REPORTING_SHARE = 0.8


@dataclass(frozen=True)
class Shortfall:
    """The longest stretch of a day that lacks many of the usual devices. `slots` is empty if there is none."""

    slots: range = range(0)  # the quarter hours, counted from midnight
    missing: float = 0.0  # the median share of the usual devices that is missing in those quarter hours
    usual: Array = field(default_factory=lambda: np.zeros(0))  # the usual number of devices, for the whole day
    in_words: str = ""  # such as "50% of the usual devices are missing from 12:00 to 18:00"

    @property
    def hours(self) -> float:
        return len(self.slots) / SLOTS_PER_HOUR

    @property
    def devices(self) -> float:
        """The mean number of devices that usually report during the stretch."""
        return float(self.usual[self.slots].mean()) if self.slots else 0


def find_shortfall(
    counts: Array,
    earlier: Sequence[Array],
    arrived: int,
    limits: Thresholds,
    hour_of_slot: Array,
) -> Shortfall:
    """Compare the number of devices that reported in each quarter hour of a day with the number on earlier days.

    Args:
        counts: the day's number of devices, for each of `MOST_SLOTS` quarter hours.
        earlier: the same counts for earlier days, oldest first. With no earlier day, nothing is missing.
        arrived: how many quarter hours from midnight are judged. The data of the rest may still be on its way.
        limits: a quarter hour falls short if it lacks `dropout_share` of its usual devices, or more.
        hour_of_slot: the day's `clock_hour_of_slots`, so that the words are right on the day of a clock change.
    """
    if not len(earlier):
        return Shortfall()
    usual = _usual_counts(np.array(earlier[-USUAL_DAYS:], float))
    is_judged = usual > 0
    missing_share = np.where(is_judged, 1 - counts / np.where(is_judged, usual, 1), 0)[:arrived]
    if not (stretches := marked_runs(missing_share >= limits.dropout_share)):
        return Shortfall(usual=usual)
    first, end = max(stretches, key=lambda stretch: stretch[1] - stretch[0])
    slots, missing = range(first, end), float(np.median(missing_share[first:end]))
    what = (
        "there is next to no data"
        if missing >= GAP_MISSING_SHARE
        else f"{missing:.0%} of the usual devices are missing"
    )
    return Shortfall(slots, missing, usual, in_words=f"{what} {slots_in_words(slots, hour_of_slot)}")


def _usual_counts(earlier: Array) -> Array:
    """The usual number of devices in each quarter hour, or 0 where it is not steady. `earlier` is (day, quarter hour).

    The shape of the day and the size of the fleet are taken apart, so that the size can follow a fleet that grows.
    """
    highest_counts = earlier.max(axis=1)
    usual_share = np.median(earlier / np.maximum(highest_counts, 1)[:, None], axis=0)
    fleet_size = np.median(highest_counts[-FLEET_SIZE_DAYS:])
    usual: Array = np.where(usual_share >= STEADY_REPORTING_SHARE, usual_share, 0) * fleet_size
    return usual
