"""A small factor, proven by peers.

History alone cannot prove a factor of 2, since weather and holidays give one too. But they reach the peers as well. If
two or more peers have tracked this fleet closely, agree with each other today, and this fleet alone is off by one
factor in nearly all of its devices and hours, then the fault is in this fleet's feed.
"""

from __future__ import annotations

import math

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.peer_estimates import PeerEstimate
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import log_ratio, mean, overall_median, share_true
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.expectations.rules.units.factors import (
    UNIT_FACTOR,
    UNPROVEN_UNIT_FACTOR,
    factor_cause,
    factor_in_words,
    identify_factor,
)
from quarterhour.expectations.rules.units.mended_unit import as_fault_or_mended_unit
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
LEAST_PEERS = 2
AGREEMENT_RATIO = 1.25  # within which the peers' estimates of today's factor lie
SMALLEST_ESTIMATE = 1.7  # a true factor of 2 can be estimated this low
EVEN_SHARE = 0.8  # of the devices, and of the running hours, are off by about the factor
OWN_MOVE_SHARE = 1 / 3  # of the factor's logarithm, by which the fleet's own energy must have left its usual level
RUNNING_HOUR_SHARE = 0.5  # of the day's mean load. Quieter hours are too noisy to count
CEILING_MARGIN = 1.2  # runtime that was multiplied by 0.5 never passes 0.5 of a row, give or take this ratio
HALF_HOUR_SLOTS = 2


def agreed_factor(estimates: list[PeerEstimate]) -> float | None:
    """The factor on which the peers that have tracked the fleet agree, if there are enough of them."""
    if all(estimate.has_precedent for estimate in estimates):
        return None
    log_factors = np.array([estimate.log_factor for estimate in estimates if estimate.has_tracked], float)
    log_factor = overall_median(log_factors)
    is_agreed = np.abs(log_factors - log_factor) <= math.log(AGREEMENT_RATIO) / 2
    has_dissent = (np.abs(log_factors) < abs(log_factor) / 2).any()
    return math.exp(log_factor) if is_agreed.sum() >= LEAST_PEERS and not has_dissent else None


def is_even(today: Array, expected: Array, factor: float) -> bool:
    """True if nearly all devices, and nearly all running hours, are off by about the factor.

    For a factor of 4 that is anything from 2 to 8. `today` and `expected` are absolute loads as (device, hour).
    """
    is_missing = np.isnan(today + expected)
    today, expected = np.where(is_missing, np.nan, today), np.where(is_missing, np.nan, expected)
    for axis in (0, 1):
        observed, usual = mean(today, axis), mean(expected, axis)
        is_counted = (observed > 0) & (usual >= RUNNING_HOUR_SHARE * mean(usual))
        is_near_factor = np.abs(log_ratio(observed, usual) / math.log(factor) - 1) < 1 / 2
        if not share_true(is_near_factor, among=is_counted) >= EVEN_SHARE:
            return False
    return True


def detect(context: FleetContext) -> Anomaly | None:
    if len(context.peers) < LEAST_PEERS or not context.has_most_hours or not (reference := context.reference):
        return None
    estimates = context.peer_estimates
    factor = agreed_factor(estimates)
    if not factor or 1 / SMALLEST_ESTIMATE < factor < SMALLEST_ESTIMATE or not _is_possible(context, reference, factor):
        return None
    best = min(estimates, key=lambda estimate: estimate.uncertainty)
    levels, level_today = reference.levels
    loads_at_level_one = mean(np.abs(reference.loads[best.days])) / mean(levels[best.days])
    expected = loads_at_level_one * level_today / factor  # each device's hours, as they would be without the fault
    if not is_even(np.abs(context.loads), expected, factor):
        return None
    is_runtime = context.fleet.reports_runtime
    exact = identify_factor(factor, best.uncertainty, has_half_hour_rows=context.slots_per_row == HALF_HOUR_SLOTS)
    detail = f"{factor_in_words(factor, exact, is_runtime)}. The other manufacturers' devices did not change"
    anomaly = Anomaly(
        exact or factor,
        is_proven=context.is_large_enough,
        detail=detail,
        cause=factor_cause(exact),
        evidence=context.evidence(),
    )
    return anomaly if is_runtime else as_fault_or_mended_unit(context, anomaly)


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """The hold goes on while the peers put the fleet nearer to its factor than to 1."""
    if context.fleet.reports_runtime and not _is_under_ceiling(context, hold.value):
        return FaultState.ENDED
    estimates = context.peer_estimates if context.has_most_hours else []
    if not estimates:
        return FaultState.UNKNOWN
    log_factor = overall_median(np.array([estimate.log_factor for estimate in estimates]))
    return FaultState.of(abs(log_factor - math.log(hold.value)) < abs(log_factor))


def _is_possible(context: FleetContext, reference: ReferenceDays, factor: float) -> bool:
    """True if the fleet's own data bears the factor out.

    Runtime that was halved has no row more than half full. Energy must have left its own usual level, in weather that
    the reference has seen. Otherwise it may be the peers that moved, as solar homes do under clouds.
    """
    if context.fleet.reports_runtime:
        return factor < 1 and _is_under_ceiling(context, factor)
    levels, level_today = reference.levels
    own_move = log_ratio(level_today, overall_median(levels[reference.is_like_today])) / math.log(factor)
    similar_days = (reference.has_similar_weather & reference.is_like_today).sum()
    return bool(own_move >= OWN_MOVE_SHARE and similar_days >= LEAST_REFERENCE_DAYS)


def _is_under_ceiling(context: FleetContext, factor: float) -> bool:
    return not (context.peak_loads > CEILING_MARGIN * factor).any()


RULE = Rule(
    "peers_agree", CheckName.SCALE_CHANGE, detect, error=UNIT_FACTOR, warning=UNPROVEN_UNIT_FACTOR, recheck=recheck
)
