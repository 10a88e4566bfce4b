"""A replayed day: devices have, in every interval, exactly the values that they had on an earlier day."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.fleet import find_devices
from quarterhour.expectations.rules.copies.varied import count_varied
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.vocabulary import CheckName

LOOK_BACK_DAYS = 28
LEAST_CHANGES = 2  # of load in a day. A device that is idle, or switches once, repeats days by itself
WHOLE_FLEET_SHARE = 0.9  # of the devices. If this many match, the whole file is a copy, with its idle devices too
LEAST_VARIED_DEVICES = 3  # that must be among them
SMALLEST_FLEET_DEVICES = 5  # a fleet too small to reach `copied_devices` is proven by this many, if they are all of it


def find_replayed_devices(today: Array, earlier: Array) -> Array:
    """For each of today's devices, True if it had the same series on the earlier day. Both are `DEVICE_TOTALS`."""
    was_there, position = find_devices(today["id"], earlier["id"])
    is_replayed: Array = was_there & (earlier["fingerprint"][position] == today["fingerprint"])
    return is_replayed


def detect(context: FleetContext) -> Anomaly | None:
    """The measure is the number of replayed devices, on the earlier day that has the most.

    Only devices with a varied series count, unless the whole fleet matches.
    """
    past, can_tell = context.today.past, context.column("changes") >= LEAST_CHANGES
    least_varied, found = min(context.thresholds.copied_devices, LEAST_VARIED_DEVICES), None
    for day in past.days_before(context.today.day, LOOK_BACK_DAYS):
        if not (earlier := past.fleets(day).get(context.fleet.key)):
            continue
        matches = find_replayed_devices(context.totals, earlier.read_totals())
        devices = matches & can_tell
        if np.count_nonzero(devices) < least_varied or (number := count_varied(context, devices)) < least_varied:
            continue
        if matches.mean() >= WHOLE_FLEET_SHARE:
            devices, number = matches, int(matches.sum())
        if not found or number > found.value:
            detail = f"Every value is the same as on {day:%b} {day.day}: that day seems to have been sent again"
            found = Anomaly(number, is_proven=True, detail=detail, devices=devices, evidence=context.evidence())
    return found


def detect_in_small_fleet(context: FleetContext) -> Anomaly | None:
    found = detect(context) if len(context.fleet.rows) < context.thresholds.copied_devices else None
    return found if found and found.value == len(context.fleet.rows) else None


RULE = Rule(
    "replayed_day",
    CheckName.REPLAYED_DAY,
    detect,
    error=Bound(
        ProfileTable.DEVICE_DAYS,
        "replayed_devices",
        "A device is not one of many whose day equals an earlier day in every interval.",
        lambda thresholds: below(thresholds.copied_devices),
    ),
)
SMALL_FLEET_RULE = Rule(
    "replayed_small_fleet",
    CheckName.REPLAYED_DAY,
    detect_in_small_fleet,
    error=Bound(
        ProfileTable.DEVICE_DAYS,
        "replayed_small_fleet_devices",
        "The devices of a small fleet do not all repeat an earlier day in every interval.",
        lambda _: below(SMALLEST_FLEET_DEVICES),
    ),
)
