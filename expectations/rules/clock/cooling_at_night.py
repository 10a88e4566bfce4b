"""A clock that is shifted from a feed's first day, when there are no earlier days to compare it with.

Central air conditioners, like the air itself, peak in the afternoon.
"""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.statistics import mean, overall_mean
from quarterhour.expectations.rules.clock.lags import (
    LEAST_PROVEN_LAG,
    SHIFT_HOURS,
    UNPROVEN_SHIFT_HOURS,
    WARMEST_HOUR,
    best_lag,
    shift_in_words,
    utc_lag,
    wave_peaking_at,
)
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
USUAL_PEAK_HOUR = 16
ORDINARY_PEAK_HOURS = range(10, 20)
IMPOSSIBLE_PEAK_HOURS = range(1, 8)  # for central cooling. Bedrooms can make room units peak at night
ONE_PEAK_FIT = 0.75  # the correlation with a smooth wave at which a day has one clear peak
SAME_SHAPE_FIT = 0.9  # the correlation at which two curves are one shape
LEAST_SWING_SHARE = 0.08  # the standard deviation of a day that has a shape, as a share of its mean
LEAST_LOAD_SHARE = 0.05  # of the time. Slighter cooling peaks at any hour


def find_peak_hour(curve: Array) -> int | None:
    """The hour around which a day's load gathers, or None if the day has no clear peak."""
    found = best_lag(curve, wave_peaking_at(USUAL_PEAK_HOUR))
    if not found or found.fit < ONE_PEAK_FIT or np.nanstd(curve) < LEAST_SWING_SHARE * overall_mean(curve):
        return None
    return (USUAL_PEAK_HOUR + found.hours) % HOURS_PER_DAY


def lag_behind_peers(curve: Array, peer_curves: list[Array]) -> int | None:
    """The median lag, if the day has the shape of every peer's day but is hours away from each."""
    matches = [best_lag(curve, peer_curve) for peer_curve in peer_curves]
    same_shapes = [match for match in matches if match and match.fit >= SAME_SHAPE_FIT]
    lags = [match.hours for match in same_shapes if abs(match.hours) >= LEAST_PROVEN_LAG]
    return round(np.median(lags)) if lags and len(lags) == len(peer_curves) else None


def detect(context: FleetContext) -> Anomaly | None:
    if context.reference or CheckName.CLOCK_SHIFT in context.notes.waived_checks:
        return None
    if (hour := _peak_hour(context)) is None or hour in ORDINARY_PEAK_HOURS:
        return None
    curve = mean(context.loads)
    peers_lag = lag_behind_peers(curve, [mean(peer.loads) for peer in context.comparable_peers])
    is_out_of_place = context.is_central_cooling and (peers_lag is not None or hour in IMPOSSIBLE_PEAK_HOURS)
    is_proven = context.is_large_enough and (is_out_of_place or _is_air_out_of_place(context))
    if not is_proven and peers_lag is None:
        return None
    half_day = HOURS_PER_DAY // 2
    lag = peers_lag or (hour - USUAL_PEAK_HOUR + half_day) % HOURS_PER_DAY - half_day
    detail = f"{shift_in_words(lag, utc_lag(context), is_exact=False)}. Cooling peaks at {hour}:00"
    return Anomaly(lag, is_proven, detail, evidence=context.evidence())


def recheck(context: FleetContext, _: OpenHold) -> FaultState:
    hour = _peak_hour(context)
    return FaultState.UNKNOWN if hour is None else FaultState.of(hour not in ORDINARY_PEAK_HOURS)


def _peak_hour(context: FleetContext) -> int | None:
    """None unless the fleet is known to be cooling. Energy that is measured may be a heat pump's heating."""
    is_cooling = context.device_type.cools and context.fleet.reports_runtime and not context.fleet.is_heating.any()
    if not (is_cooling and context.has_most_hours and overall_mean(context.fleet.curve) >= LEAST_LOAD_SHARE):
        return None
    return find_peak_hour(mean(context.loads))


def _is_air_out_of_place(context: FleetContext) -> bool:
    """True if the fleet's thermometers are the only ones, and are warmest hours away from the afternoon."""
    found = best_lag(context.fleet.outdoor_f, wave_peaking_at(WARMEST_HOUR))
    are_only_ones = context.has_own_thermometers and np.isnan(context.fleet.others_outdoor_f).all()
    return bool(are_only_ones and found and found.fit >= SAME_SHAPE_FIT and abs(found.hours) >= LEAST_PROVEN_LAG)


RULE = Rule(
    "cooling_at_night", CheckName.CLOCK_SHIFT, detect, error=SHIFT_HOURS, warning=UNPROVEN_SHIFT_HOURS, recheck=recheck
)
