"""Which stretches of time a record, or the closing of intervals, can change. The stream works in blocks of an hour."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.carry import carrying, earliest_known, latest_known
from quarterhour.conversion.rows import sort_records
from quarterhour.conversion.shapes.registers import REACH, good_readings, is_broken
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.schemas.arrays import (
    Array,
    begins_group,
    device_time_key,
    distinct_values,
    is_among,
    positions_in,
    to_numpy,
)
from quarterhour.schemas.clock import HOUR, QUARTER, Window, day_of, day_window, days_between, to_date, to_day_number
from quarterhour.schemas.vocabulary import Shape

BLOCK = HOUR


def blocks_of(day: date, zone: str) -> list[Window]:
    window = day_window(day, zone)
    return [Window(start, min(start + BLOCK, window.end)) for start in range(window.start, window.end, BLOCK)]


def block_starts(window: Window, zone: str) -> set[int]:
    if window.end <= window.start:
        return set()
    days = days_between(day_of(window.start, zone), day_of(window.end - 1, zone))
    return {b.start for day in days for b in blocks_of(day, zone) if b.start < window.end and b.end > window.start}


def closed_by(seen: LiveRecords, source: str, newly_closed: Window) -> Iterator[Window]:
    """The parts of some newly closed time in which the source can have intervals."""
    feed, zone, days = seen.feeds[source], seen.program.timezone, seen.days(source)
    if feed.shape is not Shape.RUNTIME:
        last = to_day_number(day_of(newly_closed.end, zone))
        days |= feed.days_reached(days, last if feed.shape is Shape.STATE_CHANGE else max(days, default=0))
    for window in (day_window(to_date(day), zone) for day in days):
        yield Window(max(window.start, newly_closed.start), min(window.end, newly_closed.end))


def changed_by(seen: LiveRecords, source: str, records: pa.Table, until: int) -> Iterator[Window]:
    """What some new records, which `seen` already has, can change of the time before `until`."""
    feed, zone = seen.feeds[source], seen.program.timezone
    start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
    quarters = np.unique(
        np.stack([start // QUARTER, (start + np.maximum(duration, 1) - 1) // QUARTER + 1])[:, start < until], axis=1
    )
    windows = [Window(first * QUARTER, end * QUARTER) for first, end in quarters.T.tolist()]
    if feed.source.absent == "zero":  # the day's first row brings all of its zeros
        for day in {day_of(quarter * QUARTER, zone) for quarter in np.unique(start // QUARTER).tolist()}:
            windows += _zeros_begin(seen, source, records, day_window(day, zone))
    if feed.shape is Shape.STATE_CHANGE and windows:
        windows.append(_while_states_last(seen, source, records.filter(start < until), until))
    elif feed.shape is Shape.ENERGY and (readings := carrying(records, feed.shape)).num_rows:
        windows.append(_between_neighbours(seen, source, readings))
    return (Window(window.start, min(window.end, until)) for window in windows)


def _zeros_begin(seen: LiveRecords, source: str, new: pa.Table, day: Window) -> list[Window]:
    """The day, if some device has no row in it but new ones."""

    def rows_of_each(records: pa.Table, ids: pa.Array) -> Array:
        names, index = distinct_values(records["device_id"])
        place, start = positions_in(names, ids)[index], to_numpy(records["start"])
        return np.bincount(place[(place >= 0) & (start >= day.start) & (start < day.end)], minlength=len(ids))

    ids = pc.unique(new["device_id"].cast(pa.string()))
    added, total = (rows_of_each(records, ids) for records in (new, seen.around(source, day) or new))
    return [day] if ((added > 0) & (total <= added)).any() else []


def _while_states_last(seen: LiveRecords, source: str, late: pa.Table, until: int) -> Window:
    """To the end of the first day after which every field of the late records has been set again."""
    zone, ids = seen.program.timezone, pc.unique(late["device_id"].cast(pa.string()))

    def keys(records: pa.Table) -> Array:
        names, index = distinct_values(records["device_id"])
        return device_time_key(positions_in(names, ids)[index], to_numpy(records["start"]))

    first, last = pc.min_max(late["start"]).as_py().values()
    end = day_window(day_of(last, zone), zone).end
    while end < until and (records := seen.around(source, Window(end, end + 1))):
        if not np.isin(keys(latest_known(records.filter(pc.less(records["start"], end)))), keys(late)).any():
            break
        end = day_window(day_of(end, zone), zone).end
    return Window(first, end)


def _between_neighbours(seen: LiveRecords, source: str, readings: pa.Table) -> Window:
    """From the devices' readings before these to their readings after, and over any that these show to be bad."""
    first, last = pc.min_max(readings["start"]).as_py().values()
    reach, ids = (
        round(seen.feeds[source].source.max_gap_hours * HOUR),
        pc.unique(readings["device_id"].cast(pa.string())),
    )
    times = [first, last]
    for time, nearest, side in ((first, latest_known, -1), (last, earliest_known, 1)):
        records = carrying(seen.around(source, Window(time, time + 1)) or readings, Shape.ENERGY)
        distance = side * (to_numpy(records["start"]) - time)
        is_near = (
            (distance > 0) & (distance <= reach) & (positions_in(records["device_id"].cast(pa.string()), ids) >= 0)
        )
        times += nearest(records.filter(is_near))["start"].to_pylist() if is_near.any() else []
    records = carrying(seen.around(source, Window(first, first + 1)) or readings, Shape.ENERGY)
    rows, _ = sort_records(records.filter(is_among(records["device_id"], ids)), seen.ranks)
    rows = rows[begins_group(rows.device, rows.start)]
    value, limit = rows.values["cumulative_kwh"], seen.program.thresholds.kw_limit(seen.feeds[source].device_type)
    is_doubted = ~good_readings(rows.device, rows.start, value, np.full(len(rows), limit))
    is_doubted |= is_broken(rows.device, rows.start, value)
    doubted = np.flatnonzero(is_doubted & (rows.start >= first - REACH) & (rows.start <= last + REACH))
    for beside in (np.clip(doubted + step, 0, len(rows) - 1) for step in (-1, 1, 2)):
        times += rows.start[beside[rows.device[beside] == rows.device[doubted]]].tolist()
    return Window(min(times), max(times) + 1)
