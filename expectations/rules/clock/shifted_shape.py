"""A shifted clock, shown by the devices' daily shapes: moving the day back by some hours makes it ordinary again.

Weather can imitate this, so the shape alone is not proof. `weather_doubt.py` says when the weather is ruled out.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.reference_days import ReferenceDays
from quarterhour.expectations.history.statistics import mean
from quarterhour.expectations.rules.clock.lags import (
    LEAST_PROVEN_LAG,
    SHIFT_HOURS,
    UNPROVEN_SHIFT_HOURS,
    best_lag,
    exact_lag,
    shift_cause,
    shift_in_words,
    utc_lag,
)
from quarterhour.expectations.rules.clock.mended_clock import as_fault_or_mended_clock
from quarterhour.expectations.rules.clock.shape_fit import ShapeFit, fit_to_days, fit_to_usual_days
from quarterhour.expectations.rules.clock.weather_doubt import (
    NEAR_PERFECT_FIT,
    STEADY_LAG_HOURS,
    could_be_weather,
    surroundings_of,
)
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark. "Usual" is the fit that the reference days have against each other.
MOST_TESTED_LAG = 9  # hours either way, since a lag of 8 can be measured as 9. The zone's offset is tested too
ON_TIME_FIT = 0.9  # the correlation of the fleet's mean curve with its usual one, on a day that is plainly on time
LEAST_USUAL_FIT = 0.1  # a fleet whose days fit each other worse than this has no shape
RESTORED_SHARE = 0.7  # of the usual fit, which the day must reach with the lag undone, and not without
GAIN_SHARE = 0.25  # of the usual fit, which undoing the lag must gain
GAIN_STANDARD_ERRORS = 2.0  # of the devices' mean gain
SUPPORTED_GAIN_STANDARD_ERRORS = 1.5  # the same, if a gap or the thermometers point to that lag
FULLY_RESTORED_SHARE = 0.95  # of the usual fit, which undoing a lag that is right to the hour reaches
EXACT_STANDARD_ERRORS = 1.5  # by which an exact lag fits better than the hour on either side of it


def find_lag(shape: ShapeFit, utc: float, supported_lag: int | None) -> int | None:
    """The lag whose undoing makes the day ordinary again, if there is one.

    `supported_lag` is a lag that something else points to: a gap of that length, or the fleet's thermometers. If the
    devices' best lag agrees with it, undoing it need only improve the fit, and not make the day ordinary.
    """
    lag, is_supported = shape.best_lag, False
    if supported_lag is not None and abs(supported_lag - lag) <= 1:
        lag, is_supported = supported_lag, True
    elif utc and abs(lag - utc) <= 1 and shape.gain_in_standard_errors(lag, over=utc) < EXACT_STANDARD_ERRORS:
        lag = round(utc)
    least_errors = SUPPORTED_GAIN_STANDARD_ERRORS if is_supported else GAIN_STANDARD_ERRORS
    if not lag or shape.gain_in_standard_errors(lag) < least_errors or not shape.usual_fit >= LEAST_USUAL_FIT:
        return None
    ordinary_fit = RESTORED_SHARE * shape.usual_fit
    fits_when_shifted, fits_as_it_is = shape.fit(lag) >= ordinary_fit, shape.fit(0) >= ordinary_fit
    is_restored = is_supported or (fits_when_shifted and not fits_as_it_is)
    return lag if is_restored and shape.gain(lag) >= GAIN_SHARE * shape.usual_fit else None


def is_right_to_the_hour(shape: ShapeFit, lag: int, utc: float, follows_sun: bool) -> bool:
    """True if the lag fits clearly better than the hours on either side of it.

    Weather and the season move all devices alike by an hour or so, which a standard error cannot show. So a lag that
    is not the zone's own offset must also restore the usual fit in full, in a load that does not follow the sun.
    """
    is_sharp = min(shape.gain_in_standard_errors(lag, over=lag + step) for step in (-1, 1)) >= EXACT_STANDARD_ERRORS
    is_fully_restored = shape.fit(lag) >= FULLY_RESTORED_SHARE * shape.usual_fit
    return is_sharp and (lag == round(utc) or (is_fully_restored and not follows_sun and abs(lag) < MOST_TESTED_LAG))


def gap_lag_of(has_hour: Array) -> int | None:
    """A late clock's first day opens with a gap as long as the lag, and an early clock's last day closes with one."""
    hours = np.flatnonzero(has_hour)
    opening, closing = int(hours[0]), len(has_hour) - 1 - int(hours[-1])
    if opening >= LEAST_PROVEN_LAG:
        return opening
    return -closing if closing >= LEAST_PROVEN_LAG else None


def detect(context: FleetContext) -> Anomaly | None:
    if not (reference := context.reference) or _is_plainly_on_time(context, reference):
        return None
    if not (shape := fit_to_usual_days(context)):
        return None
    utc, gap_lag = utc_lag(context), gap_lag_of(context.fleet.has_hour)
    supported_lag = gap_lag or (_lag_of_only_thermometers(context, reference) if shape.best_lag else None)
    if not (lag := find_lag(shape, utc, supported_lag)) or _is_like_other_kind_of_day(context, reference, shape, lag):
        return None
    is_explained = False
    if lag != supported_lag:
        surroundings = surroundings_of(context, reference, lag)
        if surroundings.peers_moved > surroundings.peers_stayed or not reference.is_like_today.any():
            return None
        is_explained = could_be_weather(shape, lag, surroundings, context.device_type.cools)
    if is_explained or not (_is_tested(lag, utc) and context.is_large_enough):
        detail = f"The daily pattern is about {abs(lag)} hours {'late' if lag > 0 else 'early'}, with no proven cause"
        return Anomaly(lag, is_proven=False, detail=detail, evidence=context.evidence())
    is_exact = lag == gap_lag or is_right_to_the_hour(shape, lag, utc, context.follows_sun)
    hours = exact_lag(lag, utc)
    anomaly = Anomaly(
        hours, is_proven=True, detail=shift_in_words(hours, utc, is_exact), cause=shift_cause(hours, is_exact)
    )
    return as_fault_or_mended_clock(context, replace(anomaly, evidence=context.evidence()))


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """The hold goes on while undoing its lag fits better than leaving it."""
    shape = fit_to_usual_days(context)
    return FaultState.of(shape.gain(hold.value) > 0) if shape else FaultState.UNKNOWN


def _is_plainly_on_time(context: FleetContext, reference: ReferenceDays) -> bool:
    """True if the fleet's mean curve is close to its usual one. Most days end here, at a small part of the cost."""
    found = best_lag(mean(context.loads), reference.usual_curve)
    return bool(found and abs(found.hours) <= STEADY_LAG_HOURS and found.fit_as_it_is >= ON_TIME_FIT)


def _is_like_other_kind_of_day(context: FleetContext, reference: ReferenceDays, shape: ShapeFit, lag: int) -> bool:
    """True if the day, as it is, fits the days of the other kind as well. A holiday looks like a late working day."""
    other_kind = fit_to_days(context, ~reference.is_like_today)
    return bool(other_kind and other_kind.fit(0) >= shape.fit(lag))


def _is_tested(lag: int, utc: float) -> bool:
    is_zone_offset = abs(abs(lag) - abs(utc)) < 1
    return abs(lag) >= LEAST_PROVEN_LAG and (abs(lag) <= MOST_TESTED_LAG or is_zone_offset)


def _lag_of_only_thermometers(context: FleetContext, reference: ReferenceDays) -> int | None:
    """If the fleet's thermometers are the only ones, the lag at which they show their usual day almost exactly."""
    if not context.has_own_thermometers or not np.isnan(context.fleet.others_outdoor_f).all():
        return None
    found = best_lag(context.fleet.outdoor_f, mean(reference.weather_f))
    return found.hours if found and abs(found.hours) >= LEAST_PROVEN_LAG and found.fit >= NEAR_PERFECT_FIT else None


RULE = Rule(
    "shifted_shape", CheckName.CLOCK_SHIFT, detect, error=SHIFT_HOURS, warning=UNPROVEN_SHIFT_HOURS, recheck=recheck
)
