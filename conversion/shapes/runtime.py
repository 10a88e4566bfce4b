"""Turn a thermostat's runtime into power: the share of a row that the equipment ran, times its load."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quarterhour.conversion.devices.loads import DeviceLoads
from quarterhour.conversion.rows import Rows
from quarterhour.conversion.shapes.setpoints import is_beyond_setpoint
from quarterhour.conversion.spans import RowSpans, Spans, flag_where, resampling_flags
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MINUTE
from quarterhour.schemas.vocabulary import Flag, Method, Mode

ROUNDING_MINUTES = 1e-6  # a runtime may exceed its row by this rounding error


def runtime_spans(rows: Rows, loads: DeviceLoads, beyond_setpoint_f: float) -> RowSpans:
    """A span for each row that gives a runtime that counts. A row that gives none is unobserved, and has no span.

    For example, 7.5 cooling minutes in a 15-minute row, at a rating of 2.1 kW, make a span of 1.05 kW.
    """
    row_minutes, end = rows.duration / MINUTE, rows.start + rows.duration
    states_observed_time = "observed_minutes" in rows.values
    observed_minutes = np.fmin(row_minutes, rows.values["observed_minutes"]) if states_observed_time else row_minutes

    cool_minutes = rows.value("cool_minutes").astype(np.float64, copy=False)
    has_cooling_runtime = ~np.isnan(cool_minutes)
    flags = rows.flags | resampling_flags(rows.start, end)
    flags |= flag_where(_is_impossible(cool_minutes, observed_minutes), Flag.OUT_OF_RANGE)
    if not has_cooling_runtime.all():
        cool_minutes = np.where(has_cooling_runtime, cool_minutes, 0)
    kw_minutes = cool_minutes * loads.rated_kw.take(rows.device)

    heating = _heating_of(rows, loads, observed_minutes)
    has_heating = heating.kw_minutes.any()
    is_observed = (has_cooling_runtime | heating.is_counted) & (observed_minutes > 0)
    observed_minutes = np.maximum(observed_minutes, ROUNDING_MINUTES)  # so that nothing is divided by zero
    setpoint_f, is_beyond = _active_setpoint(rows, beyond_setpoint_f)
    spans = Spans(
        device=rows.device,
        start=rows.start,
        end=end,
        kw=(kw_minutes + heating.kw_minutes if has_heating else kw_minutes) / observed_minutes,
        heating_kw=heating.kw_minutes / observed_minutes if has_heating else None,
        flags=flags | heating.flags,
        method=np.full(len(rows), Method.RUNTIME.code, np.int8),
        observed_share=observed_minutes / row_minutes if states_observed_time else None,
        running_share=(cool_minutes + heating.minutes) / observed_minutes,
        is_beyond_setpoint=is_beyond,
        indoor_temp_f=rows.values.get("indoor_temp_f"),
        outdoor_temp_f=rows.values.get("outdoor_temp_f"),
        setpoint_f=setpoint_f,
    )
    observed_spans = spans if is_observed.all() else spans[is_observed]
    return RowSpans(observed_spans, np.flatnonzero(is_observed), reset_times=np.zeros(0, np.int64))


@dataclass(frozen=True)
class _Heating:
    """Each row's heating. It counts only if the enrollment gives its load, since a furnace burns gas."""

    is_counted: Array
    minutes: Array  # in which the heat pump, the auxiliary heat or both ran
    kw_minutes: Array
    flags: Array


def _heating_of(rows: Rows, loads: DeviceLoads, observed_minutes: Array) -> _Heating:
    is_counted, flags = np.zeros(len(rows), bool), np.zeros(len(rows), np.uint32)
    running_minutes, kw_minutes = np.zeros(len(rows)), np.zeros(len(rows))
    for column, kw_of_device in (("heat_minutes", loads.heat_kw), ("aux_minutes", loads.aux_kw)):
        if column not in rows.values:
            continue
        minutes, kw = rows.values[column], kw_of_device.take(rows.device)
        counts = ~np.isnan(minutes) & ~np.isnan(kw)
        is_counted |= counts
        kw_minutes += np.where(counts, minutes * kw, 0)
        # Auxiliary heat runs at the same time as the heat pump, so their kW add up and their minutes do not.
        running_minutes = np.maximum(running_minutes, np.where(counts, minutes, 0))
        flags |= flag_where(_is_impossible(minutes, observed_minutes), Flag.OUT_OF_RANGE)
        flags |= flag_where((minutes > 0) & ~counts, Flag.HEATING_NOT_COUNTED)
    return _Heating(is_counted, running_minutes, kw_minutes, flags)


def _is_impossible(minutes: Array, observed_minutes: Array) -> Array:
    """True for a runtime that is negative, or longer than the observed part of its row."""
    is_impossible: Array = (minutes < 0) | (minutes > observed_minutes + ROUNDING_MINUTES)
    return is_impossible


def _active_setpoint(rows: Rows, beyond_setpoint_f: float) -> tuple[Array, Array]:
    """For each row, the setpoint that the mode puts in force, and whether the room is well past that setpoint."""
    mode, indoor_f = rows.value("mode"), rows.value("indoor_temp_f")
    cool_setpoint_f, heat_setpoint_f = rows.value("cool_setpoint_f"), rows.value("heat_setpoint_f")
    # In auto, or with no mode given, the nearer setpoint is in force.
    is_nearer_heat = np.isnan(cool_setpoint_f) | (indoor_f < (cool_setpoint_f + heat_setpoint_f) / 2)
    is_heating = (mode == Mode.HEAT) | ((mode != Mode.COOL) & is_nearer_heat)
    has_no_setpoint = (mode == Mode.OFF) | (mode == Mode.FAN)
    setpoint_f = np.where(has_no_setpoint, np.float32(np.nan), np.where(is_heating, heat_setpoint_f, cool_setpoint_f))
    return setpoint_f, is_beyond_setpoint(indoor_f, setpoint_f, is_heating, beyond_setpoint_f)
