"""Many devices that always run are at zero all day, while the rest of the fleet runs as usual.

Mild weather would have slowed the other devices too. A power cut would have reached the peers' customers too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quarterhour.expectations.checks.declaration import Bound, ProfileTable, Range, below
from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.reference_days import LEAST_REFERENCE_DAYS, relative_levels
from quarterhour.expectations.history.statistics import divide, mean, median, overall_median, quantile, share_true
from quarterhour.expectations.rules.rule import Anomaly, Rule
from quarterhour.expectations.rules.zeros.innocent_causes import POWER_CUT
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.program.gate import Thresholds
from quarterhour.schemas.vocabulary import CheckName

NAME = "zero_devices"
# These were tuned on the gate's benchmark.
LEAST_DEVICES = 10  # more than chance explains
PROVEN_SHARE = 0.2  # of the devices that always run, beyond those that chance explains
CHANCE_DEVIATIONS = 3  # standard deviations of the number of devices that are idle by chance
USUAL_LEVEL_SHARE = 0.7  # of their usual level, at which the other devices must run
LEAST_USED_QUANTILE = 0.15  # of the running devices' usual loads. Mild weather stops the devices below that load
ACTIVE_DAY_SHARE = 0.5  # of the devices ran on a reference day that shows which ones always run
REGULAR_SHARE = 0.5  # of those days, on which a device that usually runs has run
LEAST_INTERVALS = 80  # in a device's day. A unit that rests until the evening is no fault at noon
POWER_CUT_RISE = 0.5  # of this fleet's rise in idle devices. If most peers' rose this much, it is a power cut
STILL_ACTIVE_SHARE = 0.1  # of the devices must run for a hold to go on, or the day is too mild to tell


@dataclass(frozen=True)
class IdleDevices:
    devices: Array  # which devices are at zero today, of those that were counted
    excess_share: float  # of those counted, beyond the share that is idle by chance
    is_beyond_chance: bool


def find_idle_devices(has_run_earlier: Array, is_zero_today: Array, must_always_run: bool) -> IdleDevices:
    """Count the devices at zero among those that always run, or else among those that usually run.

    `has_run_earlier` is (day, device): 1 if a device ran, 0 if it did not, and NaN if it was absent.
    """
    days_seen, days_idle = (~np.isnan(has_run_earlier)).sum(axis=0), (has_run_earlier == 0).sum(axis=0)
    is_known = days_seen >= LEAST_REFERENCE_DAYS
    if must_always_run:
        is_counted = is_known & (days_idle == 0)
        # How often does a device that always ran have an idle day by chance? Treat each earlier day as if it were
        # today: a device with exactly one idle day ran on all the others, so it counts as one such surprise.
        idle_once = (is_known & (days_idle == 1)).sum()
        chance = float(divide(idle_once, days_seen[is_counted].sum() + idle_once))
    else:
        is_counted = is_known & (days_idle < (1 - REGULAR_SHARE) * days_seen)
        chance = float(divide(days_idle[is_known & (days_idle < days_seen)].sum(), days_seen[is_counted].sum()))
    counted, devices = is_counted.sum(), is_counted & is_zero_today
    excess = devices.sum() - chance * counted
    is_beyond_chance = devices.sum() >= LEAST_DEVICES and excess >= CHANCE_DEVIATIONS * np.sqrt(chance * counted)
    return IdleDevices(devices, float(divide(excess, counted)), bool(is_beyond_chance))


def could_be_mild(like_days: Array, today: Array, follows_weather: bool) -> bool:
    """True if the devices that ran did so less than usual, or if only the least used ones stopped.

    `like_days` are loads as (day, device, hour), and `today` as (device, hour).
    """
    has_run, usual = (np.abs(today) > 0).any(axis=1), mean(mean(np.abs(like_days)), axis=1)
    levels = relative_levels(np.concatenate([like_days[:, has_run], today[None, has_run]]))
    if not levels[-1] >= USUAL_LEVEL_SHARE * np.fmax(1, overall_median(levels[:-1])):
        return True
    has_stopped = ~has_run & (usual > 0) & (today == 0).any(axis=1)
    return follows_weather and bool(median(usual[has_stopped]) < quantile(usual[has_run], LEAST_USED_QUANTILE))


def detect(context: FleetContext) -> Anomaly | None:
    """The measure is the share of the regular devices that are at zero, beyond the share that chance explains."""
    new = _detect_new(context) if context.is_over else None
    continued = _continue_hold(context)
    if not (new and new.is_proven and continued):
        return continued or new
    assert new.devices is not None and continued.devices is not None
    notes = np.where(new.devices, new.value, continued.value)
    return replace(new, value=notes, devices=new.devices | continued.devices, device_notes=notes)


def _detect_new(context: FleetContext) -> Anomaly | None:
    is_zero = _is_zero_all_day(context)
    if is_zero.sum() < LEAST_DEVICES or not (reference := context.reference):
        return None
    has_run = reference.totals("has_run", context.totals["id"])
    is_active = mean(has_run, axis=1) >= ACTIVE_DAY_SHARE
    has_run, like_days = has_run[is_active], reference.loads[is_active & reference.is_like_today]
    if len(like_days) < LEAST_REFERENCE_DAYS or could_be_mild(like_days, context.loads, context.device_type.cools):
        return None
    idle = find_idle_devices(has_run, is_zero, must_always_run=True)
    is_proven = idle.is_beyond_chance and idle.excess_share >= PROVEN_SHARE
    if not idle.is_beyond_chance:
        idle = find_idle_devices(has_run, is_zero, must_always_run=False)
    if not idle.is_beyond_chance:
        return None
    detail = f"{idle.devices.sum():,} devices that usually run showed zero all day, while the others ran as usual"
    if _are_peers_idle_too(context):
        is_proven, detail = False, f"{detail}. {POWER_CUT}"
    elif (idle.devices & ~_was_dark_before_midnight(context)).sum() < max(LEAST_DEVICES, idle.devices.sum() / 2):
        is_proven, detail = False, f"{detail}. They stopped on the day before, so this may be a power cut"
    devices = idle.devices
    if is_proven:  # the devices that rest now and then are at zero for the same reason
        devices = is_zero & (mean(has_run) > REGULAR_SHARE) & ~_was_dark_before_midnight(context)
    notes = np.where(devices, idle.excess_share, np.nan) if is_proven else None
    return Anomaly(idle.excess_share, is_proven, detail, devices, evidence=context.evidence(), device_notes=notes)


def _continue_hold(context: FleetContext) -> Anomaly | None:
    """Devices that were held stay held until they run. The last few are released, as they may be truly idle."""
    noted, has_run = context.device_notes(NAME), context.totals["has_run"]
    is_still_zero = ~np.isnan(noted) & ~has_run & ~context.is_device_hidden
    if is_still_zero.sum() < context.thresholds.zero_runtime_devices:
        return None
    devices = is_still_zero & (has_run.mean() > STILL_ACTIVE_SHARE)
    detail = f"{is_still_zero.sum():,} devices that usually run still show zero, while the others run"
    notes = np.where(is_still_zero, noted, np.nan)
    return Anomaly(
        notes,
        is_proven=True,
        detail=detail,
        devices=devices,
        evidence=context.evidence(),
        device_notes=notes,
        is_continued=True,
    )


def _is_zero_all_day(context: FleetContext) -> Array:
    is_zero: Array = ~context.totals["has_run"] & (context.column("intervals") >= LEAST_INTERVALS)
    return is_zero & ~context.is_device_hidden


def _rise_in_idle_share(context: FleetContext) -> float:
    """Today's share of devices that never ran, less the median of that share on the days that passed."""
    earlier = np.array([1 - day.fleet.read_totals()["has_run"].mean() for day in context.passed_days], float)
    return share_true(~context.totals["has_run"], among=~context.is_device_hidden) - overall_median(earlier)


def _are_peers_idle_too(context: FleetContext) -> bool:
    rises = np.array([_rise_in_idle_share(peer) for peer in context.peers if peer.passed_days], float)
    return bool(2 * (rises >= POWER_CUT_RISE * _rise_in_idle_share(context)).sum() > len(rises))


def _was_dark_before_midnight(context: FleetContext) -> Array:
    """For each meter, True if it was at zero in yesterday's last hour.

    A power cut begins at any hour, while a fault in a feed usually begins with a day's file, at midnight.
    """
    return context.was_true_on(context.yesterday if context.device_type.is_metered else None, "ends_at_zero")


def _allowed_share(thresholds: Thresholds) -> Range:
    return below(thresholds.zero_runtime_share)


RULE = Rule(
    NAME,
    CheckName.ZERO_RUNTIME,
    detect,
    error=Bound(
        ProfileTable.DEVICE_DAYS,
        "zero_devices_share",
        "A device is not one of many that always run, and are at zero all day while the others run as usual.",
        _allowed_share,
    ),
    warning=Bound(
        ProfileTable.DEVICE_DAYS,
        "unproven_zero_devices_share",
        "A device is not one of many that usually run, and are at zero all day.",
        _allowed_share,
    ),
    runs_on_unfinished_days=True,
)
