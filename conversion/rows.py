"""One source's records as NumPy arrays, sorted by device and time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import Array, as_one_array, device_time_key, to_numpy
from quarterhour.schemas.records import LABEL_COLUMNS, value_columns, values_of


@dataclass(frozen=True)
class Rows:
    device: Array  # a position among the sorted device ids
    start: Array
    duration: Array
    flags: Array
    file: Array
    values: dict[str, Array]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Array) -> Rows:
        columns = (self.device, self.start, self.duration, self.flags, self.file)
        device, start, duration, flags, file = (column[which] for column in columns)
        return Rows(device, start, duration, flags, file, {name: v[which] for name, v in self.values.items()})

    def value(self, name: str) -> Array:
        return self.values[name] if name in self.values else np.full(len(self), np.nan, np.float32)


def sort_records(records: pa.Table, ranks: Array) -> tuple[Rows, pa.Table]:
    """Rows by device, time, file and place in the file; and a table of the devices, with what the rows call them."""
    ids = as_one_array(records["device_id"])
    codes = to_numpy(ids.indices).astype(np.intp)
    is_present = np.zeros(len(ids.dictionary), bool)
    is_present[codes] = True
    by_id = to_numpy(pc.sort_indices(ids.dictionary))
    by_id = by_id[is_present[by_id]]
    position = np.zeros(len(is_present), np.intp)  # NumPy would widen any other index on each use
    position[by_id] = np.arange(len(by_id))

    start, duration, flags, file = (to_numpy(records[name]) for name in ("start", "duration", "flags", "file"))
    values = {name: values_of(records, name) for name in value_columns(records)}
    rows = Rows(position.take(codes), start, duration, flags.astype(np.uint32), file, values)
    key = device_time_key(rows.device, start)
    if not (key[1:] > key[:-1]).all():
        rank = ranks.take(file)
        is_in_file_order = (rank[1:] >= rank[:-1]).all()
        rows = rows[np.argsort(key, kind="stable") if is_in_file_order else np.lexsort((rank, key))]

    devices = {"device_id": ids.dictionary.take(by_id)}
    for name in LABEL_COLUMNS:
        latest = np.full(len(by_id), np.nan)
        if name in rows.values:
            is_stated = ~np.isnan(rows.values[name])
            latest[rows.device[is_stated]] = rows.values[name][is_stated]  # of repeated indices, the last is kept
        names = as_one_array(records[name]).dictionary if name in rows.values else pa.array([], pa.string())
        devices[f"stated_{name}"] = names.take(pa.array(latest, from_pandas=True).cast(pa.int32()))
    return replace(rows, values={n: v for n, v in rows.values.items() if n not in LABEL_COLUMNS}), pa.table(devices)
