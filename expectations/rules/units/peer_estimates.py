"""Estimate the factor by which a fleet is off today from a peer, whose level has had the same weather."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.history.context import FleetContext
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


def peer_estimates(context: FleetContext, reference: ReferenceDays) -> list[PeerEstimate]:
    """One estimate from each peer that shares enough like days with the fleet."""
    levels, level_today = reference.levels
    estimates = []
    for peer in context.peers:
        if peer.has_most_hours and peer.reference:
            by_day = dict(zip(peer.reference.days, peer.reference.levels.earlier.tolist(), strict=True))
            peer_levels = np.array([by_day.get(day, np.nan) for day in reference.days])
            peer_today = peer.reference.levels.today
            estimates.append(estimate_from_peer(levels, level_today, peer_levels, peer_today, reference.is_like_today))
    return [estimate for estimate in estimates if estimate]


def best_estimate_near(context: FleetContext, rough_factor: float) -> PeerEstimate | None:
    """The most certain estimate, by a peer that has tracked the fleet, of a factor that is already proven."""
    near = [
        estimate
        for estimate in (peer_estimates(context, context.reference) if context.reference else [])
        if estimate.has_tracked and abs(estimate.log_factor - math.log(rough_factor)) < math.log(WEATHER_RATIO)
    ]
    return min(near, key=lambda estimate: estimate.uncertainty, default=None)
