"""Units that stop one row before an event have times that mark the ends of their rows. This only warns."""

from __future__ import annotations

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
EARLY_SHARE = 0.5  # of the running devices stop in the quarter hour before the event
EARLY_TO_PUNCTUAL_RATIO = 4  # and that is this many times as many as stop when it begins
SLOTS_BEFORE = 2  # that are compared with the event's first


def count_early_stops(running_before: int, running_just_before: int, running_at_start: int) -> int:
    """How many devices stopped a quarter hour early, if that is when the shed began. Otherwise zero."""
    early, punctual = running_before - running_just_before, running_just_before - running_at_start
    return early if early >= EARLY_SHARE * running_before and early > EARLY_TO_PUNCTUAL_RATIO * punctual else 0


def detect(context: FleetContext) -> Anomaly | None:
    early = 0
    for event in (event for event in context.event_slots if SLOTS_BEFORE <= event.start < event.stop):
        around = slice(event.start - SLOTS_BEFORE, event.start + 1)
        has_reported = context.slots("observed_slots", context.fleet.rows)[:, around].all(axis=1)
        running = context.slots("running_slots", context.fleet.rows)[has_reported, around].sum(axis=0)
        early = max(early, count_early_stops(*running.tolist()))
    detail = "The shed begins one row before the event. If times mark the ends of rows, set timestamp_marks"
    return Anomaly(early, is_proven=False, detail=detail) if early else None


RULE = Rule(
    "early_shed",
    CheckName.CLOCK_SHIFT,
    detect,
    warning=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "early_shed_devices",
        "A fleet's devices do not stop one row before an event begins.",
        lambda thresholds: below(thresholds.fleet_devices),
    ),
    is_last_resort=True,
)
