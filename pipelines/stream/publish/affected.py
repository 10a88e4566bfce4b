"""Find the windows of time whose intervals must be computed, because they have closed or a late record changes them.

A window may be wider than is needed. That only costs time, since an interval that has not changed is not sent again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.carry_over.records import carry_over_records, earliest_known, latest_known
from quarterhour.conversion.rows import sort_records
from quarterhour.conversion.shapes.registers import CLEANING_REACH, is_good_reading, is_reset_after
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.arrays import (
    Array,
    ArrowArray,
    begins_group,
    device_time_key,
    distinct_values,
    is_among,
    positions_in,
    to_list,
    to_numpy,
)
from quarterhour.schemas.clock import HOUR, QUARTER, Window, day_of, day_window, to_date, to_day_number
from quarterhour.schemas.vocabulary import Shape

# A bad reading changes the energy back to the reading before it, and on to the two readings after it.
_ROWS_BESIDE_BAD_READING = (-1, 1, 2)


def windows_with_intervals(records: LiveRecords, source: str, within: Window) -> Iterator[Window]:
    """The parts of a window that lie on days when the source can have intervals. Some parts may be empty."""
    feed, zone = records.feeds[source], records.program.timezone
    days = records.days_with_records(source)
    if feed.shape is Shape.STATE_CHANGE:  # a state lasts beyond the latest record
        days |= feed.days_reached(days, to_day_number(day_of(within.end, zone)))
    elif feed.shape is Shape.ENERGY:  # a register's energy is spread between two readings
        days |= feed.days_reached(days, max(days, default=0))
    for day in days:
        window = day_window(to_date(day), zone)
        yield Window(max(window.start, within.start), min(window.end, within.end))


def windows_changed_by(records: LiveRecords, source: str, new: pa.Table, until: int) -> Iterator[Window]:
    """The windows before `until` whose intervals the `new` records can change. `records` already includes them."""
    feed, zone = records.feeds[source], records.program.timezone
    start = to_numpy(new["start"])
    is_late = start < until
    windows = _quarter_hours_covered(start[is_late], to_numpy(new["duration"])[is_late])
    if feed.source.absent == "zero":  # a device's first row of a day gives it zeros for the rest of that day
        days = {day_of(quarter * QUARTER, zone) for quarter in np.unique(start // QUARTER).tolist()}
        whole_days = (day_window(day, zone) for day in days)
        windows += [day for day in whole_days if _has_first_row_of_a_device(records, source, new, day)]
    if feed.shape is Shape.STATE_CHANGE and windows:
        windows.append(_window_changed_by_states(records, source, new.filter(is_late), until))
    elif feed.shape is Shape.ENERGY and (readings := carry_over_records(new, feed.shape)).num_rows:
        windows.append(_window_changed_by_readings(records, source, readings))
    return (Window(window.start, min(window.end, until)) for window in windows)


def _quarter_hours_covered(start: Array, duration: Array) -> list[Window]:
    """The distinct spans of some records, each widened to whole quarter hours."""
    first_quarter = start // QUARTER
    end_quarter = (start + np.maximum(duration, 1) - 1) // QUARTER + 1
    spans = np.unique(np.stack([first_quarter, end_quarter]), axis=1)
    return [Window(first * QUARTER, end * QUARTER) for first, end in spans.T.tolist()]


def _has_first_row_of_a_device(records: LiveRecords, source: str, new: pa.Table, day: Window) -> bool:
    """True if some device has rows on the day, and all of them are among the `new` records."""
    ids = _device_ids(new)

    def rows_per_device(table: pa.Table) -> Array:
        device, start = _device_numbers(table, ids), to_numpy(table["start"])
        is_counted = (device >= 0) & (start >= day.start) & (start < day.end)
        return np.bincount(device[is_counted], minlength=len(ids))

    new_rows, all_rows = rows_per_device(new), rows_per_device(records.needed_for(source, day) or new)
    return bool(((new_rows > 0) & (all_rows <= new_rows)).any())


def _window_changed_by_states(records: LiveRecords, source: str, late: pa.Table, until: int) -> Window:
    """From the first late state change, to the first midnight by which other records have replaced all they set."""
    zone, ids = records.program.timezone, _device_ids(late)

    def keys_of(table: pa.Table) -> Array:
        return device_time_key(_device_numbers(table, ids), to_numpy(table["start"]))

    first_time, last_time = pc.min_max(late["start"]).as_py().values()
    midnight = day_window(day_of(last_time, zone), zone).end
    while midnight < until and (nearby := _records_at(records, source, midnight)):
        in_force = latest_known(nearby.filter(pc.less(nearby["start"], midnight)))
        if not np.isin(keys_of(in_force), keys_of(late)).any():
            break
        midnight = day_window(day_of(midnight, zone), zone).end
    return Window(first_time, midnight)


def _window_changed_by_readings(records: LiveRecords, source: str, readings: pa.Table) -> Window:
    """From the register readings before some new readings to those after, and over any bad readings nearby.

    For example, a reading of 14:20 that arrives after those of 14:00 and 15:00 changes the energy of that whole hour.
    """
    first_time, last_time = pc.min_max(readings["start"]).as_py().values()
    ids, longest_gap = _device_ids(readings), round(records.feeds[source].source.max_gap_hours * HOUR)
    around_first = carry_over_records(_records_at(records, source, first_time) or readings, Shape.ENERGY)
    around_last = carry_over_records(_records_at(records, source, last_time) or readings, Shape.ENERGY)
    times = [first_time, last_time]
    if earlier := _readings_in(around_first, ids, Window(first_time - longest_gap, first_time)):
        times += to_list(latest_known(earlier)["start"])
    if later := _readings_in(around_last, ids, Window(last_time + 1, last_time + longest_gap + 1)):
        times += to_list(earliest_known(later)["start"])
    of_same_devices = around_first.filter(is_among(around_first["device_id"], ids))
    times += _times_beside_bad_readings(records, source, of_same_devices, Window(first_time, last_time + 1))
    return Window(min(times), max(times) + 1)


def _readings_in(readings: pa.Table, ids: ArrowArray, window: Window) -> pa.Table:
    """The readings that the devices `ids` took in a window."""
    time = to_numpy(readings["start"])
    is_of_devices = positions_in(readings["device_id"].cast(pa.string()), ids) >= 0
    return readings.filter(is_of_devices & (time >= window.start) & (time < window.end))


def _times_beside_bad_readings(records: LiveRecords, source: str, readings: pa.Table, changed: Window) -> list[int]:
    """The times of the readings on either side of each bad reading that the readings in `changed` may have exposed."""
    rows, _ = sort_records(readings, records.ranks)
    rows = rows[begins_group(rows.device, rows.start)]
    kwh = rows.values["cumulative_kwh"]
    most_kw = records.program.thresholds.kw_limit(records.feeds[source].device_type)
    is_bad = ~is_good_reading(rows.device, rows.start, kwh, np.full(len(rows), most_kw))
    is_bad |= is_reset_after(rows.device, rows.start, kwh)
    is_within_reach = (rows.start >= changed.start - CLEANING_REACH) & (rows.start < changed.end + CLEANING_REACH)
    bad_rows = np.flatnonzero(is_bad & is_within_reach)
    times = []
    for offset in _ROWS_BESIDE_BAD_READING:
        neighbours = np.clip(bad_rows + offset, 0, len(rows) - 1)
        is_same_device = rows.device[neighbours] == rows.device[bad_rows]
        times += rows.start[neighbours[is_same_device]].tolist()
    return times


def _records_at(records: LiveRecords, source: str, time: int) -> pa.Table | None:
    return records.needed_for(source, Window(time, time + 1))


def _device_ids(table: pa.Table) -> ArrowArray:
    ids: ArrowArray = pc.unique(table["device_id"].cast(pa.string()))
    return ids


def _device_numbers(table: pa.Table, ids: ArrowArray) -> Array:
    """For each row, the position of its device in `ids`, or -1 for another device."""
    distinct_ids, index = distinct_values(table["device_id"])
    numbers: Array = positions_in(distinct_ids, ids)[index]
    return numbers
