"""A shifted clock, shown by a fleet's own thermometers. They carry its times, and must agree with the other fleets'."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.statistics import correlation, overall_median
from quarterhour.expectations.rules.clock.lags import (
    LAGS,
    LEAST_HOURS,
    LEAST_PROVEN_LAG,
    SHIFT_HOURS,
    UNPROVEN_SHIFT_HOURS,
    WARMEST_HOUR,
    BestLag,
    best_lag,
    exact_lag,
    fits_by_lag,
    position_of,
    shift_cause,
    shift_in_words,
    utc_lag,
    wave_peaking_at,
)
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.findings import Evidence
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
SAME_WEATHER_FIT = 0.95  # the correlation of two fleets' thermometers that keep the same time
LEAST_GAIN = 0.1  # in correlation, from undoing the lag
EXACT_FIT = 0.99  # with this correlation, the lag is right to the hour
MAJORITY_FLEETS = 3  # other fleets with thermometers. With fewer, their median may itself be shifted
NEARER_AFTERNOON_HOURS = 2  # by which the others' warmest hour must then be nearer to the afternoon


def match_thermometers(own_f: Array, others_f: Array, others_yesterday_f: Array) -> BestLag | None:
    """The lag at which a fleet's hourly temperatures fit the others' best.

    A late day opens with yesterday's last hours, so those are tried as well as today's own.
    """
    if np.count_nonzero(~np.isnan(own_f + others_f)) < LEAST_HOURS:
        return None
    three_days = np.concatenate([others_yesterday_f, others_f, np.full(HOURS_PER_DAY, np.nan)])
    across_midnight = three_days[HOURS_PER_DAY + np.arange(HOURS_PER_DAY) - LAGS[:, None]]
    has_enough = (~np.isnan(across_midnight + own_f)).sum(axis=1) >= LEAST_HOURS
    fits = np.fmax(fits_by_lag(own_f, others_f), np.where(has_enough, correlation(own_f, across_midnight), np.nan))
    if np.isnan(fits).any():
        return None
    return BestLag(int(LAGS[fits.argmax()]), float(fits.max()), float(fits[position_of(0)]))


def is_shifted_copy(found: BestLag) -> bool:
    fits_when_shifted = found.fit >= SAME_WEATHER_FIT
    return abs(found.hours) >= LEAST_PROVEN_LAG and fits_when_shifted and found.fit - found.fit_as_it_is >= LEAST_GAIN


def detect(context: FleetContext) -> Anomaly | None:
    found = _match(context)
    if not (found and is_shifted_copy(found) and _used_to_match(context) and _is_the_wrong_side(context)):
        return None
    lag, is_exact = exact_lag(found.hours, utc_lag(context)), found.fit >= EXACT_FIT
    detail = f"{shift_in_words(lag, utc_lag(context), is_exact)}. The devices' own thermometers show it"
    fleet = context.fleet
    evidence = Evidence.of(fleet.day, "outdoor F", fleet.others_outdoor_f, fleet.outdoor_f, is_from_peers=True)
    return Anomaly(
        lag, is_proven=context.is_large_enough, detail=detail, cause=shift_cause(lag, is_exact), evidence=evidence
    )


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    found = _match(context)
    return FaultState.of(abs(found.hours - hold.value) < abs(found.hours)) if found else FaultState.UNKNOWN


def _match(context: FleetContext) -> BestLag | None:
    if not context.has_own_thermometers:
        return None
    yesterday_f = context.yesterday.others_outdoor_f if context.yesterday else np.full(HOURS_PER_DAY, np.nan)
    return match_thermometers(context.fleet.outdoor_f, context.fleet.others_outdoor_f, yesterday_f)


def _used_to_match(context: FleetContext) -> bool:
    """False if the earlier days show that the fleet lives in other weather than the rest."""
    fits = [correlation(day.fleet.outdoor_f, day.fleet.others_outdoor_f) for day in context.passed_days]
    return not overall_median(np.array(fits, float)) < SAME_WEATHER_FIT


def _is_the_wrong_side(context: FleetContext) -> bool:
    """Of two sets of thermometers that disagree, the wrong one is outvoted, or is not warmest in the afternoon."""
    other_fleets = [other for key, other in context.today.contexts.items() if key != context.fleet.key]
    if sum(other.has_own_thermometers for other in other_fleets) >= MAJORITY_FLEETS:
        return True
    afternoon = wave_peaking_at(WARMEST_HOUR)
    own, others = best_lag(context.fleet.outdoor_f, afternoon), best_lag(context.fleet.others_outdoor_f, afternoon)
    return bool(own and others and abs(own.hours) >= abs(others.hours) + NEARER_AFTERNOON_HOURS)


RULE = Rule(
    "shifted_thermometers",
    CheckName.CLOCK_SHIFT,
    detect,
    error=SHIFT_HOURS,
    warning=UNPROVEN_SHIFT_HOURS,
    recheck=recheck,
)
