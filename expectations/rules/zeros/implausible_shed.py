"""An event of nothing but zeros. It is a real shed only if the rooms warmed, or if the load came back harder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.statistics import divide, overall_mean
from quarterhour.expectations.profiles.devices import hourly_matrix
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.expectations.rules.zeros.innocent_causes import is_power_cut
from quarterhour.expectations.rules.zeros.rebound import rebound_ratio
from quarterhour.expectations.rules.zeros.zero_hours import STRAY_RUNNING_SHARE
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import SLOTS_PER_HOUR
from quarterhour.schemas.vocabulary import CheckName, DeviceType

# These were tuned on the gate's benchmark.
LEAST_EVENT_SLOTS = 4  # with data
SLOTS_BEFORE = 8  # in which the fleet must have been busy, for its zeros to claim a shed
BUSY_SHARE = 0.3  # of the devices, running
REAL_REBOUND_RATIO = 1.2
STRONG_REBOUND_RATIO = 1.5  # is needed to outweigh rooms that stayed cool in warm air
NO_NEED_RATIO = 0.5  # a load that comes back lower than this shows that the need to cool had passed
WARMING_AIR_F = 5  # air that is this much warmer than the rooms must warm them
HOT_AIR_F = 82  # so must air that is this hot


@dataclass(frozen=True)
class Aftermath:
    """What followed an event of zeros. NaN is unknown."""

    indoor_f: float  # before the event
    outdoor_f: float  # during it
    warming_f: float  # of the rooms, by its end
    rebound_ratio: float


def is_implausible(device_type: DeviceType, aftermath: Aftermath, least_warming_f: float) -> bool:
    """True if the devices cannot really have been off for the whole event."""
    if device_type is DeviceType.METER:
        return True  # a home draws something even while its equipment is curtailed
    if device_type.cools and aftermath.outdoor_f < np.fmin(aftermath.indoor_f + WARMING_AIR_F, HOT_AIR_F):
        return False  # the air was too cool to warm the rooms
    if device_type.cools and np.isnan(aftermath.outdoor_f) and aftermath.rebound_ratio < NO_NEED_RATIO:
        return False
    is_unknown = np.isnan(aftermath.warming_f) and np.isnan(aftermath.rebound_ratio)
    has_temperatures = not np.isnan(aftermath.warming_f + aftermath.outdoor_f)
    has_rebounded = aftermath.rebound_ratio >= (STRONG_REBOUND_RATIO if has_temperatures else REAL_REBOUND_RATIO)
    return not (is_unknown or aftermath.warming_f >= least_warming_f or has_rebounded)


def detect(context: FleetContext) -> Anomaly | None:
    slots = np.zeros(len(context.hour_of_slot), bool)
    for event in context.event_slots:
        zeros = _zero_slots(context, event)
        if not len(zeros) or (context.device_type is DeviceType.METER and is_power_cut(context, zeros)):
            continue
        if is_implausible(context.device_type, _aftermath(context, event), context.thresholds.shed_warming_f):
            slots[zeros] = True
    if not slots.any():
        return None
    hours = slots.sum() / SLOTS_PER_HOUR
    # Water heaters can shed everything and show no sign of it but a rebound, which chance can hide.
    is_proven = context.is_large_enough and context.device_type is not DeviceType.HPWH
    is_meter = context.device_type is DeviceType.METER
    reason = "though a home always draws some power" if is_meter else "with no warming and no clear rebound"
    detail = f"Every device showed zero for {hours:g} hours of an event, {reason}"
    return Anomaly(hours, is_proven, detail, slots=slots, evidence=context.evidence())


def _zero_slots(context: FleetContext, event: range) -> Array:
    """The event's quarter hours that have data, if a fleet that was busy before is at zero in all of them."""
    reported, ran = context.devices_by_slot
    slots, share = event.start + np.flatnonzero(reported[event]), divide(ran, reported)
    is_zero = (reported >= context.thresholds.zero_runtime_devices) & (share <= STRAY_RUNNING_SHARE)
    was_busy = (share[max(0, event.start - SLOTS_BEFORE) : event.start] >= BUSY_SHARE).any()
    return slots if len(slots) >= LEAST_EVENT_SLOTS and is_zero[slots].all() and was_busy else slots[:0]


def _aftermath(context: FleetContext, event: range) -> Aftermath:
    indoor_f = hourly_matrix(context.today.profile, "hourly_indoor_f")[context.fleet.rows].astype(np.float32)
    before_f = indoor_f[:, max(0, event.start // SLOTS_PER_HOUR - 1)]
    return Aftermath(
        indoor_f=overall_mean(before_f),
        outdoor_f=float(np.fmin.reduce(context.fleet.weather_f[context.hour_of_slot[event]])),
        warming_f=overall_mean(indoor_f[:, (event.stop - 1) // SLOTS_PER_HOUR] - before_f),
        rebound_ratio=rebound_ratio(context, event),
    )


RULE = Rule(
    "implausible_shed",
    CheckName.IMPLAUSIBLE_SHED,
    detect,
    error=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "zero_event_hours",
        "A fleet that shows nothing but zeros in an event has warmer rooms or a rebound afterwards.",
    ),
    warning=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "unproven_zero_event_hours",
        "Water heaters, or a small fleet, that show nothing but zeros in an event have a rebound afterwards.",
    ),
)
