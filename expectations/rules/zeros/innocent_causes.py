"""Two reasons for which a whole fleet can truly be at zero: a power cut, and shops that are closed."""

from __future__ import annotations

import numpy as np

from quarterhour.expectations.history.context import FleetContext
from quarterhour.expectations.history.statistics import divide, mean, overall_mean, share_true
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.calendar import is_weekend
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.vocabulary import CustomerClass

# These were tuned on the gate's benchmark.
DARK_PEER_SHARE = 0.3  # of the devices that a peer usually has running. With fewer running, the peer is dark too
MAJORITY_SHARE = 0.5
IDLE_NIGHT_SHARE = 0.1  # of the devices that run at midday. Shops have fewer than this running at night
NIGHT_HOURS, MIDDAY_HOURS = [21, 22, 23, 0], [11, 12, 13, 14, 15]

POWER_CUT = "The other manufacturers' devices stopped too, so this looks like a power cut"


def running_share(context: FleetContext, slots: Array | range) -> float:
    """The share of a fleet's devices that ran in some quarter hours, or NaN if none reported in them."""
    reported, ran = context.devices_by_slot
    return float(divide(ran[slots].sum(), reported[slots].sum()))


def is_power_cut(context: FleetContext, slots: Array | range) -> bool:
    """True if some peer that usually runs in these quarter hours reported in them, and every such peer was dark.

    A peer that has never run shows nothing: its feed may have been all zeros from its first day.
    """
    are_dark = []
    for peer in context.peers:
        hours, share = context.hour_of_slot[slots], running_share(peer, slots)
        usual = overall_mean(np.array([day.fleet.running_share[hours] for day in peer.passed_days]))
        if usual > 0 and not np.isnan(share):
            are_dark.append(share < DARK_PEER_SHARE * usual)
    return bool(are_dark) and all(are_dark)


def may_be_closed(context: FleetContext) -> bool:
    """True if the fleet's customers are usually closed on a day like this, with their equipment off.

    That is so if it was idle on each such weekday of the reference, or if shops have a day off on which they have not
    been seen to open. A meter is never off.
    """
    if context.device_type.is_metered:
        return False
    today, is_busy = context.today.day, _is_busy(context)
    is_same_weekday = np.array([day.fleet.day.weekday() == today.weekday() for day in context.passed_days], bool)
    if is_busy.any() and is_same_weekday.sum() > 1 and not is_busy[is_same_weekday].any():
        return True
    was_open_on_such_a_day = is_weekend(today) and is_busy[is_same_weekday].any()
    return context.is_day_off(today) and not was_open_on_such_a_day and _are_shops(context)


def closes_on_days_off(context: FleetContext) -> bool:
    """True if these are shops that were idle on most of their days off. They may have holidays of their own too."""
    is_day_off = np.array([day.is_day_off for day in context.passed_days], bool)
    is_idle_on_days_off = is_day_off.sum() > 1 and share_true(~_is_busy(context), among=is_day_off) > MAJORITY_SHARE
    return is_idle_on_days_off and _are_shops(context)


def _is_busy(context: FleetContext) -> Array:
    """For each day that passed, True if most devices ran."""
    return np.array([day.fleet.read_totals()["has_run"].mean() > MAJORITY_SHARE for day in context.passed_days], bool)


def _are_shops(context: FleetContext) -> bool:
    """True if the enrollment says that most devices are in businesses, or if they rest at night on working days."""
    if (context.column("customer_class") == CustomerClass.SMALL_BUSINESS).mean() > MAJORITY_SHARE:
        return True
    working_days = [day.fleet.running_share for day in context.passed_days if not day.is_day_off]
    usual = mean(np.reshape(working_days, (-1, HOURS_PER_DAY)))
    return overall_mean(usual[NIGHT_HOURS]) < IDLE_NIGHT_SHARE * overall_mean(usual[MIDDAY_HOURS])
