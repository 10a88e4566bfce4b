"""Runtime in the wrong unit, such as a share from 0 to 1 in a column of minutes.

A unit that runs at all soon runs for a whole row, so true runtime touches its ceiling even on a mild day. Runtime that
has been divided by 15 never passes a fifteenth of a row.
"""

from __future__ import annotations

import math

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.fleet import SAMPLE_DEVICES
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.peer_estimates import best_estimate_near
from quarterhour.expectations.history.statistics import maximum, median, overall_mean, overall_median, share_true
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.expectations.rules.units.factors import (
    RUNTIME_MISTAKES,
    UNIT_FACTOR,
    UNPROVEN_UNIT_FACTOR,
    factor_cause,
    factor_in_words,
    identify_factor,
)
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark. A peak is the fullest row of a device's day, as a share of the row.
SUSPECT_PEAK = 1 / 4  # a day on which no row is fuller is suspect
CEILINGS = (1 / 4, 1 / 9, 1 / 15, 1 / 60)  # what a full row becomes under a known mistake
CEILING_TOLERANCE = 0.002  # of the ceiling, for values that were rounded
DEVICES_AT_CEILING = 3
MEDIAN_FALL_RATIO = 2.67  # of the devices' peaks, against their own earlier peaks
FALL_RATIO, FALLEN_SHARE = 1.5, 0.8  # this share of the devices fell by this ratio or more
TAKING_PART_SHARE = 0.5  # of the devices that usually run
LEAST_TAKING_PART = 5  # devices
MILD_PEAK = 0.5  # if a peer's highest peak is below this too, the day is mild, and lower peaks prove nothing
# With no earlier days, a fleet that runs often and never for long is proven by heat or by its peers:
BRIEF_PEAK = 1 / 15
OFTEN_SHARE = 0.2  # of the devices' hours have some runtime
BELOW_PEERS_RATIO = 5


def find_ceiling(peaks: Array) -> float | None:
    """The known ceiling at which several devices peak, if no device is higher."""
    for ceiling in CEILINGS:
        is_at_ceiling = np.abs(peaks / ceiling - 1) <= CEILING_TOLERANCE
        if is_at_ceiling.sum() >= DEVICES_AT_CEILING and not (peaks > ceiling * (1 + CEILING_TOLERANCE)).any():
            return ceiling
    return None


def measure_fall(
    peaks: Array, running_hours: Array, earlier_peaks: Array, earlier_running_hours: Array
) -> float | None:
    """The factor by which the devices' peaks have fallen, if the fall is too large and too even for mild weather.

    The earlier arrays are (day, device). Each device is compared with its days on which it ran in no more hours than
    today, since those were no hotter.
    """
    is_comparable = (earlier_running_hours > 0) & (earlier_running_hours <= running_hours)
    ratios = peaks / median(np.where(is_comparable & (earlier_peaks > 0), earlier_peaks, np.nan))
    takes_part = ratios > 0
    usually_runs = median(np.where(np.isnan(earlier_peaks), np.nan, earlier_running_hours)) > 0
    if takes_part.sum() < max(LEAST_TAKING_PART, TAKING_PART_SHARE * usually_runs.sum()):
        return None
    factor = overall_median(ratios[takes_part])
    has_fallen_evenly = share_true(ratios <= 1 / FALL_RATIO, among=takes_part) >= FALLEN_SHARE
    return factor if factor <= 1 / MEDIAN_FALL_RATIO and has_fallen_evenly else None


def detect(context: FleetContext) -> Anomaly | None:
    peaks = context.peak_loads
    if not (context.fleet.reports_runtime and context.has_most_hours and _is_suspect(peaks)):
        return None
    if _are_low_peaks_accepted(context):
        return None
    exact = find_ceiling(peaks)
    if not (factor := exact or _fall_since_reference(context, peaks) or _brief_runs(context, peaks)):
        return None
    exact = exact or _known_factor_by_highest_peak(peaks, factor) or _known_factor_by_peer(context, peaks, factor)
    size = factor_in_words(factor, exact, is_runtime=True)
    detail = f"{size}. No unit ran for more than {maximum(peaks):.1%} of a row"
    return Anomaly(
        exact or factor,
        is_proven=context.is_large_enough,
        detail=detail,
        cause=factor_cause(exact),
        evidence=context.evidence(),
    )


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """The hold goes on until some row is fuller than the fault allows."""
    peaks = context.peak_loads
    if not maximum(peaks) > 0:
        return FaultState.UNKNOWN
    fullest_row = hold.value if hold.cause else SUSPECT_PEAK
    is_under_ceiling = bool(maximum(peaks) <= fullest_row * (1 + CEILING_TOLERANCE))
    return FaultState.of(context.fleet.reports_runtime and is_under_ceiling)


def _is_suspect(peaks: Array) -> bool:
    return bool(0 < maximum(peaks) <= SUSPECT_PEAK * (1 + CEILING_TOLERANCE))


def _are_low_peaks_accepted(context: FleetContext) -> bool:
    """True if a waiver has made such peaks the norm, and the fleet's latest day that passed still had them."""
    was_waived = CheckName.SCALE_CHANGE in context.notes.waived_checks
    return was_waived and any(_is_suspect(day.fleet.read_totals()["peak_load"]) for day in context.passed_days[-1:])


def _fall_since_reference(context: FleetContext, peaks: Array) -> float | None:
    is_mild_for_peers = any(
        maximum(peer.peak_loads) < MILD_PEAK for peer in context.peers if peer.fleet.reports_runtime
    )
    if is_mild_for_peers or not (reference := context.reference):
        return None
    earlier_peaks = reference.totals("peak_load", context.fleet.sample_ids)
    running_hours, earlier_running_hours = (context.fleet.loads > 0).sum(axis=1), (reference.loads > 0).sum(axis=2)
    return measure_fall(peaks[:SAMPLE_DEVICES], running_hours, earlier_peaks, earlier_running_hours)


def _brief_runs(context: FleetContext, peaks: Array) -> float | None:
    """The highest peak, if units that should be busy start often and never run for more than a moment."""
    level = overall_mean(context.fleet.curve)
    peer_levels = [overall_mean(peer.fleet.curve) for peer in context.comparable_peers]
    is_far_below_peers = bool(peer_levels) and min(peer_levels) > BELOW_PEERS_RATIO * level
    is_brief = maximum(peaks) <= BRIEF_PEAK * (1 + CEILING_TOLERANCE)
    runs_often = overall_mean(context.fleet.running_share) >= OFTEN_SHARE
    return float(maximum(peaks)) if is_brief and runs_often and (context.is_hot or is_far_below_peers) else None


def _known_factor_by_highest_peak(peaks: Array, estimate: float) -> float | None:
    """The known factor at which the highest device peaks, if it is near the estimate of a proven fault."""
    highest = float(maximum(peaks))
    factors = (factor for factor in RUNTIME_MISTAKES if abs(highest / factor - 1) <= CEILING_TOLERANCE)
    return next((factor for factor in factors if 1 / FALL_RATIO <= estimate / factor <= FALL_RATIO), None)


def _known_factor_by_peer(context: FleetContext, peaks: Array, estimate: float) -> float | None:
    """The known factor that a peer points to, unless some row would be more than full once it is undone."""
    by_peer = best_estimate_near(context.peer_estimates, estimate)
    factor = identify_factor(math.exp(by_peer.log_factor), by_peer.uncertainty) if by_peer else None
    return factor if factor and maximum(peaks) <= factor else None


RULE = Rule(
    "runtime_unit", CheckName.SCALE_CHANGE, detect, error=UNIT_FACTOR, warning=UNPROVEN_UNIT_FACTOR, recheck=recheck
)
