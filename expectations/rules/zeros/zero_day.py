"""A day on which no device of a fleet ran at all.

This needs no earlier days, because a feed can be all zeros from its first day. A mild day on which nobody cooled is
good data, so the zeros are proven only by warm rooms, by the weather, or by other manufacturers' devices that did run.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable
from quarterhour.expectations.history.context import DaySummary, FleetContext
from quarterhour.expectations.history.past import OpenHold
from quarterhour.expectations.rules.rule import Anomaly, FaultState, Rule
from quarterhour.expectations.rules.zeros import zero_hours
from quarterhour.expectations.rules.zeros.innocent_causes import (
    MAJORITY_SHARE,
    POWER_CUT,
    closes_on_days_off,
    is_power_cut,
    may_be_closed,
)
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName, DeviceType

# These were tuned on the gate's benchmark.
WARM_ROOMS_SHARE = 0.2  # of the fleet. Fewer are broken units or open windows
WARM_ROOMS_SHARE_WHEN_MILD = 0.5
COLD_F = 45  # a day whose high is below this needs heating
MILD_F = 70  # any other day whose high is below this is mild
MILD_PEER_SHARE = 0.2  # so is a day on which fewer than this share of the other manufacturers' devices ran
DAYTIME_HOURS = range(10, 20)  # in which cooling is expected
LEAST_DAYTIME_HOURS = 2  # of data. A night alone proves nothing about cooling
LEAST_HOURS = 10  # of data, in which some water heater or meter must have drawn power


@dataclass(frozen=True)
class IdleFleet:
    device_type: DeviceType
    devices: int
    hours: float  # in which some device reported
    daytime_hours: float
    has_run_before: bool
    summary: DaySummary
    has_heated_before: bool = False

    @property
    def needs_heating(self) -> bool:
        return self.has_heated_before and self.summary.max_outdoor_f < COLD_F

    @property
    def is_mild(self) -> bool:
        if self.needs_heating:
            return False
        return self.summary.max_outdoor_f < MILD_F or self.summary.peer_running_share < MILD_PEER_SHARE


def find_proof(fleet: IdleFleet, thresholds: Thresholds) -> str | None:
    """The words for why some device must have run, or None if the zeros may be true."""
    warm_share = fleet.summary.rooms_beyond_setpoint / fleet.devices
    if warm_share >= (WARM_ROOMS_SHARE_WHEN_MILD if fleet.is_mild else WARM_ROOMS_SHARE):
        return "rooms stayed beyond their setpoints"
    has_enough_hours = (
        fleet.daytime_hours >= LEAST_DAYTIME_HOURS if fleet.device_type.cools else fleet.hours >= LEAST_HOURS
    )
    if fleet.devices < thresholds.zero_runtime_devices or not has_enough_hours:
        return None
    if fleet.device_type.cools and fleet.summary.max_outdoor_f >= thresholds.zero_runtime_outdoor_f:
        return f"it reached {fleet.summary.max_outdoor_f:.0f} F outdoors"
    if fleet.needs_heating:
        return f"it reached only {fleet.summary.max_outdoor_f:.0f} F outdoors"
    if fleet.summary.peer_running_share >= thresholds.zero_runtime_peer_share:
        return "other manufacturers' devices ran"
    if fleet.device_type is DeviceType.HPWH or (fleet.has_run_before and not fleet.device_type.cools):
        return f"{fleet.device_type.plural} draw power every day"
    return None


def detect(context: FleetContext) -> Anomaly | None:
    """The measure is the number of devices, all of which are at zero."""
    if context.totals["has_run"].any():
        return None
    fleet, slots = _idle_fleet(context), np.flatnonzero(context.devices_by_slot[0])
    if may_be_closed(context):
        return None
    proof = find_proof(fleet, context.thresholds)
    by_history = None if proof else zero_hours.find_anomaly(context)
    if by_history and by_history.value >= context.thresholds.zero_runtime_hours:
        return replace(by_history, value=fleet.devices, slots=None)
    if proof and is_power_cut(context, slots):
        detail, proof = f"Every device showed zero. {POWER_CUT}", None
    elif proof and closes_on_days_off(context):
        detail, proof = "Every device showed zero, as on the days when these customers are closed", None
    elif proof:
        detail = f"Every device showed zero, though {proof}"
    elif fleet.hours >= LEAST_HOURS or (fleet.daytime_hours and fleet.hours >= LEAST_DAYTIME_HOURS):
        detail = "Every device showed zero, with no sign that any should have run"
    else:
        return None
    return Anomaly(fleet.devices, is_proven=proof is not None, detail=detail, evidence=context.evidence())


def recheck(context: FleetContext, _: OpenHold) -> FaultState:
    """The zeros stay held until a device runs, or until a mild day on which they may well be true."""
    fleet = _idle_fleet(context)
    may_be_true = fleet.is_mild and fleet.daytime_hours >= LEAST_DAYTIME_HOURS
    return FaultState.of(not context.totals["has_run"].any() and not may_be_true)


def _idle_fleet(context: FleetContext) -> IdleFleet:
    has_data = context.devices_by_slot[0] > 0
    return IdleFleet(
        device_type=context.device_type,
        devices=len(context.fleet.rows),
        hours=has_data.sum() / SLOTS_PER_HOUR,
        daytime_hours=has_data[np.isin(context.hour_of_slot, DAYTIME_HOURS)].sum() / SLOTS_PER_HOUR,
        has_run_before=any(day.fleet.read_totals()["has_run"].any() for day in context.passed_days),
        summary=context.summary,
        has_heated_before=any(day.fleet.is_heating.any(axis=1).mean() > MAJORITY_SHARE for day in context.passed_days),
    )


RULE = Rule(
    "zero_day",
    CheckName.ZERO_RUNTIME,
    detect,
    error=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "zero_day_devices",
        "A fleet is not at zero all day when rooms, the weather or other fleets show that it must have run.",
    ),
    warning=Bound(ProfileTable.MANUFACTURER_DAYS, "unproven_zero_day_devices", "Some device of a fleet runs each day."),
    recheck=recheck,
    runs_on_unfinished_days=True,
)
