"""Thermostat runtime to power: the share of a row spent running, times the rating."""

from __future__ import annotations

import numpy as np

from quarterhour.conversion.ratings import Ratings
from quarterhour.conversion.rows import Rows
from quarterhour.conversion.spans import Spans, flag_where, resampled
from quarterhour.schemas.arrays import Array
from quarterhour.schemas.clock import MINUTE
from quarterhour.schemas.vocabulary import Flag, Method, Mode

ROUNDING_MINUTES = 1e-6


def runtime_spans(rows: Rows, ratings: Ratings, beyond_f: float) -> tuple[Spans, Array]:
    """The spans, and which rows they come from: a row is observed only if it gives some runtime that counts."""
    length = rows.duration / MINUTE
    observed = np.fmin(length, rows.values["observed_minutes"]) if "observed_minutes" in rows.values else length
    cooling = rows.value("cool_minutes").astype(np.float64, copy=False)
    is_known = ~np.isnan(cooling)
    running = cooling if is_known.all() else np.where(is_known, cooling, 0)
    kw_minutes = running * ratings.rated_kw.take(rows.device)
    heating_kw_minutes = np.zeros(len(rows))
    is_impossible = _is_impossible(cooling, observed)
    end = rows.start + rows.duration
    flags = rows.flags | resampled(rows.start, end)

    heating = np.zeros(len(rows))
    for name, load in (("heat_minutes", ratings.heat_kw), ("aux_minutes", ratings.aux_kw)):
        if name not in rows.values:
            continue
        minutes, kw = rows.values[name], load.take(rows.device)
        counts = ~np.isnan(minutes) & ~np.isnan(kw)
        is_known |= counts
        heating_kw_minutes += np.where(counts, minutes * kw, 0)
        heating = np.maximum(heating, np.where(counts, minutes, 0))  # auxiliary heat runs beside the heat pump
        is_impossible |= _is_impossible(minutes, observed)
        flags |= flag_where((minutes > 0) & ~counts, Flag.HEATING_NOT_COUNTED)

    is_known &= observed > 0
    observed = np.maximum(observed, ROUNDING_MINUTES)
    has_heating = heating_kw_minutes.any()
    setpoint, is_beyond = _active_setpoint(rows, beyond_f)
    spans = Spans(
        device=rows.device,
        start=rows.start,
        end=end,
        kw=(kw_minutes + heating_kw_minutes if has_heating else kw_minutes) / observed,
        heating_kw=heating_kw_minutes / observed if has_heating else None,
        flags=flags | flag_where(is_impossible, Flag.OUT_OF_RANGE),
        method=np.full(len(rows), Method.RUNTIME.code, np.int8),
        observed_share=observed / length if "observed_minutes" in rows.values else None,
        running_share=(running + heating) / observed,
        is_beyond=is_beyond,
        indoor_temp_f=rows.values.get("indoor_temp_f"),
        outdoor_temp_f=rows.values.get("outdoor_temp_f"),
        setpoint_f=setpoint,
    )
    return (spans if is_known.all() else spans[is_known]), np.flatnonzero(is_known)


def _is_impossible(minutes: Array, observed: Array) -> Array:
    impossible: Array = (minutes < 0) | (minutes > observed + ROUNDING_MINUTES)
    return impossible


def _active_setpoint(rows: Rows, beyond_f: float) -> tuple[Array, Array]:
    """The setpoint that the mode puts in force, and whether the room is well past it."""
    mode, indoor = rows.value("mode"), rows.value("indoor_temp_f")
    cool_to, heat_to = rows.value("cool_setpoint_f"), rows.value("heat_setpoint_f")
    is_idle = (mode == Mode.OFF) | (mode == Mode.FAN)
    # In auto, or with no mode given, the nearer setpoint is the one that matters.
    is_nearer_heat = np.isnan(cool_to) | (indoor < (cool_to + heat_to) / 2)
    heats = (mode == Mode.HEAT) | ((mode != Mode.COOL) & is_nearer_heat)
    setpoint = np.where(is_idle, np.float32(np.nan), np.where(heats, heat_to, cool_to))
    return setpoint, is_beyond(indoor, setpoint, heats, beyond_f)


def is_beyond(indoor: Array, setpoint: Array, heats: Array, beyond_f: float) -> Array:
    excess = indoor - setpoint
    beyond: Array = np.where(heats, -excess, excess) >= beyond_f - 0.001  # temperatures are single precision
    return beyond
