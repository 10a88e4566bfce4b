"""Energy in the wrong unit, such as Wh in a column of kWh.

Weather moves the top of a device's readings, while a wrong unit moves all of them alike. So each device's low, middle
and highest readings are compared with its own on each reference day. Absolute values make this work for solar homes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.peer_estimates import best_estimate_near
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import log_ratio, median, overall_median, quantile, scatter, share_true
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
QUANTILES = (0.25, 0.5, 1.0)  # of a device's hourly readings that are not zero
ORDINARY_RATIO = 2  # a day that is within this ratio of some reference day on all three quantiles is ordinary
SMALLEST_FACTOR = 4  # history alone proves no smaller one, since holidays and weather give those too
WEATHER_FACTOR = 8  # weather can come near a factor below this, so such a factor needs more evidence
EVEN_SHARE = 0.8  # of the devices are nearer to the factor than to 1
# With the factor undone, some reference day must be within a ratio that grows with the factor's logarithm:
TOLERANCE_AT_SMALLEST_FACTOR, LARGE_FACTOR, TOLERANCE_AT_LARGE_FACTOR = 1.25, 1000, 2.0
LEAST_DEVICES = 3  # that can be compared with a reference day


@dataclass(frozen=True)
class ScaleJump:
    factor: float  # the best estimate
    uncertainty: float  # of its natural logarithm


def log_ratios(today: Array, earlier: Array) -> Array:
    """The logarithm of today's quantile over each earlier day's, as (quantile, day, device).

    `today` is (device, hour) and `earlier` is (day, device, hour), in kW. Only the hours that today has are used.
    """
    readings = np.abs(np.concatenate([earlier, today[None]]))
    readings[(readings == 0) | np.isnan(today)] = np.nan
    quantiles = np.array([quantile(readings, share, axis=2) for share in QUANTILES])
    ratios = log_ratio(quantiles[:, -1:], quantiles[:, :-1])
    ratios[:, (~np.isnan(ratios[0])).sum(axis=1) < LEAST_DEVICES] = np.nan
    return ratios


def distance_to_nearest_day(ratios: Array, factor: float = 1) -> float:
    """With a factor undone, the ratio within which some reference day matches today on all three quantiles."""
    worst_of_each_day = np.abs(median(ratios, axis=2) - math.log(factor)).max(axis=0)
    return float(np.exp(np.fmin.reduce(worst_of_each_day)))


def measure_scale_jump(ratios: Array, is_like_today: Array) -> ScaleJump | None:
    """The factor that has moved every device and every quantile, if undoing it makes the day ordinary again."""
    if not distance_to_nearest_day(ratios) > ORDINARY_RATIO:
        return None
    like_days = ratios[:, is_like_today] if is_like_today.sum() >= LEAST_REFERENCE_DAYS else ratios
    by_day = median(median(like_days, axis=2))
    if np.isnan(estimate := overall_median(by_day)):
        return None
    smallest = math.copysign(math.log(SMALLEST_FACTOR), estimate)
    by_device = median(median(like_days))
    # The estimate includes today's weather, so a true factor of 4 can look like 3 or 5. Both are tried as the proof.
    candidates = (estimate, smallest) if abs(estimate) > abs(smallest) else (smallest,)
    for log_factor in candidates:
        is_nearer = np.abs(by_device - log_factor) < np.abs(by_device)
        is_even = share_true(is_nearer, among=~np.isnan(by_device)) >= EVEN_SHARE
        if is_even and distance_to_nearest_day(ratios, math.exp(log_factor)) <= _tolerance(abs(log_factor)):
            return ScaleJump(math.exp(estimate), scatter(by_day))
    return None


def _tolerance(log_factor: float) -> float:
    factors = np.log([SMALLEST_FACTOR, LARGE_FACTOR])
    return float(np.interp(log_factor, factors, [TOLERANCE_AT_SMALLEST_FACTOR, TOLERANCE_AT_LARGE_FACTOR]))


def detect(context: FleetContext) -> Anomaly | None:
    if not (reference := _usable_reference(context)):
        return None
    if distance_to_nearest_day(log_ratios(context.loads, reference.loads[-1:])) <= ORDINARY_RATIO:
        return None  # most days end here, at a twentieth of the cost
    jump = measure_scale_jump(log_ratios(context.loads, reference.loads), reference.is_like_today)
    if not jump or _could_be_weather(context, reference, jump.factor):
        return None
    by_peer = best_estimate_near(context.peer_estimates, jump.factor)
    if by_peer and by_peer.uncertainty < jump.uncertainty:
        jump = ScaleJump(math.exp(by_peer.log_factor), by_peer.uncertainty)
    exact = identify_factor(jump.factor, jump.uncertainty)
    detail = factor_in_words(jump.factor, exact, is_runtime=False)
    factor = exact or jump.factor
    anomaly = Anomaly(
        factor, is_proven=context.is_large_enough, detail=detail, cause=factor_cause(exact), evidence=context.evidence()
    )
    return as_fault_or_mended_unit(context, anomaly)


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """The hold goes on while undoing its factor fits the reference better than leaving it."""
    if not (reference := _usable_reference(context)):
        return FaultState.UNKNOWN
    ratios = log_ratios(context.loads, reference.loads)
    undone, as_it_is = distance_to_nearest_day(ratios, hold.value), distance_to_nearest_day(ratios)
    return FaultState.UNKNOWN if math.isnan(undone) else FaultState.of(undone < as_it_is)


def _usable_reference(context: FleetContext) -> ReferenceDays | None:
    return context.reference if context.has_most_hours and not context.fleet.reports_runtime else None


def _could_be_weather(context: FleetContext, reference: ReferenceDays, factor: float) -> bool:
    """True if a small factor came with weather that the reference has not seen, or moved every peer half as far."""
    if max(factor, 1 / factor) >= WEATHER_FACTOR:
        return False
    peer_levels = np.array([peer.reference.levels.today for peer in context.peers if peer.reference], float)
    peer_moves = log_ratio(peer_levels, 1) / math.log(factor)
    have_peers_moved = len(peer_moves) > 0 and bool((2 * peer_moves >= 1).all())
    return have_peers_moved or reference.has_similar_weather.sum() < LEAST_REFERENCE_DAYS


RULE = Rule(
    "energy_unit", CheckName.SCALE_CHANGE, detect, error=UNIT_FACTOR, warning=UNPROVEN_UNIT_FACTOR, recheck=recheck
)
