"""One source's records as NumPy arrays, sorted by device and time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import Array, ArrowArray, as_dictionary_array, device_time_key, to_numpy
from quarterhour.schemas.records import LABEL_COLUMNS, value_columns, values_of


@dataclass(frozen=True)
class Rows:
    """Parallel arrays with an entry for each record. Indexing with a mask or with positions selects from them all."""

    device: Array  # a position in the source's table of devices, which is sorted by id
    start: Array  # milliseconds since 1970
    duration: Array  # milliseconds; 0 for a state change or a register reading
    flags: Array  # bits of `Flag`
    file: Array  # the id of the file, or of the batch of MQTT messages, that the record came from
    values: dict[str, Array]  # the value columns that the records have, in which NaN is a blank

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, selection: Array) -> Rows:
        return Rows(
            device=self.device[selection],
            start=self.start[selection],
            duration=self.duration[selection],
            flags=self.flags[selection],
            file=self.file[selection],
            values={name: column[selection] for name, column in self.values.items()},
        )

    def value(self, name: str) -> Array:
        """The value column of that name, or a column of blanks if the records lack it."""
        return self.values[name] if name in self.values else np.full(len(self), np.nan, np.float32)


def sort_records(records: pa.Table, ranks: Array) -> tuple[Rows, pa.Table]:
    """Sort records by device, start, rank of their file and place in the file. `ranks` gives each file id's rank.

    Also returns a table of the devices, sorted by id, with the manufacturer and the model that each device's records
    last stated. Those two columns are not among the rows' values.
    """
    device_ids, device = _number_devices(records)
    rows = Rows(
        device=device,
        start=to_numpy(records["start"]),
        duration=to_numpy(records["duration"]),
        flags=to_numpy(records["flags"]).astype(np.uint32),
        file=to_numpy(records["file"]),
        values={name: values_of(records, name) for name in value_columns(records)},
    )
    key = device_time_key(rows.device, rows.start)
    if not (key[1:] > key[:-1]).all():
        rank = ranks.take(rows.file)
        is_in_rank_order = (rank[1:] >= rank[:-1]).all()
        rows = rows[np.argsort(key, kind="stable") if is_in_rank_order else np.lexsort((rank, key))]

    stated = {f"stated_{name}": _last_stated(records, rows, name, len(device_ids)) for name in LABEL_COLUMNS}
    values = {name: column for name, column in rows.values.items() if name not in LABEL_COLUMNS}
    return replace(rows, values=values), pa.table({"device_id": device_ids, **stated})


def _number_devices(records: pa.Table) -> tuple[ArrowArray, Array]:
    """The sorted ids of the devices that have a record, and each record's position among those ids."""
    ids = as_dictionary_array(records["device_id"])
    code = to_numpy(ids.indices).astype(np.intp)
    has_record = np.zeros(len(ids.dictionary), bool)
    has_record[code] = True
    sorted_codes = to_numpy(pc.sort_indices(ids.dictionary))
    sorted_codes = sorted_codes[has_record[sorted_codes]]
    position_of_code = np.zeros(len(has_record), np.intp)  # NumPy would widen any other type of index on each use
    position_of_code[sorted_codes] = np.arange(len(sorted_codes))
    return ids.dictionary.take(sorted_codes), position_of_code.take(code)


def _last_stated(records: pa.Table, rows: Rows, label: str, device_count: int) -> ArrowArray:
    """For each device, the text of the column `label` in the device's last row that has any, or else null."""
    if label not in rows.values:
        return pa.nulls(device_count, pa.string())
    code = rows.values[label]
    is_stated = ~np.isnan(code)
    last_code = np.full(device_count, np.nan)
    last_code[rows.device[is_stated]] = code[is_stated]  # where an index repeats, NumPy keeps the last value
    return as_dictionary_array(records[label]).dictionary.take(pa.array(last_code, from_pandas=True).cast(pa.int32()))
