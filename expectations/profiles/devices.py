"""The profile of each device's day, from all of its intervals. Profiles of parts of a day merge into the day's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.spans import Quarters
from quarterhour.schemas.arrays import Array, begins_group, distinct, group_numbers, single, stack, to_numpy
from quarterhour.schemas.clock import MOST_SLOTS, QUARTER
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
    "uncertain_time_intervals": Flag.DST_AMBIGUOUS | Flag.DST_SHIFTED | Flag.AMBIGUOUS_ORDER | Flag.CONFLICTING,
}
# How each measure combines. The other columns describe the device.
MEASURES: dict[str, np.ufunc] = {
    **dict.fromkeys(["intervals", "running_intervals", "kwh", "changes", "fingerprint", *_FLAG_COUNTS], np.add),
    **dict.fromkeys(["min_kw", "min_indoor_f"], np.fmin),
    **dict.fromkeys(["max_kw", "max_indoor_f", "max_outdoor_f"], np.fmax),
}
# One bit for each quarter hour of the day.
SLOT_SETS = ("observed_slots", "beyond_slots", "running_slots")
# A value for each hour of the day. `load` is the share of the time spent running; without a rating, it is kW.
HOURLY = {"hourly_load": np.float32, "hourly_indoor_f": np.float16, "hourly_outdoor_f": np.float16}
MOST_HOURS = MOST_SLOTS // 4
_SLOT_KEYS = np.random.default_rng(0).integers(1 << 62, size=MOST_SLOTS).astype(np.uint64) * np.uint64(2) + np.uint64(1)


def profile_devices(devices: pa.Table, quarters: Quarters, day_start: int) -> pa.Table:
    """One row for each device with an interval. All of the quarters lie in the day that begins at `day_start`."""
    begins = begins_group(quarters.device)
    starts = np.flatnonzero(begins)
    kw, flags_present = np.round(quarters.kw, 9), int(np.bitwise_or.reduce(quarters.flags))
    has_run = (kw != 0) | (quarters.flags & np.uint32(Flag.HEATING_NOT_COUNTED) > 0)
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
    beyond = cell[:0] if quarters.is_beyond is None else cell[quarters.is_beyond]
    for name, cells in zip(SLOT_SETS, (cell, beyond, cell[has_run]), strict=True):
        matrix = np.zeros((len(starts), MOST_SLOTS), bool)
        matrix.reshape(-1)[cells] = True
        columns[name] = _pack(np.packbits(matrix, axis=1))
    load = kw if quarters.runtime_minutes is None else quarters.runtime_minutes / (15 * quarters.coverage)
    columns |= _series(load, begins, starts, slot)
    hour, size = cell >> 2, len(starts) * MOST_HOURS
    with np.errstate(invalid="ignore"):
        hourly = [np.bincount(hour, load, size) / np.bincount(hour, minlength=size)]
    for degrees in (quarters.indoor_temp_f, quarters.outdoor_temp_f):
        hourly.append(np.full(size, np.nan, np.float32))
        if degrees is not None:
            hourly[-1][hour] = degrees  # the last of each hour
    for (name, kind), values in zip(HOURLY.items(), hourly, strict=True):
        columns[name] = _pack(values.astype(kind).reshape(-1, MOST_HOURS))
    described = devices.take(quarters.device[starts])
    return pa.table({name: described[name] for name in described.column_names} | columns)


def _series(load: Array, begins: Array, starts: Array, slot: Array) -> dict[str, Array]:
    """How often each device's load moves, and a sum that only an equal series shares."""
    steps = (load * 1e5 + 0.5).astype(np.int64).view(np.uint64)
    moves = ~begins
    moves[1:] &= steps[1:] != steps[:-1]
    steps *= _SLOT_KEYS.take(slot)
    return {"changes": np.add.reduceat(moves, starts, dtype=np.int64), "fingerprint": np.add.reduceat(steps, starts)}


def merge_profiles(parts: Sequence[pa.Table]) -> pa.Table:
    """One row for each source and device. Of parts that share one, the last describes it."""
    profile = stack(parts)
    profile = profile.take(pc.sort_indices(profile, [("source", "ascending"), ("device_id", "ascending")]))
    begins = begins_group(distinct(profile["source"])[1], distinct(profile["device_id"])[1])
    if begins.all():
        return profile
    starts = np.flatnonzero(begins)
    merged = profile.take(np.append(starts[1:], profile.num_rows) - 1)
    columns = {name: merged[name] for name in merged.column_names}
    columns |= {name: combine.reduceat(to_numpy(profile[name]), starts) for name, combine in MEASURES.items()}
    columns |= {name: _pack(np.bitwise_or.reduceat(_packed(profile[name]), starts)) for name in SLOT_SETS}
    columns |= {name: _pack(np.fmax.reduceat(hourly_matrix(profile, name), starts)) for name in HOURLY}
    return pa.table(columns)


def hourly_matrix(profile: pa.Table, name: str) -> Array:
    """A column of `HOURLY`, a row a device. Hours are counted from midnight, and not read off the clock."""
    return _packed(profile[name]).view(HOURLY[name])


def slot_matrix(column: pa.ChunkedArray) -> Array:
    """A column of `SLOT_SETS` as booleans, a row a device."""
    return np.unpackbits(_packed(column), axis=1, count=MOST_SLOTS).view(bool)


def _packed(column: pa.ChunkedArray) -> Array:
    array, width = single(column), column.type.byte_width
    data = np.frombuffer(array.buffers()[1] if len(array) else b"", np.uint8, len(array) * width, array.offset * width)
    return data.reshape(-1, width)


def _pack(matrix: Array) -> pa.Array:
    kind = pa.binary(matrix.shape[1] * matrix.itemsize)
    return pa.FixedSizeBinaryArray.from_buffers(kind, len(matrix), [None, pa.py_buffer(matrix.tobytes())])
