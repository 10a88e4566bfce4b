"""Turn energy into power. Spans come from rows of kWh, the rise between register readings, and implied zeros."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quarterhour.conversion.carry_over.breaks import NEVER
from quarterhour.conversion.devices.loads import DeviceLoads
from quarterhour.conversion.overlaps import NO_ROW
from quarterhour.conversion.rows import Rows
from quarterhour.conversion.shapes.registers import is_good_reading, is_reset_after
from quarterhour.conversion.spans import RowSpans, Spans, flag_where, resampling_flags
from quarterhour.schemas.arrays import TIME_BITS, Array, begins_group, device_time_key
from quarterhour.schemas.clock import HOUR, day_numbers, day_window, to_date
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import Flag, Method


def energy_spans(
    rows: Rows, source: Source, loads: DeviceLoads, zone: str, horizon: int, next_break: Array | None
) -> RowSpans:
    """The spans of all three origins, one origin after another. They are therefore sorted only if there is one origin.

    `next_break` is the result of `next_break_times`. Implied zeros fill local days in `zone`.
    """
    kwh_rows = np.flatnonzero(rows.duration > 0)
    parts = [_spans_of_kwh_rows(rows, kwh_rows)]
    if "cumulative_kwh" in rows.values:
        most_kw = np.fmin(loads.most_kw, loads.nameplate_bound_kw)
        parts.append(_spans_between_readings(rows, round(source.max_gap_hours * HOUR), next_break, most_kw))
    if source.absent == "zero" and len(kwh_rows):
        # The day of a streamed source is still under way, and its future is not zero.
        parts.append(_implied_zeros(rows[kwh_rows], zone, until=horizon if source.topic else NEVER))
    return parts[0] if len(parts) == 1 else _concatenate(parts)


def _spans_of_kwh_rows(rows: Rows, positions: Array) -> RowSpans:
    """A span for each of the rows at `positions`, with the energy drawn less the energy exported."""
    rows = rows if len(positions) == len(rows) else rows[positions]
    net_kwh = np.nan_to_num(rows.value("kwh")).astype(np.float64) - np.nan_to_num(rows.value("export_kwh"))
    end = rows.start + rows.duration
    kw, flags = net_kwh / (rows.duration / HOUR), rows.flags | resampling_flags(rows.start, end)
    return RowSpans(_new_spans(rows.device, rows.start, end, kw, flags), positions, reset_times=np.zeros(0, np.int64))


def _spans_between_readings(rows: Rows, longest_gap: int, next_break: Array | None, most_kw: Array) -> RowSpans:
    """A span from each good register reading to the device's next. The span belongs to its first reading's row.

    The time between two readings stays unobserved if the register was reset, if the readings are more than
    `longest_gap` milliseconds apart, or if a break lies between them. `most_kw` is by device.
    """
    register = rows.values["cumulative_kwh"]
    readings = np.flatnonzero(~np.isnan(register))
    device = rows.device[readings]
    kept = np.flatnonzero(is_good_reading(device, rows.start[readings], register[readings], most_kw.take(device)))
    good_rows = readings[kept]
    resets_after = is_reset_after(rows.device[good_rows], rows.start[good_rows], register[good_rows])

    # These arrays have an entry for each pair of consecutive good readings.
    before, after = good_rows[:-1], good_rows[1:]
    is_span = (rows.device[before] == rows.device[after]) & ~resets_after[:-1]
    is_span &= rows.start[after] - rows.start[before] <= longest_gap
    if next_break is not None:
        is_span &= rows.start[after] <= next_break[before]
    skips_a_reading = np.diff(kept) > 1
    is_beside_reset = (np.roll(resets_after, 1) | np.roll(resets_after, -1))[:-1]
    flags = flag_where(skips_a_reading, Flag.REGISTER_REPAIRED) | flag_where(is_beside_reset, Flag.REGISTER_RESET)

    before, after, flags = before[is_span], after[is_span], flags[is_span]
    start, end = rows.start[before], rows.start[after]
    kw = (register[after] - register[before]) / ((end - start) / HOUR)
    flags |= rows.flags[before] | rows.flags[after] | resampling_flags(start, end)
    spans = _new_spans(rows.device[before], start, end, kw, flags)
    return RowSpans(spans, before, reset_times=rows.start[good_rows[resets_after]])


def _implied_zeros(rows: Rows, zone: str, until: int) -> RowSpans:
    """A span of 0 kW over each local day on which a device has a row, ending by the time `until`.

    These spans rank below every file, so the real rows take their own time from them.
    """
    device_days = device_time_key(rows.device, day_numbers(rows.start, zone))
    device_days = device_days[begins_group(device_days)]
    device, count = (device_days >> TIME_BITS).astype(np.int32), len(device_days)
    days, day_of_span = np.unique(device_days & ((1 << TIME_BITS) - 1), return_inverse=True)
    windows = [day_window(to_date(day), zone) for day in days]
    start = np.array([window.start for window in windows])[day_of_span]
    end = np.array([max(window.start, min(window.end, until)) for window in windows])[day_of_span]
    spans = _new_spans(device, start, end, kw=np.zeros(count), flags=np.full(count, Flag.IMPLIED_ZERO, np.uint32))
    return RowSpans(spans, np.full(count, NO_ROW), reset_times=np.zeros(0, np.int64))


def _new_spans(device: Array, start: Array, end: Array, kw: Array, flags: Array) -> Spans:
    return Spans(device, start, end, kw, flags, method=np.full(len(start), Method.ENERGY.code, np.int8))


def _concatenate(parts: Sequence[RowSpans]) -> RowSpans:
    spans = _new_spans(
        device=np.concatenate([part.spans.device for part in parts]),
        start=np.concatenate([part.spans.start for part in parts]),
        end=np.concatenate([part.spans.end for part in parts]),
        kw=np.concatenate([part.spans.kw for part in parts]),
        flags=np.concatenate([part.spans.flags for part in parts]),
    )
    row_of_span = np.concatenate([part.row_of_span for part in parts])
    return RowSpans(spans, row_of_span, reset_times=np.concatenate([part.reset_times for part in parts]))
