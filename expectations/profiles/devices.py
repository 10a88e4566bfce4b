"""A profile sums up one device's day in one row. The profiles of parts of a day can be merged into the day's profile.

Besides the columns that describe the device, a profile has three kinds of column:

- Totals, such as `kwh` and `max_kw`. See `_HOW_TOTALS_COMBINE`.
- Slot sets, with one bit for each quarter hour of the day. Read them with `slot_matrix`.
- Hourly values, packed into bytes. Read them with `hourly_matrix`.

A device's *load* is the share of the time that it ran, if it reports runtime. Otherwise its load is its kW.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.spans import Quarters
from quarterhour.schemas.arrays import (
    Array,
    ArrowArray,
    ArrowColumn,
    as_one_array,
    begins_group,
    concat_tables,
    distinct_values,
    group_numbers,
    replace_column,
    to_numpy,
)
from quarterhour.schemas.clock import MINUTE, MOST_SLOTS, QUARTER, SLOTS_PER_HOUR
from quarterhour.schemas.vocabulary import Flag

MOST_HOURS = MOST_SLOTS // SLOTS_PER_HOUR  # the hours of the day on which the clocks go back
KW_DECIMALS = 9  # kW is rounded to this, so that floating-point noise does not make two equal readings differ
LARGEST_LOAD = 1e12  # kW. Larger values are cut to this, so that no sum or square of loads overflows
EXTREME_F = 1000  # temperatures are cut to this, above and below zero, because they are kept in 16 bits
LOAD_STEPS = 1e5  # in one kW, or in a share of 1. Two loads that round to the same step count as equal

# Each of these columns counts the intervals that have any of its flags.
_FLAG_COUNTS = {
    "out_of_range_intervals": Flag.OUT_OF_RANGE,
    "conflicting_intervals": Flag.CONFLICTING,
    "colliding_intervals": Flag.ID_COLLISION,
    "above_nameplate_intervals": Flag.ABOVE_NAMEPLATE,
    "register_reset_intervals": Flag.REGISTER_RESET,
    "repeated_intervals": Flag.REPEATED,
    "no_ambient_intervals": Flag.NO_AMBIENT,
    "partial_intervals": Flag.PARTIAL,
    "coarse_intervals": Flag.COARSE,
    "station_temperature_intervals": Flag.STATION_TEMPERATURE,
    "uncertain_time_intervals": Flag.DST_AMBIGUOUS | Flag.DST_SHIFTED | Flag.AMBIGUOUS_ORDER | Flag.CONFLICTING,
}
# The operation that gives each total from a device's intervals, and likewise from the totals of parts of its day.
_HOW_TOTALS_COMBINE: dict[str, np.ufunc] = {
    **dict.fromkeys(["intervals", "running_intervals", "kwh", "changes", "fingerprint", *_FLAG_COUNTS], np.add),
    **dict.fromkeys(["min_kw", "min_indoor_f"], np.fmin),
    **dict.fromkeys(["max_kw", "max_indoor_f", "max_outdoor_f", "peak_load"], np.fmax),
}
SLOT_SET_COLUMNS = (
    "observed_slots",  # the device has an interval
    "beyond_slots",  # its room is beyond the setpoint
    "running_slots",
    "heating_slots",
    "changed_slots",  # its load differs from the load of its previous interval
)
HOURLY_COLUMNS = {"hourly_load": np.float32, "hourly_indoor_f": np.float16, "hourly_outdoor_f": np.float16}

# A fingerprint is the sum of a device's loads, each multiplied by a random odd number that belongs to its quarter hour.
# So two days share a fingerprint only if they are equal in every interval, and the fingerprints of parts add up.
_RANDOM_NUMBERS = np.random.default_rng(0).integers(1 << 62, size=MOST_SLOTS).astype(np.uint64)
_FINGERPRINT_WEIGHTS = _RANDOM_NUMBERS * np.uint64(2) + np.uint64(1)


def profile_devices(devices: pa.Table, quarters: Quarters, day_start: int) -> pa.Table:
    """Sum up one source's intervals on one day, with a row for each device that has any.

    Args:
        devices: describes the devices. `quarters.device` gives each interval's row in this table.
        quarters: the intervals, sorted by device and time. They all lie in one local day.
        day_start: that day's midnight, in milliseconds since 1970 UTC.
    """
    begins_device = begins_group(quarters.device)
    first_rows = np.flatnonzero(begins_device)  # of each device
    kw = np.round(quarters.kw, KW_DECIMALS)
    flags_present = int(np.bitwise_or.reduce(quarters.flags))  # most flags occur nowhere, and cost no work then
    load, has_run = _loads_and_running(quarters, kw, flags_present)

    slot = (quarters.start - day_start) // QUARTER
    load_steps = _round_to_steps(load)
    has_changed = ~begins_device
    has_changed[1:] &= load_steps[1:] != load_steps[:-1]
    is_heating = quarters.is_heating if quarters.heating_kwh is None else 2 * quarters.heating_kwh > quarters.kwh
    device_count = len(first_rows)
    cell = group_numbers(begins_device) * MOST_SLOTS + slot  # each interval's place in a matrix of (device, slot)

    described = devices.take(quarters.device[first_rows])
    columns: dict[str, Array | ArrowColumn] = {
        **{name: described[name] for name in described.column_names},
        **_count_intervals(quarters, has_run, flags_present, first_rows),
        **_sums_and_extremes(quarters, kw, load, first_rows),
        "changes": np.add.reduceat(has_changed, first_rows, dtype=np.int64),
        "fingerprint": np.add.reduceat(load_steps * _FINGERPRINT_WEIGHTS.take(slot), first_rows),
        "observed_slots": _slot_set(np.True_, cell, device_count),
        "beyond_slots": _slot_set(quarters.is_beyond_setpoint, cell, device_count),
        "running_slots": _slot_set(has_run, cell, device_count),
        "heating_slots": _slot_set(is_heating, cell, device_count),
        "changed_slots": _slot_set(has_changed, cell, device_count),
        **_hourly_columns(load, quarters, cell // SLOTS_PER_HOUR, device_count),
    }
    return pa.table(columns)


def _has_flag(quarters: Quarters, flag: Flag) -> Array:
    return quarters.flags & np.uint32(flag) > 0


def _loads_and_running(quarters: Quarters, kw: Array, flags_present: int) -> tuple[Array, Array]:
    """Each interval's load, and whether the device ran in that interval.

    An impossible value, such as a runtime of -1 for "unknown", gives no load (NaN). Energy that is too high is kept,
    since it shows which wrong unit was used.
    """
    if quarters.runtime_minutes is None:
        load = kw
    else:
        observed_minutes = QUARTER / MINUTE * quarters.coverage
        load = quarters.runtime_minutes / observed_minutes
    has_run = kw != 0
    if flags_present & Flag.HEATING_NOT_COUNTED:
        has_run |= _has_flag(quarters, Flag.HEATING_NOT_COUNTED)
    if flags_present & Flag.OUT_OF_RANGE:
        is_out_of_range = _has_flag(quarters, Flag.OUT_OF_RANGE)
        is_wrongly_negative = is_out_of_range & (kw < 0)
        has_run &= ~is_wrongly_negative
        has_no_load = is_wrongly_negative if quarters.runtime_minutes is None else is_out_of_range
        load = np.where(has_no_load, np.nan, load)
    return np.clip(load, -LARGEST_LOAD, LARGEST_LOAD), has_run


def _round_to_steps(load: Array) -> Array:
    """Each load as a whole number of steps. The numbers are unsigned, so that a fingerprint may overflow and wrap."""
    without_nan = np.fmax(load, -LARGEST_LOAD)
    steps: Array = (without_nan * LOAD_STEPS + 0.5).astype(np.int64).view(np.uint64)
    return steps


def _count_intervals(quarters: Quarters, has_run: Array, flags_present: int, first_rows: Array) -> dict[str, Array]:
    """For each device, how many intervals it has, in how many it ran, and how many have each kind of flag."""
    counts = {
        "intervals": np.diff(first_rows, append=len(quarters)),
        "running_intervals": np.add.reduceat(has_run, first_rows, dtype=np.int64),
    }
    for name, flags in _FLAG_COUNTS.items():
        if flags_present & flags:
            counts[name] = np.add.reduceat(_has_flag(quarters, flags), first_rows, dtype=np.int64)
        else:
            counts[name] = np.zeros(len(first_rows), np.int64)
    return counts


def _sums_and_extremes(quarters: Quarters, kw: Array, load: Array, first_rows: Array) -> dict[str, Array]:
    """For each device, its energy and its lowest and highest readings. A reading that the source lacks gives NaN."""
    readings = {
        "kwh": quarters.kwh,
        "min_kw": kw,
        "max_kw": kw,
        "min_indoor_f": quarters.indoor_temp_f,
        "max_indoor_f": quarters.indoor_temp_f,
        "max_outdoor_f": quarters.outdoor_temp_f,
        "peak_load": np.abs(load),
    }
    totals = {}
    for name, values in readings.items():
        if values is None:
            totals[name] = np.full(len(first_rows), np.nan)
        else:
            totals[name] = _HOW_TOTALS_COMBINE[name].reduceat(values, first_rows).astype(np.float64)
    return totals


def _slot_set(is_marked: Array | np.bool_ | None, cell: Array, device_count: int) -> ArrowArray:
    """Pack a boolean for each interval into a slot set. `cell` is each interval's place in (device, slot)."""
    matrix = np.zeros((device_count, MOST_SLOTS), bool)
    if is_marked is not None and is_marked.any():
        matrix.reshape(-1)[cell] = is_marked
    return _pack_rows(np.packbits(matrix, axis=1))


def _hourly_columns(load: Array, quarters: Quarters, cell: Array, device_count: int) -> dict[str, ArrowArray]:
    """Each hour's mean load and its last temperatures. `cell` is each interval's place in (device, hour)."""
    cell_count = device_count * MOST_HOURS
    with np.errstate(invalid="ignore", over="ignore"):  # an hour without intervals gives 0 / 0, which is NaN
        values_by_name = {
            "hourly_load": np.bincount(cell, load, cell_count) / np.bincount(cell, minlength=cell_count),
            "hourly_indoor_f": _last_temperature_by_hour(quarters.indoor_temp_f, cell, cell_count),
            "hourly_outdoor_f": _last_temperature_by_hour(quarters.outdoor_temp_f, cell, cell_count),
        }
    return {
        name: _pack_rows(values.astype(HOURLY_COLUMNS[name]).reshape(-1, MOST_HOURS))
        for name, values in values_by_name.items()
    }


def _last_temperature_by_hour(degrees_f: Array | None, cell: Array, cell_count: int) -> Array:
    by_hour = np.full(cell_count, np.nan, np.float32)
    if degrees_f is not None:
        by_hour[cell] = degrees_f  # of several intervals in one hour, the last is written last
        by_hour.clip(-EXTREME_F, EXTREME_F, out=by_hour)
    return by_hour


def merge_profiles(parts: Sequence[pa.Table]) -> pa.Table:
    """Merge the profiles of parts of one day into a row for each source and device, in that order.

    If several parts have the same device, its totals are combined, and the last of those parts describes the device.
    """
    profile = concat_tables(parts)
    profile = profile.take(pc.sort_indices(profile, [("source", "ascending"), ("device_id", "ascending")]))
    _, source_of_row = distinct_values(profile["source"])
    _, device_of_row = distinct_values(profile["device_id"])
    begins_device = begins_group(source_of_row, device_of_row)
    if begins_device.all():
        return profile
    first_rows = np.flatnonzero(begins_device)
    last_rows = np.append(first_rows[1:], profile.num_rows) - 1
    described = profile.take(last_rows)
    columns: dict[str, Array | ArrowColumn] = {name: described[name] for name in described.column_names}
    for name, operation in _HOW_TOTALS_COMBINE.items():
        columns[name] = operation.reduceat(to_numpy(profile[name]), first_rows)
    for name in SLOT_SET_COLUMNS:
        columns[name] = _pack_rows(np.bitwise_or.reduceat(_byte_matrix(profile[name]), first_rows))
    for name in HOURLY_COLUMNS:  # an hour is NaN in the parts that lack it, and `fmax` skips NaN
        columns[name] = _pack_rows(np.fmax.reduceat(hourly_matrix(profile, name), first_rows))
    return pa.table(columns)


def with_changes_between_hours(profile: pa.Table) -> pa.Table:
    """Add the changes of load that a profile has missed because it was merged from parts of one hour each.

    No such part can see a change at the start of its own hour. But if the load is steady within two consecutive hours,
    and their means differ, then the load must have changed at the start of the second.
    """
    has_changed = slot_matrix(profile["changed_slots"]).reshape(-1, MOST_HOURS, SLOTS_PER_HOUR)
    is_steady_hour = ~(has_changed[:, :, 1] | has_changed[:, :, 2] | has_changed[:, :, 3])
    differs_from_hour_before = np.abs(np.diff(hourly_matrix(profile, "hourly_load"))) > 0
    is_missed = is_steady_hour[:, 1:] & is_steady_hour[:, :-1] & differs_from_hour_before & ~has_changed[:, 1:, 0]
    has_changed[:, 1:, 0] |= is_missed
    changed_slots = _pack_rows(np.packbits(has_changed.reshape(-1, MOST_SLOTS), axis=1))
    profile = replace_column(profile, "changes", to_numpy(profile["changes"]) + is_missed.sum(axis=1))
    return replace_column(profile, "changed_slots", changed_slots)


def hourly_matrix(profile: pa.Table, name: str) -> Array:
    """One of the `HOURLY_COLUMNS` as (device, hour). Hours are counted from midnight, and not read off the clock."""
    return _byte_matrix(profile[name]).view(HOURLY_COLUMNS[name])


def slot_matrix(column: ArrowColumn) -> Array:
    """One of the `SLOT_SET_COLUMNS` as booleans: (device, quarter hour from midnight), with `MOST_SLOTS` columns."""
    return np.unpackbits(_byte_matrix(column), axis=1, count=MOST_SLOTS).view(bool)


def _byte_matrix(column: ArrowColumn) -> Array:
    """A column of fixed-size binary values as (row, byte), without copying."""
    array, width = as_one_array(column), column.type.byte_width
    if not len(array):
        return np.zeros((0, width), np.uint8)
    data = cast("bytes", array.buffers()[1])  # the stubs do not know that an Arrow buffer can be read like bytes
    return np.frombuffer(data, np.uint8, count=len(array) * width, offset=array.offset * width).reshape(-1, width)


def _pack_rows(matrix: Array) -> ArrowArray:
    """Each row of a matrix as one fixed-size binary value."""
    binary_type = pa.binary(matrix.shape[1] * matrix.itemsize)
    return pa.FixedSizeBinaryArray.from_buffers(binary_type, len(matrix), [None, pa.py_buffer(matrix.tobytes())])
