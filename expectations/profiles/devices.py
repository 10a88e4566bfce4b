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
    "repeated_intervals": Flag.REPEATED,
    "no_ambient_intervals": Flag.NO_AMBIENT,
    "partial_intervals": Flag.PARTIAL,
    "coarse_intervals": Flag.COARSE,
    "uncertain_time_intervals": Flag.DST_AMBIGUOUS | Flag.DST_SHIFTED | Flag.AMBIGUOUS_ORDER | Flag.CONFLICTING,
}
# How each measure combines. The other columns describe the device.
MEASURES: dict[str, np.ufunc] = {
    **dict.fromkeys(["intervals", "running_intervals", "kwh", *_FLAG_COUNTS], np.add),
    **dict.fromkeys(["min_kw", "min_indoor_f"], np.fmin),
    **dict.fromkeys(["max_kw", "max_indoor_f", "max_outdoor_f"], np.fmax),
}
# One bit for each quarter hour of the day.
SLOT_SETS = ("observed_slots", "beyond_slots")
_SLOT_BYTES = -(-MOST_SLOTS // 8)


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

    cell = group_numbers(begins) * MOST_SLOTS + (quarters.start - day_start) // QUARTER
    beyond = cell[:0] if quarters.is_beyond is None else cell[quarters.is_beyond]
    for name, cells in zip(SLOT_SETS, (cell, beyond), strict=True):
        matrix = np.zeros((len(starts), MOST_SLOTS), bool)
        matrix.reshape(-1)[cells] = True
        columns[name] = _pack(np.packbits(matrix, axis=1))
    described = devices.take(quarters.device[starts])
    return pa.table({name: described[name] for name in described.column_names} | columns)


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
    return pa.table(columns)


def slot_matrix(column: pa.ChunkedArray) -> Array:
    """A column of `SLOT_SETS` as booleans, a row a device."""
    return np.unpackbits(_packed(column), axis=1, count=MOST_SLOTS).view(bool)


def _packed(column: pa.ChunkedArray) -> Array:
    array = single(column)
    if not len(array):
        return np.zeros((0, _SLOT_BYTES), np.uint8)
    data = np.frombuffer(array.buffers()[1], np.uint8, len(array) * _SLOT_BYTES, array.offset * _SLOT_BYTES)
    return data.reshape(-1, _SLOT_BYTES)


def _pack(packed: Array) -> pa.Array:
    return pa.FixedSizeBinaryArray.from_buffers(
        pa.binary(_SLOT_BYTES), len(packed), [None, pa.py_buffer(packed.tobytes())]
    )
