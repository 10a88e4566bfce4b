"""A device that used to run has stayed at zero for many days on which it should have run. This only warns."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.vocabulary import CheckName

NAME = "dead_device"
BUSY_DAY_SHARE = 0.8  # of the devices. In heating, or with no thermometer, all should run if this many did


def count_idle_days(idle_days_before: Array, ran_last_time: Array, has_run: Array, should_run: bool) -> Array:
    """For each device, the days since it last ran on which it should have. NaN if it ran today, or never has."""
    before = np.where(ran_last_time & np.isnan(idle_days_before), 0, idle_days_before)
    return np.where(has_run, np.nan, before + (1 if should_run else 0))


def detect(context: FleetContext) -> Anomaly | None:
    has_run = context.totals["has_run"]
    if has_run.all():
        return None
    is_judged_by_fleet = np.isnan(context.summary.max_outdoor_f) or context.fleet.is_heating.any()
    is_busy = is_judged_by_fleet and has_run.mean() >= BUSY_DAY_SHARE
    should_run = bool(has_run.any() and (context.is_hot or is_busy or not context.device_type.cools))
    idle_days = count_idle_days(context.device_notes(NAME), _ran_last_time(context), has_run, should_run)
    devices = ~np.isnan(idle_days) & ~context.is_device_hidden & has_run.any()
    least = context.thresholds.dead_device_days
    detail = f"Devices that used to run have shown zero on {least} or more days on which they should have run"
    evidence = context.evidence(context.fleet.curve, np.zeros(HOURS_PER_DAY))
    return Anomaly(
        idle_days, is_proven=False, detail=detail, devices=devices, evidence=evidence, device_notes=idle_days
    )


def _ran_last_time(context: FleetContext) -> Array:
    """For each device, True if it ran on the fleet's previous day with data."""
    last_day = context.today.past.fleets(context.notes.seen_on).get(context.fleet.key)
    return context.was_true_on(last_day, "has_run")


RULE = Rule(
    NAME,
    CheckName.DEAD_DEVICE,
    detect,
    warning=Bound(
        ProfileTable.DEVICE_DAYS,
        "idle_days",
        "A device that used to run does not stay at zero for many days on which it should run.",
        lambda thresholds: below(thresholds.dead_device_days),
    ),
)
