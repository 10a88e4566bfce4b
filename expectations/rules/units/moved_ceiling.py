"""A small factor, proven by the ceiling that it leaves on every device's readings.

A unit at full power gives the same reading every day: a full row of runtime, or a water heater's usual kW. If values
are halved, several devices peak at exactly half of their ceilings and none is higher. Weather cannot do that. The
fleet's level must also be off by about that factor, by the measure of at least one peer.
"""

from __future__ import annotations

import math

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import divide, maximum, overall_median
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.expectations.rules.units.factors import (
    UNIT_FACTOR,
    UNPROVEN_UNIT_FACTOR,
    factor_cause,
    factor_in_words,
    identify_factor,
)
from quarterhour.expectations.rules.units.mended_unit import as_fault_or_mended_unit
from quarterhour.expectations.rules.units.peers_agree import HALF_HOUR_SLOTS, SMALLEST_ESTIMATE
from quarterhour.expectations.rules.units.runtime_unit import CEILING_TOLERANCE, DEVICES_AT_CEILING
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
FULL_ROW = 1 - CEILING_TOLERANCE
LEVEL_RATIO = 1.4  # within which the peers' estimate of the factor must lie


def find_ceilings(earlier_peaks: Array) -> Array:
    """Each device's highest peak if it has reached that on several days, and else NaN. The peaks are (day, device)."""
    highest = maximum(earlier_peaks)
    days_at_highest = (earlier_peaks >= highest * (1 - CEILING_TOLERANCE)).sum(axis=0)
    return np.where((highest > 0) & (days_at_highest >= LEAST_REFERENCE_DAYS), highest, np.nan)


def measure_moved_ceiling(peaks: Array, ceilings: Array) -> float | None:
    """The multiple of their ceilings at which several devices peak today, with none higher, unless it is near 1."""
    ratios = divide(peaks, ceilings)
    highest = float(maximum(ratios))
    is_shared = highest > 0 and (ratios >= highest * (1 - CEILING_TOLERANCE)).sum() >= DEVICES_AT_CEILING
    return highest if is_shared and not 1 / SMALLEST_ESTIMATE < highest < SMALLEST_ESTIMATE else None


def detect(context: FleetContext) -> Anomaly | None:
    if context.device_type.is_metered or not (context.peers and context.has_most_hours):
        return None
    if not (reference := context.reference) or not (factor := measure_moved_ceiling(*_peaks(context, reference))):
        return None
    by_peers = overall_median(np.array([estimate.log_factor for estimate in context.peer_estimates], float))
    if not abs(by_peers - math.log(factor)) <= math.log(LEVEL_RATIO):
        return None
    is_runtime = context.fleet.reports_runtime
    exact = identify_factor(factor, uncertainty=0, has_half_hour_rows=context.slots_per_row == HALF_HOUR_SLOTS)
    detail = f"{factor_in_words(factor, exact, is_runtime)}. Units at full power show {factor:.3g} times what they did"
    anomaly = Anomaly(
        factor, is_proven=context.is_large_enough, detail=detail, cause=factor_cause(exact), evidence=context.evidence()
    )
    return anomaly if is_runtime else as_fault_or_mended_unit(context, anomaly)


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """A lowered ceiling lasts until a device passes it. A raised one lasts while some device stays near it."""
    highest = float(maximum(divide(*_peaks(context, context.reference)))) if context.reference else math.nan
    if not highest > 0:
        return FaultState.UNKNOWN
    if hold.value < 1:
        return FaultState.of(highest <= hold.value * (1 + CEILING_TOLERANCE))
    return FaultState.of(highest > math.sqrt(hold.value)) if context.has_most_hours else FaultState.UNKNOWN


def _peaks(context: FleetContext, reference: ReferenceDays) -> tuple[Array, Array]:
    """The sampled devices' peaks today, and their ceilings. The ceiling of runtime is a full row."""
    ids = context.fleet.sample_ids
    peaks = context.peak_loads[: len(ids)]
    if context.fleet.reports_runtime:
        has_filled_rows = any(maximum(day.fleet.read_totals()["peak_load"]) >= FULL_ROW for day in reference.passed)
        return peaks, np.full(len(ids), 1.0 if has_filled_rows else np.nan)
    return peaks, find_ceilings(reference.totals("peak_load", ids))


RULE = Rule(
    "moved_ceiling", CheckName.SCALE_CHANGE, detect, error=UNIT_FACTOR, warning=UNPROVEN_UNIT_FACTOR, recheck=recheck
)
