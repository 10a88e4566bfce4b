"""The store's intervals, sorted by device and time, in bounded memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.schemas.arrays import Array, distinct, single, stack
from quarterhour.schemas.clock import MOST_SLOTS
from quarterhour.schemas.selection import Selection
from quarterhour.store.dataset import count_rows, read_day, sort_intervals
from quarterhour.store.layout import day_folder

ROWS_IN_MEMORY = 1_500_000


def sorted_intervals(dataset: Path, days: Sequence[date], selection: Selection) -> Iterator[pa.Table]:
    """The store is by day. What does not fit in memory is first dealt into temporary files by range of device."""
    tables = filter(None, (selection.apply(table) for day in days for table in read_day(dataset, day)))
    rows = sum(count_rows(day_folder(dataset, day)) for day in days)
    if selection.devices is not None:
        rows = min(rows, len(selection.devices) * len(days) * MOST_SLOTS)
    if rows <= ROWS_IN_MEMORY:
        if everything := list(tables):
            yield sort_intervals(stack(everything))
        return
    cuts = _cuts(dataset, days)
    with tempfile.TemporaryDirectory(prefix="quarterhour-") as folder:
        paths = [Path(folder, str(number)) for number in range(len(cuts) + 1)]
        for table in tables:
            ids, index = distinct(table["device_id"])
            share = np.searchsorted(cuts, np.array(ids.to_pylist(), object), side="right")[index]
            order = np.argsort(share, kind="stable")
            starts = np.searchsorted(share[order], np.arange(len(paths) + 1))
            for number in np.flatnonzero(np.diff(starts)).tolist():
                _append(paths[number], table.take(order[starts[number] : starts[number + 1]]))
        yield from (sort_intervals(stack(list(_read_all(path)))) for path in paths if path.exists())


def _cuts(dataset: Path, days: Sequence[date]) -> Array:
    rows: dict[str, int] = {}
    for table in (table for day in days for table in read_day(dataset, day, ["device_id"])):
        counts = pc.value_counts(single(table["device_id"]))
        for device_id, number in zip(
            counts.field("values").to_pylist(), counts.field("counts").to_pylist(), strict=True
        ):
            rows[device_id] = rows.get(device_id, 0) + number
    ids = np.array(sorted(rows), object)
    share = np.cumsum([rows[device_id] for device_id in ids]) // ROWS_IN_MEMORY
    cuts: Array = ids[1:][np.diff(share) > 0]
    return cuts


def _append(path: Path, table: pa.Table) -> None:
    with (
        path.open("ab") as file,
        pa.ipc.new_stream(file, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer,
    ):
        writer.write_table(table)


def _read_all(path: Path) -> Iterator[pa.Table]:
    with pa.OSFile(str(path)) as file:
        while file.tell() < file.size():
            yield pa.ipc.open_stream(file).read_all()
