"""A shifted clock, shown by the devices' daily shapes: moving the day back by some hours makes it ordinary again.

Weather can imitate this, so the shape alone is not proof. The peers and the outdoor temperature must not have moved.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import maximum, mean, overall_median
from quarterhour.expectations.rules.clock.lags import (
    LEAST_PROVEN_LAG,
    SHIFT_HOURS,
    UNPROVEN_SHIFT_HOURS,
    BestLag,
    best_lag,
    exact_lag,
    shift_cause,
    shift_in_words,
    utc_lag,
)
from quarterhour.expectations.rules.clock.mended_clock import as_fault_or_mended_clock
from quarterhour.expectations.rules.clock.shape_fit import ShapeFit, comparable_days, fit_to_days, fit_to_usual_days
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName, DeviceType

# These were tuned on the gate's benchmark. "Usual" is the fit that the reference days have against each other.
MOST_TESTED_LAG = 8  # hours, either way. The zone's offset from UTC is tested too
LEAST_USUAL_FIT = 0.1  # a fleet whose days fit each other worse than this has no shape
RESTORED_SHARE = 0.7  # of the usual fit, which undoing the lag must reach
GAIN_SHARE = 0.25  # of the usual fit, which undoing the lag must gain
GAIN_SHARE_IN_WEATHER = 0.5  # the same for a load that follows the weather, unless a peer stayed in place
GAIN_STANDARD_ERRORS = 2.0  # of the devices' mean gain
GAIN_STANDARD_ERRORS_WITH_GAP = 1.5
NEAR_PERFECT_FIT = 0.95  # weather does not move a shape this exactly
LOWEST_LEVEL, HIGHEST_LEVEL = 0.7, 1.3  # of the usual level and of the highest. A shift leaves the level as it is
STEADY_WEATHER_FIT = 0.8  # the correlation of an ordinary day's temperatures with their usual shape
STEADY_LAG_HOURS = 1  # the most by which a peer or the temperature that "did not move" may have moved
EXACT_STANDARD_ERRORS = 1.5  # by which an exact lag fits better than the hour on either side of it


@dataclass(frozen=True)
class Surroundings:
    """What else moved with the fleet."""

    peers_moved: int
    peers_stayed: int
    has_weather_moved: bool | None  # None if no temperature is known
    has_comparable_days: bool  # enough like days had similar weather


def find_lag(shape: ShapeFit, utc: float, marked_lag: int | None) -> int | None:
    """The lag whose undoing makes the day ordinary again, if there is one.

    `marked_lag` is a lag that has left a mark of its own, such as a gap. It needs only to gain enough.
    """
    lag, is_marked = shape.best_lag, False
    if marked_lag is not None and abs(marked_lag - lag) <= 1:
        lag, is_marked = marked_lag, True
    elif utc and abs(lag - utc) <= 1 and shape.gain_in_standard_errors(lag, over=utc) < EXACT_STANDARD_ERRORS:
        lag = round(utc)
    least_errors = GAIN_STANDARD_ERRORS_WITH_GAP if is_marked else GAIN_STANDARD_ERRORS
    if not lag or shape.gain_in_standard_errors(lag) < least_errors or not shape.usual_fit >= LEAST_USUAL_FIT:
        return None
    is_restored = is_marked or shape.fit(lag) >= RESTORED_SHARE * shape.usual_fit
    return lag if is_restored and shape.gain(lag) >= GAIN_SHARE * shape.usual_fit else None


def could_be_weather(shape: ShapeFit, lag: int, surroundings: Surroundings, follows_weather: bool) -> bool:
    """True if the weather, and not a clock, may have moved the day by `lag` hours."""
    usual_level = overall_median(shape.earlier_levels) if follows_weather else np.nanmin(shape.earlier_levels)
    has_usual_level = LOWEST_LEVEL * usual_level <= shape.level <= HIGHEST_LEVEL * maximum(shape.earlier_levels)
    if not (has_usual_level and surroundings.has_comparable_days):
        return True
    if surroundings.peers_stayed and not surroundings.peers_moved and not follows_weather:
        return False  # whatever the weather did, it did to the peers too
    if surroundings.has_weather_moved and shape.fit(lag) < NEAR_PERFECT_FIT:
        return True
    if not follows_weather or surroundings.peers_stayed > surroundings.peers_moved:
        return False
    may_be_a_storm = lag < 0 and surroundings.has_weather_moved is None  # a storm or a cold front ends cooling early
    return may_be_a_storm or shape.gain(lag) < GAIN_SHARE_IN_WEATHER * shape.usual_fit


def gap_lag_of(has_hour: Array) -> int | None:
    """A late clock's first day opens with a gap as long as the lag, and an early clock's last day closes with one."""
    hours = np.flatnonzero(has_hour)
    opening, closing = int(hours[0]), len(has_hour) - 1 - int(hours[-1])
    return opening if opening >= LEAST_PROVEN_LAG else -closing if closing >= LEAST_PROVEN_LAG else None


def detect(context: FleetContext) -> Anomaly | None:
    if not (shape := fit_to_usual_days(context)) or not (reference := context.reference):
        return None
    utc, gap_lag = utc_lag(context), gap_lag_of(context.fleet.has_hour)
    marked_lag = gap_lag or (_lag_of_only_thermometers(context, reference) if shape.best_lag else None)
    if not (lag := find_lag(shape, utc, marked_lag)) or _is_like_other_kind_of_day(context, reference, shape, lag):
        return None
    is_explained = False
    if lag != marked_lag:
        surroundings = _surroundings(context, reference, lag)
        if surroundings.peers_moved > surroundings.peers_stayed or not reference.is_like_today.any():
            return None
        is_explained = could_be_weather(shape, lag, surroundings, context.device_type.cools)
    if is_explained or not (_is_tested(lag, utc) and context.is_large_enough):
        detail = f"The daily pattern is about {abs(lag)} hours {'late' if lag > 0 else 'early'}, with no proven cause"
        return Anomaly(lag, False, detail, evidence=context.evidence())
    is_sharp = min(shape.gain_in_standard_errors(lag, over=lag + step) for step in (-1, 1)) >= EXACT_STANDARD_ERRORS
    # Weather and the season move all devices alike by an hour or so, and the standard error cannot show that.
    follows_sun = context.device_type.cools or (context.fleet.curve < 0).any()
    is_exact = lag == gap_lag or (is_sharp and (not follows_sun or lag == round(utc)))
    hours = exact_lag(lag, utc)
    anomaly = Anomaly(hours, True, shift_in_words(hours, utc, is_exact), cause=shift_cause(hours, is_exact))
    return as_fault_or_mended_clock(context, replace(anomaly, evidence=context.evidence()))


def recheck(context: FleetContext, hold: OpenHold) -> FaultState:
    """The hold goes on while undoing its lag fits better than leaving it."""
    shape = fit_to_usual_days(context)
    return FaultState.of(shape.gain(hold.value) > 0) if shape else FaultState.UNKNOWN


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


def _surroundings(context: FleetContext, reference: ReferenceDays, lag: int) -> Surroundings:
    peer_lags = np.array([shape.best_lag for peer in context.peers if (shape := fit_to_usual_days(peer))], int)
    weather = best_lag(context.fleet.weather_f, mean(reference.weather_f))
    is_weather_felt = context.device_type is not DeviceType.HPWH
    return Surroundings(
        peers_moved=int(((peer_lags * lag > 0) & (2 * np.abs(peer_lags) >= abs(lag))).sum()),
        peers_stayed=int((np.abs(peer_lags) <= STEADY_LAG_HOURS).sum()),
        has_weather_moved=_has_moved(weather) if weather and is_weather_felt else None,
        has_comparable_days=comparable_days(context, reference).sum() >= LEAST_REFERENCE_DAYS,
    )


def _has_moved(weather: BestLag) -> bool:
    return abs(weather.hours) > STEADY_LAG_HOURS or weather.fit_as_it_is < STEADY_WEATHER_FIT


RULE = Rule("shifted_shape", CheckName.CLOCK_SHIFT, detect, SHIFT_HOURS, UNPROVEN_SHIFT_HOURS, recheck)
