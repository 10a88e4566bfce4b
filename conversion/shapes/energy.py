"""Energy to power: rows of kWh, the differences between register readings, and implied zeros."""

from __future__ import annotations

import numpy as np

from quarterhour.conversion.overlaps import NO_ROW
from quarterhour.conversion.rows import Rows
from quarterhour.conversion.shapes.registers import good_readings, is_broken
from quarterhour.conversion.spans import Spans, flag_where, resampled
from quarterhour.schemas.arrays import TIME_BITS, Array, begins_group, device_time_key
from quarterhour.schemas.clock import HOUR, day_numbers, day_window, to_date
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Flag, Method


def energy_spans(
    rows: Rows, source: Source, zone: str, horizon: int, breaks: Array | None, most_kw: Array
) -> tuple[Spans, Array, Array]:
    """The spans, the row that each comes from, and the rows at which a register broke.

    The spans are sorted only if they are all of one kind.
    """
    measured = np.flatnonzero(rows.duration > 0)
    parts, broken = [_measured(rows, measured)], measured[:0]
    if "cumulative_kwh" in rows.values:
        spans, broken = _between_readings(rows, round(source.max_gap_hours * HOUR), breaks, most_kw)
        parts.append(spans)
    if source.absent == "zero" and len(measured):
        # A topic's day is still under way, and its future is not zero.
        parts.append(_implied_zeros(rows[measured], zone, horizon if source.topic else np.iinfo(np.int64).max))
    device, start, end, kw, flags, origin = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Spans(device, start, end, kw, flags, np.full(len(start), Method.ENERGY.code, np.int8)), origin, broken


def _measured(rows: Rows, which: Array) -> tuple[Array, ...]:
    rows = rows if len(which) == len(rows) else rows[which]
    net_kwh = np.nan_to_num(rows.value("kwh")).astype(np.float64) - np.nan_to_num(rows.value("export_kwh"))
    end = rows.start + rows.duration
    return (
        rows.device,
        rows.start,
        end,
        net_kwh / (rows.duration / HOUR),
        rows.flags | resampled(rows.start, end),
        which,
    )


def _between_readings(
    rows: Rows, longest_gap: int, breaks: Array | None, most_kw: Array
) -> tuple[tuple[Array, ...], Array]:
    """The spans, and the readings at which a register broke. Such a span, or one past `longest_gap`, is unobserved."""
    register = rows.values["cumulative_kwh"]
    readings = np.flatnonzero(~np.isnan(register))
    device = rows.device[readings]
    kept = np.flatnonzero(good_readings(device, rows.start[readings], register[readings], most_kw.take(device)))
    good = readings[kept]
    before, after = good[:-1], good[1:]
    broken = is_broken(rows.device[good], rows.start[good], register[good])
    is_span = (rows.device[before] == rows.device[after]) & ~broken[:-1]
    is_span &= rows.start[after] - rows.start[before] <= longest_gap
    if breaks is not None:
        is_span &= rows.start[after] <= breaks[before]
    flags = flag_where(np.diff(kept) > 1, Flag.REGISTER_REPAIRED)
    flags |= flag_where((np.roll(broken, 1) | np.roll(broken, -1))[:-1], Flag.REGISTER_RESET)
    before, after, flags = before[is_span], after[is_span], flags[is_span]
    start, end = rows.start[before], rows.start[after]
    kw = (register[after] - register[before]) / ((end - start) / HOUR)
    flags |= rows.flags[before] | rows.flags[after] | resampled(start, end)
    return (rows.device[before], start, end, kw, flags, before), good[broken]


def _implied_zeros(rows: Rows, zone: str, until: int) -> tuple[Array, ...]:
    """A whole day of zero for each day on which a device reported. Its real rows then take their share."""
    keys = device_time_key(rows.device, day_numbers(rows.start, zone))
    keys = keys[begins_group(keys)]
    days, day_index = np.unique(keys & ((1 << TIME_BITS) - 1), return_inverse=True)
    windows = [day_window(to_date(day), zone) for day in days]
    start = np.array([window.start for window in windows])[day_index]
    end = np.array([max(window.start, min(window.end, until)) for window in windows])[day_index]
    flags = np.full(len(keys), Flag.IMPLIED_ZERO, np.uint32)
    return (keys >> TIME_BITS).astype(np.int32), start, end, np.zeros(len(keys)), flags, np.full(len(keys), NO_ROW)
