"""The profile of each device's day, from all of its intervals. Profiles of parts of a day merge into the day's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.spans import Quarters
from quarterhour.schemas.arrays import (
    Array,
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
# How each measure combines. The other columns describe the device.
MEASURES: dict[str, np.ufunc] = {
    **dict.fromkeys(["intervals", "running_intervals", "kwh", "changes", "fingerprint", *_FLAG_COUNTS], np.add),
    **dict.fromkeys(["min_kw", "min_indoor_f"], np.fmin),
    **dict.fromkeys(["max_kw", "max_indoor_f", "max_outdoor_f", "peak_load"], np.fmax),
}
# One bit for each quarter hour of the day. A slot has `changed` if its load differs from the slot before.
SLOT_SETS = ("observed_slots", "beyond_slots", "running_slots", "heating_slots", "changed_slots")
# A value for each hour of the day. `load` is the share of the time spent running; without a rating, it is kW.
HOURLY = {"hourly_load": np.float32, "hourly_indoor_f": np.float16, "hourly_outdoor_f": np.float16}
MOST_HOURS = MOST_SLOTS // SLOTS_PER_HOUR
LARGEST_LOAD = 1e12  # kW. Larger values are cut to this, so that no sum or square of loads overflows
EXTREME_F = 1000  # likewise for temperatures, which are kept in 16 bits
LOAD_STEPS = 1e5  # in a kW, or in a full share. Loads that round to the same step are equal
_SLOT_KEYS = np.random.default_rng(0).integers(1 << 62, size=MOST_SLOTS).astype(np.uint64) * np.uint64(2) + np.uint64(1)


def profile_devices(devices: pa.Table, quarters: Quarters, day_start: int) -> pa.Table:
    """One row for each device with an interval. All of the quarters lie in the day that begins at `day_start`."""
    begins = begins_group(quarters.device)
    starts = np.flatnonzero(begins)
    kw, flags_present = np.round(quarters.kw, 9), int(np.bitwise_or.reduce(quarters.flags))
    load, has_run = _loads(quarters, kw, flags_present)
    counted = {"running_intervals": has_run} | {
        name: quarters.flags & np.uint32(flag) > 0 for name, flag in _FLAG_COUNTS.items() if flags_present & flag
    }
    measured = {
        "kwh": quarters.kwh,
        "min_kw": kw,
        "max_kw": kw,
        "min_indoor_f": quarters.indoor_temp_f,
        "max_indoor_f": quarters.indoor_temp_f,
        "max_outdoor_f": quarters.outdoor_temp_f,
        "peak_load": np.abs(load),
    }
    columns = {"intervals": np.diff(starts, append=len(quarters))}
    for name in ("running_intervals", *_FLAG_COUNTS):
        columns[name] = (
            np.add.reduceat(counted[name], starts, dtype=np.int64)
            if name in counted
            else np.zeros(len(starts), np.int64)
        )
    for name, values in measured.items():
        reduced = np.full(len(starts), np.nan) if values is None else MEASURES[name].reduceat(values, starts)
        columns[name] = reduced.astype(np.float64)

    slot = (quarters.start - day_start) // QUARTER
    cell = group_numbers(begins) * MOST_SLOTS + slot
    steps = (np.fmax(load, -LARGEST_LOAD) * LOAD_STEPS + 0.5).astype(np.int64).view(np.uint64)  # fmax replaces NaN
    has_changed = ~begins
    has_changed[1:] &= steps[1:] != steps[:-1]
    columns["changes"] = np.add.reduceat(has_changed, starts, dtype=np.int64)
    columns["fingerprint"] = np.add.reduceat(steps * _SLOT_KEYS.take(slot), starts)  # only equal series share one
    is_heating = quarters.heats if quarters.heating_kwh is None else 2 * quarters.heating_kwh > quarters.kwh
    marks = (np.True_, quarters.is_beyond, has_run, is_heating, has_changed)
    for name, is_marked in zip(SLOT_SETS, marks, strict=True):
        columns[name] = _slot_set(is_marked, cell, len(starts))
    columns |= _hourly(load, quarters, cell // SLOTS_PER_HOUR, len(starts))
    described = devices.take(quarters.device[starts])
    return pa.table({name: described[name] for name in described.column_names} | columns)


def _loads(quarters: Quarters, kw: Array, flags_present: int) -> tuple[Array, Array]:
    """Each interval's load, and whether the device ran in it.

    An impossible value, such as a runtime of -1 for "unknown", gives no load (NaN). Energy that is too high is kept,
    since it shows which wrong unit was used.
    """
    is_runtime = quarters.runtime_minutes is not None
    load = kw if quarters.runtime_minutes is None else quarters.runtime_minutes / (QUARTER / MINUTE * quarters.coverage)
    has_run = kw != 0
    if flags_present & Flag.HEATING_NOT_COUNTED:
        has_run |= quarters.flags & np.uint32(Flag.HEATING_NOT_COUNTED) > 0
    if flags_present & Flag.OUT_OF_RANGE:
        is_impossible = quarters.flags & np.uint32(Flag.OUT_OF_RANGE) > 0
        has_run &= ~(is_impossible & (kw < 0))
        load = np.where(is_impossible & (is_runtime | (kw < 0)), np.nan, load)
    return np.clip(load, -LARGEST_LOAD, LARGEST_LOAD), has_run


def _slot_set(is_marked: Array | np.bool_ | None, cell: Array, devices: int) -> pa.Array:
    """A column of `SLOT_SETS`. `cell` is each interval's position in a matrix of devices by slots."""
    matrix = np.zeros((devices, MOST_SLOTS), bool)
    if is_marked is not None and is_marked.any():
        matrix.reshape(-1)[cell] = is_marked
    return _pack(np.packbits(matrix, axis=1))


def _hourly(load: Array, quarters: Quarters, hour: Array, devices: int) -> dict[str, pa.Array]:
    """The columns of `HOURLY`. `hour` is each interval's position in a matrix of devices by hours."""
    size = devices * MOST_HOURS
    with np.errstate(invalid="ignore", over="ignore"):
        hourly = [np.bincount(hour, load, size) / np.bincount(hour, minlength=size)]
        for degrees in (quarters.indoor_temp_f, quarters.outdoor_temp_f):
            hourly.append(np.full(size, np.nan, np.float32))
            if degrees is not None:
                hourly[-1][hour] = degrees  # the last of each hour
                hourly[-1].clip(-EXTREME_F, EXTREME_F, out=hourly[-1])
    return {
        name: _pack(values.astype(kind).reshape(-1, MOST_HOURS))
        for (name, kind), values in zip(HOURLY.items(), hourly, strict=True)
    }


def merge_profiles(parts: Sequence[pa.Table]) -> pa.Table:
    """One row for each source and device. Of parts that share one, the last describes it."""
    profile = concat_tables(parts)
    profile = profile.take(pc.sort_indices(profile, [("source", "ascending"), ("device_id", "ascending")]))
    begins = begins_group(distinct_values(profile["source"])[1], distinct_values(profile["device_id"])[1])
    if begins.all():
        return profile
    starts = np.flatnonzero(begins)
    merged = profile.take(np.append(starts[1:], profile.num_rows) - 1)
    columns = {name: merged[name] for name in merged.column_names}
    columns |= {name: combine.reduceat(to_numpy(profile[name]), starts) for name, combine in MEASURES.items()}
    columns |= {name: _pack(np.bitwise_or.reduceat(_packed(profile[name]), starts)) for name in SLOT_SETS}
    columns |= {name: _pack(np.fmax.reduceat(hourly_matrix(profile, name), starts)) for name in HOURLY}
    return pa.table(columns)


def with_changes_between_hours(profile: pa.Table) -> pa.Table:
    """Mend a profile that was merged from parts of one hour each, which cannot see a change at an hour's start.

    If the load is steady within two hours and differs between them, it must have changed between them.
    """
    has_changed = slot_matrix(profile["changed_slots"]).reshape(-1, MOST_HOURS, SLOTS_PER_HOUR)
    is_steady = ~(has_changed[:, :, 1] | has_changed[:, :, 2] | has_changed[:, :, 3])
    loads = hourly_matrix(profile, "hourly_load")
    is_unseen = is_steady[:, 1:] & is_steady[:, :-1] & (np.abs(np.diff(loads)) > 0) & ~has_changed[:, 1:, 0]
    has_changed[:, 1:, 0] |= is_unseen
    profile = replace_column(profile, "changes", to_numpy(profile["changes"]) + is_unseen.sum(axis=1))
    return replace_column(profile, "changed_slots", _pack(np.packbits(has_changed.reshape(-1, MOST_SLOTS), axis=1)))


def hourly_matrix(profile: pa.Table, name: str) -> Array:
    """A column of `HOURLY`, a row a device. Hours are counted from midnight, and not read off the clock."""
    return _packed(profile[name]).view(HOURLY[name])


def slot_matrix(column: pa.ChunkedArray) -> Array:
    """A column of `SLOT_SETS` as booleans, a row a device."""
    return np.unpackbits(_packed(column), axis=1, count=MOST_SLOTS).view(bool)


def _packed(column: pa.ChunkedArray) -> Array:
    array, width = as_one_array(column), column.type.byte_width
    data = np.frombuffer(array.buffers()[1] if len(array) else b"", np.uint8, len(array) * width, array.offset * width)
    return data.reshape(-1, width)


def _pack(matrix: Array) -> pa.Array:
    kind = pa.binary(matrix.shape[1] * matrix.itemsize)
    return pa.FixedSizeBinaryArray.from_buffers(kind, len(matrix), [None, pa.py_buffer(matrix.tobytes())])
