"""Every unit runs all day and all night. The feed then says that a unit is switched on, and not that it is running."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, Range
from quarterhour.expectations.history.context import LEAST_HOURS_FOR_A_DAY, FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.history.statistics import overall_mean
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
ALWAYS_SHARE = 0.97  # of the time, in the fleet's quietest hour
HOT_NIGHT_F = 80  # air that never falls below this can keep every air conditioner running
BITTER_DAY_F = 25  # air that never rises above this can keep every heat pump running
BUSY_SHARE = 0.67  # of the time. Peers, or a day before, that ran this much explain a fleet that never stops


def is_explained(outdoor_f: Array, other_levels: Array) -> bool:
    """True if the hourly temperatures, or the mean loads of the peers and of yesterday, account for running always."""
    known_f = outdoor_f[~np.isnan(outdoor_f)]
    is_extreme = len(known_f) > 0 and (known_f.min() >= HOT_NIGHT_F or known_f.max() <= BITTER_DAY_F)
    return bool(is_extreme or (other_levels >= BUSY_SHARE).any())


def detect(context: FleetContext) -> Anomaly | None:
    """The measure is the share of the time that the fleet ran in its quietest hour."""
    # A unit that gives no room temperature is counted as running whenever it is on, and another check reports that.
    if not (context.has_most_hours and _never_rests(context)) or context.summary.no_ambient_intervals:
        return None
    outdoor_f = context.fleet.weather_f
    others = [*(peer.fleet for peer in context.peers), *(day.fleet for day in context.passed_days[-1:])]
    levels = np.array([overall_mean(fleet.curve) for fleet in others if fleet.reports_runtime], float)
    if not context.passed_days:  # a peer that never rests either may have had the same fault from its first day
        levels = levels[levels < ALWAYS_SHARE]
    if is_explained(outdoor_f, levels):
        return None
    has_comparison = bool((levels < BUSY_SHARE).any() or (~np.isnan(outdoor_f)).sum() >= LEAST_HOURS_FOR_A_DAY)
    detail = (
        "Every unit ran all day and night: the values seem to say that a unit is switched on, not that it is running"
    )
    quietest = float(np.nanmin(context.fleet.curve))
    return Anomaly(
        quietest, is_proven=context.is_large_enough and has_comparison, detail=detail, evidence=context.evidence()
    )


def recheck(context: FleetContext, _: OpenHold) -> FaultState:
    return FaultState.of(_never_rests(context))


def _never_rests(context: FleetContext) -> bool:
    curve = context.fleet.curve[context.fleet.has_hour]
    return context.fleet.reports_runtime and len(curve) > 0 and bool((curve > ALWAYS_SHARE).all())


def _allowed_share(_: Thresholds) -> Range:
    return Range(most=ALWAYS_SHARE)


RULE = Rule(
    "always_running",
    CheckName.SCALE_CHANGE,
    detect,
    error=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "always_running_share",
        "A fleet's units rest at some hour, unless the weather or other fleets explain why they cannot.",
        _allowed_share,
    ),
    warning=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "unproven_always_running_share",
        "A fleet's units rest at some hour.",
        _allowed_share,
    ),
    recheck=recheck,
)
