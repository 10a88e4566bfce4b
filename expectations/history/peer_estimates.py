"""Use a peer, which has had the same weather, to estimate the factor by which a fleet's level is off today.

For example, a fleet usually draws 1.2 times what a peer draws. If it draws 2.4 times that today, the estimate is 2.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import log_ratio, overall_median, quantile, scatter
from quarterhour.schemas.arrays import Array

# These were tuned on the gate's benchmark.
COMPARED_DAYS = 8  # of the like days: those on which a peer's level was nearest to its level today
TRACKING_RATIO = 1.2  # within which the fleet's ratio to a peer stayed on those days
TRACKING_SHARE = 0.8  # of those days
WEATHER_RATIO = 2  # the most by which the weather can have bent an estimate that rests on the fleet's own history


@dataclass(frozen=True)
class PeerEstimate:
    log_factor: float  # the natural logarithm of the fleet's level over the level that the peer predicts
    uncertainty: float  # the standard deviation of that logarithm on ordinary days
    has_tracked: bool  # the ratio between the fleet and the peer was steady on `days`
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


def estimates_from_peers(own: ReferenceDays, peers: Iterable[ReferenceDays]) -> list[PeerEstimate]:
    """One estimate from each peer that shares enough like days with the fleet."""
    estimates = []
    for peer in peers:
        level_by_day = dict(zip(peer.days, peer.levels.earlier.tolist(), strict=True))
        peer_levels = np.array([level_by_day.get(day, np.nan) for day in own.days])
        estimate = estimate_from_peer(
            own.levels.earlier, own.levels.today, peer_levels, peer.levels.today, own.is_like_today
        )
        if estimate:
            estimates.append(estimate)
    return estimates


def best_estimate_near(estimates: Iterable[PeerEstimate], rough_factor: float) -> PeerEstimate | None:
    """Sharpen a factor that is already proven: the most certain estimate near it, by a peer that has tracked."""
    near = [
        estimate
        for estimate in estimates
        if estimate.has_tracked and abs(estimate.log_factor - math.log(rough_factor)) < math.log(WEATHER_RATIO)
    ]
    return min(near, key=lambda estimate: estimate.uncertainty, default=None)
