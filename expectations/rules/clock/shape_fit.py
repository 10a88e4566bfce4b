"""How well each device's day fits its own usual shape, as it is and with each lag undone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import correlation, divide, mean, overall_mean, standard_error
from quarterhour.expectations.rules.clock.lags import LAGS, fits_by_lag, position_of
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import DeviceType

LEAST_DEVICES = 5  # with a shape both today and on the earlier days


@dataclass(frozen=True)
class ShapeFit:
    """A fit is the devices' mean correlation between a day and their own usual shapes."""

    fits: Array  # (device, lag), for the devices that have a shape
    earlier: Array  # (day, device, hour): the days that make up their usual shapes
    level: float  # today's mean absolute load
    earlier_levels: Array  # the same for each earlier day

    @property
    def best_lag(self) -> int:
        return int(LAGS[self.fits.mean(axis=0).argmax()])

    def fit(self, lag: float) -> float:
        return float(self.fits[:, position_of(lag)].mean())

    def gain(self, lag: float, over: float = 0) -> float:
        """How much better the day fits with one lag undone than with another, which by default is none."""
        return self.fit(lag) - self.fit(over)

    def gain_in_standard_errors(self, lag: float, over: float = 0) -> float:
        gains = self.fits[:, position_of(lag)] - self.fits[:, position_of(over)]
        return self.gain(lag, over) / max(standard_error(gains), np.finfo(float).eps)

    @cached_property
    def usual_fit(self) -> float:
        """The fit of each earlier day against the mean of the other earlier days."""
        is_known = ~np.isnan(self.earlier)
        values = np.where(is_known, self.earlier, 0)
        others = divide(values.sum(axis=0) - values, is_known.sum(axis=0) - is_known)
        return overall_mean(correlation(self.earlier, others))


def fit_shapes(today: Array, earlier: Array) -> ShapeFit | None:
    """`today` is (device, hour), and `earlier` is (day, device, hour). None if too few devices have a shape."""
    damped = damp_peaks(earlier)
    fits = fits_by_lag(damp_peaks(today), mean(damped))
    has_shape = ~np.isnan(fits).any(axis=1)
    if has_shape.sum() < LEAST_DEVICES:
        return None
    earlier_levels = mean(np.abs(earlier).reshape(len(earlier), -1), axis=1)
    return ShapeFit(fits[has_shape], damped[:, has_shape], overall_mean(np.abs(today)), earlier_levels)


def damp_peaks(loads: Array) -> Array:
    """The signed square root, so that one use of an oven does not decide a home's shape."""
    damped: Array = np.sign(loads) * np.sqrt(np.abs(loads))
    return damped


def fit_to_days(context: FleetContext, days: Array) -> ShapeFit | None:
    """The fleet's day against some days of its reference. Each device's heating and cooling are kept apart."""
    reference, today = context.reference, context.loads
    if not reference or not days.any():
        return None
    earlier, is_heating = reference.loads[days], context.fleet.is_heating
    if is_heating.any() or reference.is_heating.any():
        mostly_heats = (np.nansum(today * is_heating, axis=1) > np.nansum(today * ~is_heating, axis=1))[:, None]
        today, earlier = today * (is_heating == mostly_heats), earlier * (reference.is_heating[days] == mostly_heats)
    return fit_shapes(today, earlier)


def comparable_days(context: FleetContext, reference: ReferenceDays) -> Array:
    """The like days with similar weather. Water heaters keep the same hours in any weather."""
    has_similar_weather = reference.has_similar_weather | (context.device_type is DeviceType.HPWH)
    return np.asarray(reference.is_like_today & has_similar_weather)


def fit_to_usual_days(context: FleetContext) -> ShapeFit | None:
    """The day against the comparable days. If those are too few, against the like days, or else against all days."""
    if not (context.has_most_hours and (reference := context.reference)):
        return None
    choices = (comparable_days(context, reference), reference.is_like_today, np.ones(len(reference.days), bool))
    return fit_to_days(context, next(days for days in choices if days.sum() >= LEAST_REFERENCE_DAYS))
