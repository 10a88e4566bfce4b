"""A small factor, proven by peers.

History alone cannot prove a factor of 2, since weather and holidays give one too. But they reach the peers as well. If
two or more peers have tracked this fleet closely, agree with each other today, and this fleet alone is off by one
factor in nearly all of its devices and hours, then the fault is in this fleet's feed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import log_ratio, mean, overall_median, quantile, scatter, share_true
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.expectations.rules.units.factors import (
    UNIT_FACTOR,
    UNPROVEN_UNIT_FACTOR,
    factor_cause,
    factor_in_words,
    single_out,
)
from quarterhour.expectations.rules.units.mended_unit import as_fault_or_mended_unit
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
LEAST_PEERS = 2
COMPARED_DAYS = 8  # of the like days: those on which a peer's level was nearest to its level today
TRACKING_RATIO = 1.2  # within which the fleet's ratio to a peer stayed on those days
TRACKING_SHARE = 0.8  # of those days
AGREEMENT_RATIO = 1.25  # within which the peers' estimates of today's factor lie
SMALLEST_ESTIMATE = 1.7  # a true factor of 2 can be estimated this low
EVEN_SHARE = 0.8  # of the devices, and of the running hours, are off by about the factor
OWN_MOVE_SHARE = 1 / 3  # of the factor's logarithm, by which the fleet's own energy must have left its usual level
RUNNING_HOUR_SHARE = 0.5  # of the day's mean load. Quieter hours are too noisy to count
CEILING_MARGIN = 1.2  # runtime that was multiplied by 0.5 never passes 0.5 of a row, give or take this ratio
HALF_HOUR_SLOTS = 2


@dataclass(frozen=True)
class PeerEstimate:
    log_factor: float  # how far the fleet is from what one peer leads to expect
    uncertainty: float
    has_tracked: bool
    days: Array  # the reference days that the estimate rests on
    has_precedent: bool  # the ratio was about today's on some reference day of any kind


def estimate_from_peer(
    own_levels: Array, own_today: float, peer_levels: Array, peer_today: float, is_like_today: Array
) -> PeerEstimate | None:
    """Compare today's ratio to a peer with the ratio on the like days on which the peer was most as it is today."""
    ratios = log_ratio(own_levels, peer_levels)
    distances = np.where(is_like_today & ~np.isnan(ratios), np.abs(log_ratio(peer_levels, peer_today)), np.nan)
    days = np.argsort(distances, kind="stable")[: min(COMPARED_DAYS, np.count_nonzero(~np.isnan(distances)))]
    if len(days) < LEAST_REFERENCE_DAYS or not own_today > 0:
        return None
    usual = overall_median(ratios[days])
    has_tracked = quantile(np.abs(ratios[days] - usual), TRACKING_SHARE) <= math.log(TRACKING_RATIO)
    today = math.log(own_today / peer_today)
    has_precedent = (np.abs(ratios - today) <= math.log(TRACKING_RATIO)).any()
    return PeerEstimate(today - usual, scatter(ratios[days]), bool(has_tracked), days, bool(has_precedent))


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


def peer_estimates(context: FleetContext, reference: ReferenceDays) -> list[PeerEstimate]:
    """One estimate from each peer that shares enough like days with the fleet."""
    levels, level_today = reference.levels
    estimates = []
    for peer in context.peers:
        if peer.has_most_hours and peer.reference:
            by_day = dict(zip(peer.reference.days, peer.reference.levels[0].tolist(), strict=True))
            peer_levels = np.array([by_day.get(day, np.nan) for day in reference.days])
            peer_today = peer.reference.levels[1]
            estimates.append(estimate_from_peer(levels, level_today, peer_levels, peer_today, reference.is_like_today))
    return [estimate for estimate in estimates if estimate]


def detect(context: FleetContext) -> Anomaly | None:
    if len(context.peers) < LEAST_PEERS or not context.has_most_hours or not (reference := context.reference):
        return None
    estimates = peer_estimates(context, reference)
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
    exact = single_out(factor, best.uncertainty, has_half_hour_rows=context.slots_per_row == HALF_HOUR_SLOTS)
    detail = f"{factor_in_words(factor, exact, is_runtime)}. The other manufacturers' devices did not change"
    anomaly = Anomaly(
        exact or factor, context.is_large_enough, detail, cause=factor_cause(exact), evidence=context.evidence()
    )
    return anomaly if is_runtime else as_fault_or_mended_unit(context, anomaly)


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """The hold goes on while the peers put the fleet nearer to its factor than to 1."""
    if context.fleet.reports_runtime and not _is_under_ceiling(context, hold.value):
        return FaultState.ENDED
    estimates = peer_estimates(context, context.reference) if context.has_most_hours and context.reference else []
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
    return not (context.totals["peak_load"][~context.is_device_hidden] > CEILING_MARGIN * factor).any()


RULE = Rule("peers_agree", CheckName.SCALE_CHANGE, detect, UNIT_FACTOR, UNPROVEN_UNIT_FACTOR, recheck)
