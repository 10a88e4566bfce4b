"""One device in the wrong unit: its ordinary readings dwarf all that it, and the rest of its fleet, have drawn."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.fleet import SAMPLE_DEVICES
from quarterhour.expectations.history.statistics import divide, maximum, mean, median, overall_median
from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.expectations.rules.units.factors import allowed_factor, factor_cause, factor_in_words, identify_factor
from quarterhour.expectations.rules.units.mended_unit import typical_peak_kw
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

NAME = "device_unit"
# These were tuned on the gate's benchmark.
OWN_PEAK_RATIO = 30  # of a device's median reading today, to its highest reading on any reference day
FLEET_PEAK_RATIO = 4  # of that median, to the daily peak of the fleet's median device
STILL_WRONG_RATIO = 5  # of a held device's median reading, to its highest before the fault
UNCERTAINTY = 0.4  # of the logarithm of one device's factor: how much its daily peak varies by nature


def find_wrong_devices(median_kw: Array, earlier_peak_kw: Array, fleet_peak_kw: float) -> Array:
    """For each device, True if its median reading is far above both its own earlier peak and the fleet's."""
    is_far_above_own = (earlier_peak_kw > 0) & (median_kw >= OWN_PEAK_RATIO * earlier_peak_kw)
    return np.asarray(is_far_above_own & (median_kw >= FLEET_PEAK_RATIO * fleet_peak_kw))


def detect(context: FleetContext) -> Anomaly | None:
    """The measure is each wrong device's peak, as a multiple of its highest peak before the fault."""
    if context.fleet.reports_runtime:
        return None
    peak_kw, fleet_peak_kw = context.totals["peak_load"], typical_peak_kw(context)
    peak_before_fault = context.device_notes(NAME)
    was_held = ~np.isnan(peak_before_fault)
    suspects = np.flatnonzero(((peak_kw >= FLEET_PEAK_RATIO * fleet_peak_kw) | was_held) & ~context.is_device_hidden)
    if not len(suspects):
        return None
    readings = np.abs(hourly_matrix(context.today.profile, "hourly_load")[context.fleet.rows[suspects]])
    median_kw, usual_peak_kw = np.full((2, len(peak_kw)), np.nan)
    median_kw[suspects] = median(np.where(readings > 0, readings, np.nan), axis=1)
    is_wrong = was_held & (median_kw >= STILL_WRONG_RATIO * peak_before_fault)
    is_new = np.zeros(len(peak_kw), bool)
    if context.reference and context.is_over:
        earlier_peaks = context.reference.totals("peak_load", context.totals["id"][suspects])
        usual_peak_kw[suspects] = median(earlier_peaks)
        peak_before_fault[suspects] = np.fmax(peak_before_fault[suspects], maximum(earlier_peaks))
        is_new = find_wrong_devices(median_kw, peak_before_fault, fleet_peak_kw) & ~is_wrong
    if not (is_wrong := is_wrong | is_new).any():
        return None
    factors = divide(peak_kw, np.where(usual_peak_kw > 0, usual_peak_kw, peak_before_fault))
    exact_factors = {identify_factor(factor, UNCERTAINTY) for factor in factors[is_wrong].tolist()}
    exact = exact_factors.pop() if len(exact_factors) == 1 else None
    sampled = context.fleet.loads[is_wrong[:SAMPLE_DEVICES]]
    return Anomaly(
        divide(peak_kw, peak_before_fault),
        is_proven=True,
        detail=f"{factor_in_words(overall_median(factors[is_wrong]), exact, is_runtime=False)}, in single devices",
        devices=is_wrong,
        cause=factor_cause(exact),
        evidence=context.evidence(observed=mean(sampled)) if len(sampled) else None,
        device_notes=np.where(is_wrong, peak_before_fault, np.nan),
        is_continued=not is_new.any(),
    )


RULE = Rule(
    NAME,
    CheckName.SCALE_CHANGE,
    detect,
    error=Bound(
        ProfileTable.DEVICE_DAYS,
        "device_peak_ratio",
        "A device's ordinary readings are not many times the highest that it and its fleet have had.",
        allowed_factor,
    ),
    runs_on_unfinished_days=True,
)
