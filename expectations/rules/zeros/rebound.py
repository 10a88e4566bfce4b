"""The rebound: after a real curtailment, devices run harder than usual to catch up."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.event_times import PRECOOLING_HOURS, REBOUND_HOURS
from quarterhour.expectations.history.statistics import divide, maximum, overall_mean
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY

HOURS_BEFORE = 3  # that show how busy the day is. They end where any pre-cooling begins
FLAT_OUT_SHARE = 0.95  # of the time. A fleet that runs this much cannot run any harder


def measure_rebound(curve: Array, usual: Array, first_hour: int, last_hour: int, follows_weather: bool) -> float:
    """The highest load after a stop, as a multiple of what the day would have had then, or NaN without data.

    `curve` is today's mean load by hour, and `usual` that of the like days, which may be all NaN. If the load
    `follows_weather`, the usual curve is first moved to today's level before the stop.
    """
    after = np.arange(last_hour + 1, min(last_hour + 1 + REBOUND_HOURS, HOURS_PER_DAY))
    end_of_before = max(1, first_hour - PRECOOLING_HOURS)
    before = np.arange(max(0, end_of_before - HOURS_BEFORE), end_of_before)
    level, usual_level = overall_mean(curve[before]), overall_mean(usual[before])
    expected = float(maximum(usual[after]))
    if np.isnan(expected):
        expected = level
    elif follows_weather:
        expected = float(np.fmax(expected + level - usual_level, expected * divide(level, usual_level)))
    observed = float(maximum(curve[after]))
    return np.inf if observed > 0 and expected <= 0 else float(divide(observed, expected))


def rebound_ratio(context: FleetContext, slots: range) -> float:
    """`measure_rebound` for some quarter hours of a fleet's day. A fleet that then runs flat out gives infinity."""
    first_hour, last_hour = context.hour_of_slot[[slots.start, slots.stop - 1]].tolist()
    curve = context.fleet.curve
    usual = context.reference.usual_curve if context.reference else np.full(HOURS_PER_DAY, np.nan)
    if context.fleet.reports_runtime and (curve[last_hour + 1 : last_hour + 2] >= FLAT_OUT_SHARE).any():
        return np.inf
    return measure_rebound(curve, usual, first_hour, last_hour, context.device_type.cools)
