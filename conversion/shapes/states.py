"""State changes to power: each record opens a span in which the unit draws its rating, or nothing."""

from __future__ import annotations

import numpy as np

from quarterhour.conversion.ratings import Ratings
from quarterhour.conversion.rows import Rows
from quarterhour.conversion.shapes.runtime import is_beyond
from quarterhour.conversion.spans import Spans, flag_where
from quarterhour.schemas.arrays import Array, begins_group, fill_forward
from quarterhour.schemas.clock import HOUR
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.records import FORGOTTEN
from quarterhour.schemas.vocabulary import Action, Flag, Method, Mode, Switch


def state_spans(
    rows: Rows, source: Source, ratings: Ratings, horizon: int, beyond_f: float, breaks: Array | None
) -> Spans:
    """Spans that are empty, because the state is unknown or offline, are left for the caller to drop.

    `breaks` is each row's `next_break`. After one, it is not known whether a unit runs until it says so again.
    """
    begins = begins_group(rows.device)

    def known(name: str, since: Array = begins) -> Array:
        return fill_forward(rows.values[name], since) if name in rows.values else rows.value(name)

    unbroken = begins if breaks is None else begins_group(rows.device, breaks)
    power, action = known("power", unbroken), known("action", unbroken)
    mode = known("mode") if source.mode_aware else np.full(len(rows), Mode.COOL, np.float32)
    ambient, target, cool_to, heat_to = (
        np.where(t == FORGOTTEN, np.float32(np.nan), t)
        for t in map(known, ("ambient_temp_f", "target_temp_f", "cool_target_f", "heat_target_f"))
    )
    wants_heat = mode == Mode.HEAT
    if has_two_targets := "cool_target_f" in rows.values or "heat_target_f" in rows.values:
        # In auto, a unit with two targets heats below the one and cools above the other.
        wants_heat |= (mode == Mode.AUTO) & ~np.isnan(cool_to) & (ambient < heat_to)
        own = np.where(wants_heat, heat_to, cool_to)
        target = np.where(np.isnan(own), target, own)
    is_on = power == Switch.ON
    is_observed = (is_on | (power == Switch.OFF)) & (known("online") != Switch.OFF)

    hold = np.where(is_on, round(source.max_hold_on_hours * HOUR), round(source.max_hold_off_hours * HOUR))
    next_record = np.where(np.roll(begins, -1), horizon, np.roll(rows.start, -1))
    end = np.minimum(np.minimum(next_record, horizon), rows.start + hold * is_observed)
    if breaks is not None:
        end = np.minimum(end, breaks)

    # A named rule is the strongest that may be used. Where the state does not allow it, the next one applies.
    by_action = ~np.isnan(action) & (action != Action.UNKNOWN) & (source.rule in ("auto", "reported_action"))
    by_ambient = ~by_action & ~np.isnan(ambient - target) & (source.rule != "power_on")
    by_power = ~by_action & ~by_ambient
    heats = np.where(by_action, action == Action.HEATING, wants_heat)
    conditions = (mode != Mode.FAN) & (mode != Mode.OFF)
    has_demand = np.where(wants_heat, ambient < target, ambient > target)
    draws = is_on & np.where(by_action, action != Action.IDLE, conditions & (by_power | has_demand))

    kw = np.where(heats, ratings.state_heat_kw.take(rows.device), ratings.rated_kw.take(rows.device))
    is_uncounted = draws & np.isnan(kw)
    draws &= ~is_uncounted
    may_draw = is_on & by_ambient & conditions & (np.abs(ambient - target) < 0.001) & ~draws & ~np.isnan(kw)
    rule = Method.REPORTED_ACTION.code + by_ambient.astype(np.int8) + 2 * by_power.astype(np.int8)
    return Spans(
        device=rows.device,
        start=rows.start,
        end=end,
        kw=np.where(draws, kw, 0),
        flags=flag_where(is_on & by_power, Flag.NO_AMBIENT) | flag_where(is_uncounted, Flag.HEATING_NOT_COUNTED),
        heating_kw=np.where(draws & heats, kw, 0) if heats.any() else None,
        heats=is_on & heats,
        doubtful_kw=np.where(draws & by_power, kw, 0),
        possible_kw=np.where(may_draw, kw, 0),
        method=rule,
        running_share=draws,
        is_on=is_on,
        is_beyond=is_on & conditions & is_beyond(ambient, target, wants_heat, beyond_f),
        indoor_temp_f=ambient if "ambient_temp_f" in rows.values else None,
        setpoint_f=target if has_two_targets or "target_temp_f" in rows.values else None,
    )
