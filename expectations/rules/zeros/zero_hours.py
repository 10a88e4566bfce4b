"""A whole fleet at zero for hours in which it usually runs, as when a platform fills an outage with zeros."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, Range, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, ReferenceDays
from quarterhour.expectations.history.statistics import mean, overall_mean
from quarterhour.expectations.rules.clock.lags import best_lag
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.expectations.rules.zeros.innocent_causes import (
    POWER_CUT,
    closes_on_days_off,
    is_power_cut,
    may_be_closed,
    running_share,
)
from quarterhour.expectations.rules.zeros.rebound import rebound_ratio
from quarterhour.schemas.arrays import Array, marked_runs
from quarterhour.schemas.clock import HOURS_PER_DAY, SLOTS_PER_HOUR, slots_in_words
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName

# These were tuned on the gate's benchmark.
STRAY_RUNNING_SHARE = 0.02  # of the devices. A fleet is at zero if no more than this run
PROVEN_HOURS = 3  # fewer hours of zeros are only a warning
LEAST_DEVICE_HOURS = 20  # of running that the fleet usually has in those hours
LEAST_SHORTFALL_RATIO = 20  # the usual running is at least this many times the stray running
# Air conditioners and heating are often truly off, so their zeros need more evidence:
USUAL_RUNNING_SHARE = 1 / 3  # of the devices. Only the hours in which this many usually run are counted
NEIGHBOURING_HOUR_LOAD = 1 / 6  # of the time, for which the fleet ran in the hour before or after
PEERS_RUNNING_SHARE = 1 / 3  # of the peers' devices
BUSY_DAY_RUNNING_SHARE = 0.5  # of the devices, on a reference day whose weather is compared with today's
SHIFTED_CURVE_FIT = 0.9  # the correlation at which the day is its usual shape, moved by some hours
# An event that is missing from the list also stops the devices, and the load then comes back harder:
LONGEST_EVENT_HOURS = 6
EVENT_REBOUND_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class ZeroStretch:
    slots: range
    counted_slots: Array  # those of them in which the fleet usually runs

    @property
    def hours(self) -> float:
        return len(self.counted_slots) / SLOTS_PER_HOUR


def find_zero_stretches(reported: Array, ran: Array, usual_share: Array, least_usual_share: float) -> list[ZeroStretch]:
    """The stretches in which no device ran, though many usually do.

    For each quarter hour, `reported` and `ran` count devices, and `usual_share` is the share that usually runs.
    """
    stretches = []
    for first, end in marked_runs((reported > 0) & (ran <= STRAY_RUNNING_SHARE * reported)):
        counted = first + np.flatnonzero(usual_share[first:end] >= least_usual_share)
        usual_device_hours = (usual_share[counted] * reported[counted]).sum() / SLOTS_PER_HOUR
        stray_device_hours = ran[counted].sum() / SLOTS_PER_HOUR
        if usual_device_hours >= max(LEAST_DEVICE_HOURS, LEAST_SHORTFALL_RATIO * stray_device_hours):
            stretches.append(ZeroStretch(range(first, end), counted))
    return stretches


def detect(context: FleetContext) -> Anomaly | None:
    """A day on which nothing has run at all is left to the rule in `zero_day.py`."""
    return find_anomaly(context) if context.totals["has_run"].any() else None


def find_anomaly(context: FleetContext) -> Anomaly | None:
    reported, ran = context.devices_by_slot
    reported = np.where(reported >= context.thresholds.zero_runtime_devices, reported, 0)
    for event in () if context.device_type.is_metered else context.event_slots:
        reported[event] = 0  # a device that is curtailed is rightly at zero, but a whole home is not
    if not ((reported > 0) & (ran <= STRAY_RUNNING_SHARE * reported)).any() or not (reference := context.reference):
        return None
    cools = context.device_type.cools
    usual_share = _usual_running_share(context, reference)[context.hour_of_slot]
    stretches = find_zero_stretches(reported, ran, usual_share, USUAL_RUNNING_SHARE if cools else 0)
    if not context.is_over:  # a short stretch may yet end, and the stream should not wake anyone for it
        stretches = [stretch for stretch in stretches if stretch.hours >= PROVEN_HOURS]
    if cools:
        stretches = [stretch for stretch in stretches if _should_have_run(context, reference, stretch)]
    if not stretches or may_be_closed(context) or _has_only_moved(context, reference):
        return None
    doubts = [_doubt(context, stretch) for stretch in stretches]
    proven = [stretch for stretch, doubt in zip(stretches, doubts, strict=True) if doubt is None]
    longest, slots = max(proven or stretches, key=lambda stretch: stretch.hours), np.zeros(len(reported), bool)
    for stretch in proven or stretches:
        slots[stretch.slots] = stretch is longest or stretch.hours >= context.thresholds.zero_runtime_hours
    detail = f"Every device showed zero {slots_in_words(longest.slots, context.hour_of_slot)}, when they usually run"
    if not proven:
        detail = f"{detail}. {doubts[stretches.index(longest)]}"
    return Anomaly(longest.hours, is_proven=bool(proven), detail=detail, slots=slots, evidence=context.evidence())


def _usual_running_share(context: FleetContext, reference: ReferenceDays) -> Array:
    """By hour, on the like days. A meter runs on days of both kinds, so any day will do for it."""
    if context.device_type.is_metered:
        return mean(reference.running_share)
    if reference.is_like_today.sum() < (LEAST_REFERENCE_DAYS if context.device_type.cools else 1):
        return np.full(HOURS_PER_DAY, np.nan)
    return mean(reference.running_share[reference.is_like_today])


def _should_have_run(context: FleetContext, reference: ReferenceDays, stretch: ZeroStretch) -> bool:
    """True if the neighbouring hours, the peers or the weather show that there was a need to cool or to heat."""
    if (_neighbouring_loads(context, stretch.slots) >= NEIGHBOURING_HOUR_LOAD).any():
        return True
    peer_shares = np.array([running_share(peer, stretch.counted_slots) for peer in context.peers], float)
    return overall_mean(peer_shares) >= PEERS_RUNNING_SHARE or _was_weather_demanding(context, reference, stretch)


def _neighbouring_loads(context: FleetContext, slots: range) -> Array:
    """The fleet's mean load in the hours before and after some quarter hours. The first may be yesterday's last."""
    last_of_yesterday = context.yesterday.curve[-1] if context.yesterday else np.nan
    by_slot = context.fleet.curve[context.hour_of_slot]
    before = by_slot[slots.start - 1] if slots.start else last_of_yesterday
    after = by_slot[slots.stop] if slots.stop < len(by_slot) else np.nan
    return np.array([before, after])


def _was_weather_demanding(context: FleetContext, reference: ReferenceDays, stretch: ZeroStretch) -> bool:
    """True if those hours were as warm as on a day when half of the fleet cooled, or as cold as when it heated."""
    hours = np.unique(context.hour_of_slot[stretch.counted_slots])
    today_f = overall_mean(context.fleet.weather_f[hours])
    earlier_f = mean(reference.weather_f[:, hours], axis=1)
    was_busy = mean(reference.running_share[:, hours], axis=1) >= BUSY_DAY_RUNNING_SHARE
    heating_share = reference.is_heating[:, :, hours].mean(axis=(1, 2))
    was_heating = 2 * heating_share >= mean(reference.running_share[:, hours], axis=1)
    return bool((was_busy & np.where(was_heating, today_f <= earlier_f, today_f >= earlier_f)).any())


def _has_only_moved(context: FleetContext, reference: ReferenceDays) -> bool:
    """True if the day is the usual curve, shifted by hours. Its zeros are then the usual ones of the night."""
    found = None if context.device_type.is_metered else best_lag(context.fleet.curve, reference.usual_curve)
    return bool(found and abs(found.hours) >= PROVEN_HOURS and found.fit >= SHIFTED_CURVE_FIT)


def _doubt(context: FleetContext, stretch: ZeroStretch) -> str | None:
    """Why the zeros may be true, or None if they are proven false."""
    if is_power_cut(context, stretch.counted_slots):
        return POWER_CUT
    if closes_on_days_off(context):
        return "These customers may have closed, as they do on days off"
    could_be_event = not context.device_type.is_metered and len(stretch.slots) <= LONGEST_EVENT_HOURS * SLOTS_PER_HOUR
    if could_be_event and rebound_ratio(context, stretch.slots) >= EVENT_REBOUND_RATIO:
        return "The load came back harder afterwards, so this may be an event that is not listed"
    return None if stretch.hours >= PROVEN_HOURS else "That is too short to prove a fault"


def _allowed_hours(thresholds: Thresholds) -> Range:
    return below(thresholds.zero_runtime_hours)


RULE = Rule(
    "zero_hours",
    CheckName.ZERO_RUNTIME,
    detect,
    error=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "zero_hours",
        "A fleet is not at zero for hours in which it must have run.",
        _allowed_hours,
    ),
    warning=Bound(
        ProfileTable.MANUFACTURER_DAYS,
        "unproven_zero_hours",
        "A fleet is not at zero for hours in which it usually runs.",
        _allowed_hours,
    ),
    runs_on_unfinished_days=True,
)
