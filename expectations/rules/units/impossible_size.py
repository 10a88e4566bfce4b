"""Energy that is in the wrong unit from a feed's first day, when there are no earlier days to compare it with.

It is proven if the median device is of a size that no such device has, and far from the peers' devices too.
"""

from __future__ import annotations

import math

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.statistics import overall_median
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.expectations.rules.units.factors import (
    UNIT_FACTOR,
    UNPROVEN_UNIT_FACTOR,
    factor_cause,
    factor_in_words,
    identify_factor,
    two_digits,
)
from quarterhour.expectations.rules.units.mended_unit import PeakRange, physical_range, typical_peak_kw
from quarterhour.schemas.vocabulary import CheckName, DeviceType

PROVEN_RATIO = 10  # between the fleet's median peak and its peers'
SUSPECT_RATIO = 3.5  # for water heaters, which are all of much the same size
UNCERTAINTY = 0.4  # of the logarithm of that ratio: how much two manufacturers' devices differ by nature


def is_impossible(peak_kw: float, peers_peak_kw: float, possible: PeakRange) -> bool:
    """True if the fleet's median peak is impossible, while its peers' is possible and far from it."""
    is_far = not 1 / PROVEN_RATIO < peak_kw / peers_peak_kw < PROVEN_RATIO
    return peak_kw > 0 and peak_kw not in possible and peers_peak_kw in possible and is_far


def detect(context: FleetContext) -> Anomaly | None:
    if context.fleet.reports_runtime or not context.has_most_hours or context.reference:
        return None
    if CheckName.SCALE_CHANGE in context.notes.waived_checks:
        return None
    peak_kw, peer_peaks = typical_peak_kw(context), [typical_peak_kw(peer) for peer in context.comparable_peers]
    peers_peak_kw = overall_median(np.array(peer_peaks, float))
    if math.isnan(factor := peak_kw / peers_peak_kw):
        return None
    is_proven = is_impossible(peak_kw, peers_peak_kw, physical_range(context))
    is_apart = all(not 1 / SUSPECT_RATIO < peak_kw / peer_kw < SUSPECT_RATIO for peer_kw in peer_peaks)
    if not (is_proven or (context.device_type is DeviceType.HPWH and len(peer_peaks) > 1 and is_apart)):
        return None
    exact = identify_factor(factor, UNCERTAINTY)
    size = factor_in_words(factor, exact, is_runtime=False)
    detail = f"{size}. The median device peaks at {two_digits(peak_kw)} kW"
    is_proven = is_proven and context.is_large_enough
    return Anomaly(exact or factor, is_proven, detail, cause=factor_cause(exact), evidence=context.evidence())


def recheck(context: FleetContext, _: OpenHold) -> FaultState:
    peak_kw = typical_peak_kw(context)
    if math.isnan(peak_kw) or not context.has_most_hours:
        return FaultState.UNKNOWN
    return FaultState.of(peak_kw not in physical_range(context))


RULE = Rule(
    "impossible_size", CheckName.SCALE_CHANGE, detect, error=UNIT_FACTOR, warning=UNPROVEN_UNIT_FACTOR, recheck=recheck
)
