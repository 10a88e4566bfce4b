"""Turn state changes into power. Each record opens a span in which the unit draws either its rating or nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.conversion.devices.loads import DeviceLoads
from quarterhour.conversion.rows import Rows
from quarterhour.conversion.shapes.setpoints import TEMPERATURE_ROUNDING_F, is_beyond_setpoint
from quarterhour.conversion.spans import Spans, flag_where
from quarterhour.schemas.arrays import Array, begins_group, fill_forward
from quarterhour.schemas.clock import HOUR
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.records import FORGOTTEN
from quarterhour.schemas.vocabulary import Action, Flag, Method, Mode, Switch

_TARGET_COLUMNS = ("target_temp_f", "cool_target_f", "heat_target_f")


@dataclass(frozen=True)
class _States:
    """The whole state of a unit after each record, in which a blank field has kept its previous value."""

    is_observed: Array  # the power is known, and the unit is not offline
    is_on: Array
    is_set_to_condition: Array  # the mode is neither fan nor off
    is_set_to_heat: Array
    action: Array  # an `Action`, or NaN if the unit has reported none
    ambient_f: Array  # NaN if unknown
    target_f: Array  # the target that the mode puts in force, or NaN if unknown


def state_spans(
    rows: Rows, source: Source, loads: DeviceLoads, horizon: int, beyond_setpoint_f: float, next_break: Array | None
) -> Spans:
    """A span for each row. A state that is unobserved gets a span of no length, which `sum_into_quarters` drops.

    No state lasts beyond the time `horizon`. `next_break` is the result of `next_break_times`.
    """
    begins_device = begins_group(rows.device)
    states = _fill_states(rows, begins_device, source.mode_aware, next_break)
    is_on, ambient_f, target_f = states.is_on, states.ambient_f, states.target_f

    # The source's `rule` is the strongest rule that may be used. Where the state does not allow it, the next applies.
    has_action = ~np.isnan(states.action) & (states.action != Action.UNKNOWN)
    by_action = has_action & (source.rule in ("auto", "reported_action"))
    by_ambient = ~by_action & ~np.isnan(ambient_f - target_f) & (source.rule != "power_on")
    by_power = ~by_action & ~by_ambient
    method = np.full(len(rows), Method.REPORTED_ACTION.code, np.int8)
    method[by_ambient] = Method.AMBIENT_VS_SETPOINT.code
    method[by_power] = Method.POWER_ON.code

    has_demand = np.where(states.is_set_to_heat, ambient_f < target_f, ambient_f > target_f)
    is_thought_to_run = states.is_set_to_condition & (by_power | has_demand)
    is_running = is_on & np.where(by_action, states.action != Action.IDLE, is_thought_to_run)
    is_heating = np.where(by_action, states.action == Action.HEATING, states.is_set_to_heat)
    running_kw = np.where(is_heating, loads.state_heat_kw.take(rows.device), loads.rated_kw.take(rows.device))
    has_load = ~np.isnan(running_kw)  # heating may have none
    is_drawing = is_running & has_load

    is_conditioning = is_on & states.is_set_to_condition
    is_at_target = np.abs(ambient_f - target_f) < TEMPERATURE_ROUNDING_F
    may_be_drawing = is_conditioning & by_ambient & is_at_target & has_load & ~is_drawing
    is_beyond = is_beyond_setpoint(ambient_f, target_f, states.is_set_to_heat, beyond_setpoint_f)
    flags = flag_where(is_on & by_power, Flag.NO_AMBIENT) | flag_where(is_running & ~has_load, Flag.HEATING_NOT_COUNTED)
    return Spans(
        device=rows.device,
        start=rows.start,
        end=_state_ends(rows.start, begins_device, states, source, horizon, next_break),
        kw=np.where(is_drawing, running_kw, 0),
        flags=flags,
        method=method,
        running_share=is_drawing,
        is_on=is_on,
        is_heating=is_on & is_heating,
        is_beyond_setpoint=is_conditioning & is_beyond,
        indoor_temp_f=ambient_f if "ambient_temp_f" in rows.values else None,
        setpoint_f=target_f if any(name in rows.values for name in _TARGET_COLUMNS) else None,
        heating_kw=np.where(is_drawing & is_heating, running_kw, 0) if is_heating.any() else None,
        doubtful_kw=np.where(is_drawing & by_power, running_kw, 0),
        possible_kw=np.where(may_be_drawing, running_kw, 0),
    )


def _fill_states(rows: Rows, begins_device: Array, is_mode_aware: bool, next_break: Array | None) -> _States:
    """Carry each field forward from the device's earlier records.

    The power and the action are not carried across a break, since the unit may have been switched in the meantime.
    """

    def latest(name: str, begins: Array = begins_device) -> Array:
        return fill_forward(rows.values[name], begins) if name in rows.values else rows.value(name)

    def latest_temperature(name: str) -> Array:
        degrees = latest(name)
        return np.where(degrees == FORGOTTEN, np.float32(np.nan), degrees)

    begins_after_break = begins_device if next_break is None else begins_group(rows.device, next_break)
    power = latest("power", begins_after_break)
    mode = latest("mode") if is_mode_aware else np.full(len(rows), Mode.COOL, np.float32)
    ambient_f, target_f = latest_temperature("ambient_temp_f"), latest_temperature("target_temp_f")
    is_set_to_heat = mode == Mode.HEAT
    if "cool_target_f" in rows.values or "heat_target_f" in rows.values:
        # In auto, a unit with two targets heats below its heating target, and cools above its cooling target.
        cool_target_f, heat_target_f = latest_temperature("cool_target_f"), latest_temperature("heat_target_f")
        is_set_to_heat |= (mode == Mode.AUTO) & ~np.isnan(cool_target_f) & (ambient_f < heat_target_f)
        target_of_mode_f = np.where(is_set_to_heat, heat_target_f, cool_target_f)
        target_f = np.where(np.isnan(target_of_mode_f), target_f, target_of_mode_f)
    is_on = power == Switch.ON
    return _States(
        is_observed=(is_on | (power == Switch.OFF)) & (latest("online") != Switch.OFF),
        is_on=is_on,
        is_set_to_condition=(mode != Mode.FAN) & (mode != Mode.OFF),
        is_set_to_heat=is_set_to_heat,
        action=latest("action", begins_after_break),
        ambient_f=ambient_f,
        target_f=target_f,
    )


def _state_ends(
    start: Array, begins_device: Array, states: _States, source: Source, horizon: int, next_break: Array | None
) -> Array:
    """When each state ends: at the device's next record, the horizon, a break, or after the longest allowed silence."""
    longest_on, longest_off = round(source.max_hold_on_hours * HOUR), round(source.max_hold_off_hours * HOUR)
    longest_hold = np.where(states.is_on, longest_on, longest_off) * states.is_observed
    is_last_of_device = np.roll(begins_device, -1)
    next_record = np.where(is_last_of_device, horizon, np.roll(start, -1))
    end: Array = np.minimum(np.minimum(next_record, horizon), start + longest_hold)
    return end if next_break is None else np.minimum(end, next_break)
