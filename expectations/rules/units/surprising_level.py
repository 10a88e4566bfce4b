"""A day whose level is far from its forecast, with no cause found. This only warns, and the day joins the reference."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import log_ratio, overall_mean, overall_median, scatter
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.expectations.rules.units.factors import allowed_factor, two_digits
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
NEAREST_DAYS = 6  # of the like days: those nearest in temperature, or else the latest
DEVIATIONS = 3.5  # standard deviations of the forecast's own error, beyond which a day is a surprise
BEYOND_RANGE_RATIO = 1.3  # with no peers, a day is a surprise only this far beyond every day of the reference
IDLE_SHARE = 0.08  # of the time. Runtime below this, both forecast and observed, has no level worth comparing
LEAST_DEVICES = 5


@dataclass(frozen=True)
class ForecastError:
    log_ratio: float  # of today's level to the forecast
    uncertainty: float  # the standard deviation of that logarithm on ordinary days

    @property
    def is_surprising(self) -> bool:
        return abs(self.log_ratio) > DEVIATIONS * self.uncertainty


def compare_with_own_days(
    levels: Array, level_today: float, is_like_today: Array, degrees_away: Array
) -> ForecastError | None:
    """Today against the like days that were nearest in temperature. None if today is within the range of all days."""
    latest_first = np.flatnonzero(is_like_today & (levels > 0))[::-1]
    days = latest_first[np.argsort(degrees_away[latest_first], kind="stable")[:NEAREST_DAYS]]
    if len(days) < LEAST_REFERENCE_DAYS or not level_today > 0:
        return None
    # Without temperatures, any earlier day may have had today's weather. Days of the other kind always count, since
    # a working day may be a holiday that no calendar lists.
    seen = levels if np.isnan(degrees_away).all() else np.concatenate([levels[days], levels[~is_like_today]])
    if np.nanmin(seen) / BEYOND_RANGE_RATIO <= level_today <= np.nanmax(seen) * BEYOND_RANGE_RATIO:
        return None
    ratios = log_ratio(level_today, levels[days])
    return ForecastError(overall_median(ratios), scatter(ratios))


def detect(context: FleetContext) -> Anomaly | None:
    if len(context.fleet.rows) < LEAST_DEVICES or not context.has_most_hours or not (reference := context.reference):
        return None
    error, basis = _forecast_error(context, reference)
    if not error or not error.is_surprising:
        return None
    ratio, level = math.exp(error.log_ratio), overall_mean(context.fleet.curve)
    if context.fleet.reports_runtime and max(level, level / ratio) < IDLE_SHARE:
        return None
    detail = f"The load is {two_digits(ratio)} times what {basis} would suggest, and no cause was found"
    return Anomaly(ratio, is_proven=False, detail=detail, evidence=context.evidence())


def _forecast_error(context: FleetContext, reference: ReferenceDays) -> tuple[ForecastError | None, str]:
    """With peers, the forecast is that of the peer which today is nearest to, since one peer may itself be wrong."""
    levels, level_today = reference.levels
    if estimates := context.peer_estimates:
        nearest = min(estimates, key=lambda estimate: abs(estimate.log_factor))
        own_move = log_ratio(level_today, overall_median(levels[reference.is_like_today]))
        has_moved_itself = own_move * math.copysign(1, nearest.log_factor) >= math.log(BEYOND_RANGE_RATIO)
        is_surprise = has_moved_itself or len(estimates) > 1
        error = ForecastError(nearest.log_factor, nearest.uncertainty) if is_surprise else None
        return error, "the other manufacturers"
    error = compare_with_own_days(levels, level_today, reference.is_like_today, reference.degrees_from_today)
    return error, "its own earlier days"


RULE = Rule(
    "surprising_level",
    CheckName.SCALE_CHANGE,
    detect,
    warning=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "surprising_level_ratio",
        "A fleet's load is near what its peers, or its own days with such weather, would suggest.",
        allowed_factor,
    ),
    is_last_resort=True,
)
