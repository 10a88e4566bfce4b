"""Decide whether the weather, and not a clock, may have moved a fleet's day.

A cool morning makes cooling start late, and a storm ends it early. Both look like a shift in every device at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import maximum, mean, overall_median
from quarterhour.expectations.rules.clock.lags import best_lag, fits_by_lag, position_of
from quarterhour.expectations.rules.clock.shape_fit import ShapeFit, comparable_days, fit_to_usual_days
from quarterhour.schemas.vocabulary import DeviceType

# These were tuned on the gate's benchmark. The "usual fit" is the one that the reference days have against each other.
STEADY_LAG_HOURS = 1  # the most by which a peer or the temperature that "did not move" may have moved
STEADY_WEATHER_FIT = 0.8  # the correlation of an ordinary day's temperatures with their usual shape
NEAR_PERFECT_FIT = 0.95  # weather does not move a shape this exactly
SCHEDULE_FIT = 0.85  # a usual fit this high comes from a schedule, as in offices, which the weather hardly moves
LOWEST_LEVEL, HIGHEST_LEVEL = 0.7, 1.3  # of the usual level and of the highest. A shift leaves the level as it is
# When no peer has stayed in place, heating and cooling must pass three more tests:
ALONE_GAIN_SHARE = 0.5  # of the usual fit, which undoing the lag must gain
ALONE_HIGHEST_LEVEL = 1.5  # of the usual level
ALONE_CURVE_FIT = 0.9  # the correlation of the fleet's mean curve with its usual one, once the lag is undone
# Meters may be mostly cooling. With neither peers nor temperatures, an early day must restore this much:
ALONE_EARLY_RESTORED_SHARE = 0.8  # of the usual fit


@dataclass(frozen=True)
class Surroundings:
    """What else moved with the fleet."""

    peers_moved: int = 0
    peers_stayed: int = 0
    has_weather_moved: bool | None = None  # None if no temperature is known
    have_own_thermometers_stayed: bool = False  # they share the fleet's clock, so a shift would have moved them
    has_comparable_days: bool = True  # enough like days had similar weather
    curve_fit: float = 1  # see `ALONE_CURVE_FIT`


def could_be_weather(shape: ShapeFit, lag: int, surroundings: Surroundings, follows_weather: bool) -> bool:
    """True if the weather may have moved the day by `lag` hours. A load `follows_weather` if it heats or cools."""
    usual_level = overall_median(shape.earlier_levels) if follows_weather else np.nanmin(shape.earlier_levels)
    has_usual_level = LOWEST_LEVEL * usual_level <= shape.level <= HIGHEST_LEVEL * maximum(shape.earlier_levels)
    if surroundings.have_own_thermometers_stayed or not (has_usual_level and surroundings.has_comparable_days):
        return True
    if surroundings.peers_stayed and not surroundings.peers_moved and not follows_weather:
        return False  # whatever the weather did, it did to the peers too
    if surroundings.has_weather_moved and not _fits_too_well_for_weather(shape, lag, follows_weather):
        return True
    if surroundings.peers_stayed > surroundings.peers_moved:
        return False
    may_be_a_storm = lag < 0 and surroundings.has_weather_moved is None
    if not follows_weather:
        return may_be_a_storm and shape.fit(lag) < ALONE_EARLY_RESTORED_SHARE * shape.usual_fit
    is_clear_shift = (
        shape.gain(lag) >= ALONE_GAIN_SHARE * shape.usual_fit
        and shape.level <= ALONE_HIGHEST_LEVEL * usual_level
        and surroundings.curve_fit >= ALONE_CURVE_FIT
    )
    return may_be_a_storm or not is_clear_shift


def _fits_too_well_for_weather(shape: ShapeFit, lag: int, follows_weather: bool) -> bool:
    """True if the shifted day fits almost perfectly. For a load on a schedule, its usual fit counts as perfect."""
    perfect_fit = 1 if follows_weather else max(shape.usual_fit, SCHEDULE_FIT)
    return shape.fit(lag) >= NEAR_PERFECT_FIT * perfect_fit


def surroundings_of(context: FleetContext, reference: ReferenceDays, lag: int) -> Surroundings:
    peer_lags = np.array([shape.best_lag for peer in context.peers if (shape := fit_to_usual_days(peer))], int)
    usual_f = mean(reference.weather_f)
    weather, own_weather = best_lag(context.fleet.weather_f, usual_f), best_lag(context.fleet.outdoor_f, usual_f)
    has_weather_moved = None
    if weather and context.device_type is not DeviceType.HPWH:
        has_weather_moved = abs(weather.hours) > STEADY_LAG_HOURS or weather.fit_as_it_is < STEADY_WEATHER_FIT
    is_own_weather_steady = bool(own_weather and abs(own_weather.hours) <= STEADY_LAG_HOURS)
    return Surroundings(
        peers_moved=int(((peer_lags * lag > 0) & (2 * np.abs(peer_lags) >= abs(lag))).sum()),
        peers_stayed=int((np.abs(peer_lags) <= STEADY_LAG_HOURS).sum()),
        has_weather_moved=has_weather_moved,
        have_own_thermometers_stayed=context.has_own_thermometers and is_own_weather_steady,
        has_comparable_days=comparable_days(context, reference).sum() >= LEAST_REFERENCE_DAYS,
        curve_fit=float(fits_by_lag(mean(context.loads), reference.usual_curve)[position_of(lag)]),
    )
