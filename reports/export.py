"""The store's intervals, sorted by device and time, in bounded memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.reference.rows import Warn
from quarterhour.schemas.arrays import Array, as_one_array, concat_tables, distinct_values, to_numpy
from quarterhour.schemas.clock import HOUR, MOST_SLOTS, QUARTER, day_window
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import INTERVALS, TEXT_COLUMNS
from quarterhour.schemas.selection import Selection
from quarterhour.schemas.vocabulary import DeviceType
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
            yield sort_intervals(concat_tables(everything))
        return
    cuts = _cuts(dataset, days)
    with tempfile.TemporaryDirectory(prefix="quarterhour-") as folder:
        paths = [Path(folder, str(number)) for number in range(len(cuts) + 1)]
        for table in tables:
            ids, index = distinct_values(table["device_id"])
            share = np.searchsorted(cuts, np.array(ids.to_pylist(), object), side="right")[index]
            order = np.argsort(share, kind="stable")
            starts = np.searchsorted(share[order], np.arange(len(paths) + 1))
            for number in np.flatnonzero(np.diff(starts)).tolist():
                _append(paths[number], table.take(order[starts[number] : starts[number + 1]]))
        yield from (sort_intervals(concat_tables(list(_read_all(path)))) for path in paths if path.exists())


def _cuts(dataset: Path, days: Sequence[date]) -> Array:
    rows: dict[str, int] = {}
    for table in (table for day in days for table in read_day(dataset, day, ["device_id"])):
        counts = pc.value_counts(as_one_array(table["device_id"]))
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


def totals(
    dataset: Path, days: Sequence[date], selection: Selection, by: str | None, every: str | None, warn: Warn
) -> pa.Table:
    """For each quarter hour, hour or local day. `kw` is the sum over the devices, averaged over the period."""
    if by not in (None, *TEXT_COLUMNS) or by == "held_by" or every not in (None, "hour", "day"):
        raise QuarterhourError(
            f"there are no totals by {by!r} for every {every!r}", "Name a text column, and hour or day."
        )
    keys, tables, kinds = ["interval_start", *filter(None, [by])], [], set()
    fields = [
        *map(INTERVALS.field, keys),
        ("devices", pa.int64()),
        ("intervals", pa.int64()),
        *map(INTERVALS.field, ("kw", "kwh")),
    ]
    for day in days:
        if not (parts := list(filter(None, map(selection.apply, read_day(dataset, day))))):
            continue
        rows, window = concat_tables(parts), day_window(day, selection.zone)
        length = {"hour": HOUR, "day": window.end - window.start, None: QUARTER}[every]
        times = to_numpy(rows["interval_start"].cast(pa.int64()))
        kinds.update(distinct_values(rows["device_type"])[0].to_pylist())
        columns = {
            "interval_start": times - (times - window.start) % length,
            "device": distinct_values(rows["device_id"])[1],
        }
        columns |= {name: rows[name].cast(INTERVALS.field(name).type) for name in ("kw", "kwh", *keys[1:])}
        measures = [("device", "count_distinct"), ("device", "count"), ("kw", "sum"), ("kwh", "sum")]
        sums = pa.table(columns).group_by(keys).aggregate(measures).sort_by([(key, "ascending") for key in keys])
        amounts = np.round([to_numpy(sums["kw_sum"]) * QUARTER / length, to_numpy(sums["kwh_sum"])], 9)
        counts = [sums[name] for name in (*keys, "device_count_distinct", "device_count")]
        tables.append(pa.table([*counts, *amounts], names=pa.schema(fields).names).cast(pa.schema(fields)))
    if DeviceType.METER in kinds and len(kinds) > 1 and by not in ("device_type", "device_id"):
        warn("there are both meters and devices, and a total of the two can count a kWh twice. Try --by device_type")
    return pa.concat_tables([pa.schema(fields).empty_table(), *tables])
