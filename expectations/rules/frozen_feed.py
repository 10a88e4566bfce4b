"""A frozen feed: a collector has lost its devices, and repeats the last reading of each.

A real load that is neither off nor at full power never stays exactly the same for hours, in most devices at once.
"""

from __future__ import annotations

import math

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.fleet import SAMPLE_DEVICES
from quarterhour.expectations.history.reference_days import ReferenceDays
from quarterhour.expectations.history.statistics import divide, maximum, median
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.schemas.arrays import Array, marked_runs
from quarterhour.schemas.clock import SLOTS_PER_HOUR, slots_in_words
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
WINDOW_SLOTS = 8  # repeats are looked for in every stretch of two hours, which is the least `frozen_hours`
FROZEN_SHARE = 0.8  # of the devices that usually vary, not counting those that stay at zero or at full load
LEAST_FROZEN_DEVICES = 3
USUALLY_VARIES_SHARE = 0.7  # a device "usually varies" in an hour if it did on this share of the days when it ran then
FULL_LOAD_SHARE = 0.98  # of a device's usual peak, or of the time

# A day that was examined gets a measure of 0 hours, which passes. A day that could not be examined gets a blank.
_NO_FROZEN_HOURS = Anomaly(0, is_proven=True, detail="")


def find_frozen_stretches(
    repeats: Array, has_changed: Array, is_part_load: Array, usually_varies: Array, slots_per_row: int = 1
) -> list[range]:
    """The stretches of quarter hours in which the fleet repeats its readings.

    The arrays are (device, quarter hour). `repeats` marks a load that equals the one before it, and `has_changed` one
    that differs. Both are False where nothing was sent.
    """
    is_varying = _count_in_windows(usually_varies) >= WINDOW_SLOTS / 2
    is_frozen = is_varying & (_count_in_windows(repeats & is_part_load) == WINDOW_SLOTS)
    is_live = is_varying & (_count_in_windows(has_changed) > 0)
    frozen, live = is_frozen.sum(axis=0), is_live.sum(axis=0)
    is_frozen_window = (frozen >= LEAST_FROZEN_DEVICES) & (frozen >= FROZEN_SHARE * (frozen + live))
    stretches = []
    for first_window, end_of_windows in marked_runs(is_frozen_window):
        # The last real row is spread over its quarter hours, which look like repeats. So begin with the next row.
        first_slot = math.ceil(first_window / slots_per_row) * slots_per_row
        stretches.append(range(first_slot, end_of_windows - 1 + WINDOW_SLOTS))
    return stretches


def _count_in_windows(is_marked: Array) -> Array:
    """For each device and each quarter hour at which a window can begin, the marks in that window."""
    running_total = np.zeros((len(is_marked), is_marked.shape[1] + 1), np.int8)
    np.cumsum(is_marked, axis=1, out=running_total[:, 1:])
    counts: Array = running_total[:, WINDOW_SLOTS:] - running_total[:, :-WINDOW_SLOTS]
    return counts


def detect(context: FleetContext) -> Anomaly | None:
    if not (reference := context.reference):
        return None
    sample, hour = context.fleet.rows[:SAMPLE_DEVICES], context.hour_of_slot
    # Rows longer than an hour, and gaps in a register, are spread evenly by Quarterhour itself.
    has_fine_rows = context.column("coarse_intervals")[:SAMPLE_DEVICES] == 0
    is_judged = context.slots("observed_slots", sample) & has_fine_rows[:, None]
    for event in context.event_slots:
        is_judged[:, event] = False
    has_changed = is_judged & context.slots("changed_slots", sample)
    repeats, is_part_load = is_judged & ~has_changed, _is_part_load(context, reference)[:, hour]
    stretches = []
    if ((_count_in_windows(repeats & is_part_load) == WINDOW_SLOTS).sum(axis=0) >= LEAST_FROZEN_DEVICES).any():
        usually_varies = _usually_varies(reference)[:, hour]
        stretches = find_frozen_stretches(repeats, has_changed, is_part_load, usually_varies, context.slots_per_row)
    if not stretches:
        return _NO_FROZEN_HOURS
    longest, slots = max(stretches, key=len), np.zeros(len(hour), bool)
    for stretch in stretches:
        slots[stretch] |= len(stretch) >= context.thresholds.frozen_hours * SLOTS_PER_HOUR
    for event in context.event_slots:  # an event in the middle of frozen hours, or at their end, is frozen as well
        slots[event] |= slots[max(0, event.start - 1)] and not context.slots("changed_slots", sample)[:, event].any()
    detail = f"The feed is frozen: the devices repeat their last reading {slots_in_words(longest, hour)}"
    return Anomaly(
        len(longest) / SLOTS_PER_HOUR, is_proven=True, detail=detail, slots=slots, evidence=context.evidence()
    )


def _is_part_load(context: FleetContext, reference: ReferenceDays) -> Array:
    """For each sampled device and hour, True if the load is neither zero nor all that the device can draw."""
    loads = np.abs(context.fleet.loads)
    if context.fleet.reports_runtime:
        return np.asarray((loads > 0) & (loads < FULL_LOAD_SHARE))
    if context.device_type.is_metered:
        return np.asarray(loads > 0)
    usual_peak = median(maximum(reference.loads, axis=2))[:, None]
    return np.asarray((loads > 0) & ~(loads >= FULL_LOAD_SHARE * usual_peak))


def _usually_varies(reference: ReferenceDays) -> Array:
    """For each sampled device and hour, True if its load changed in that hour on most of the days when it ran."""
    has_load = np.abs(reference.loads) > 0
    share = divide((reference.has_changed & has_load).sum(axis=0), has_load.sum(axis=0))
    share_at_any_hour = divide((reference.has_changed & has_load).sum(axis=(0, 2)), has_load.sum(axis=(0, 2)))
    return np.asarray(np.where(np.isnan(share), share_at_any_hour[:, None], share) >= USUALLY_VARIES_SHARE)


RULE = Rule(
    "frozen_feed",
    CheckName.FROZEN_FEED,
    detect,
    error=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "frozen_hours",
        "The devices of a fleet do not all repeat their last reading for hours.",
        lambda thresholds: below(thresholds.frozen_hours),
    ),
    runs_on_unfinished_days=True,
)
