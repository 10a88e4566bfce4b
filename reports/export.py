"""Read a store's intervals for export, in bounded memory: sorted by device and time, or added up into totals."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.reference.rows import Warn
from quarterhour.schemas.arrays import Array, as_one_array, concat_tables, distinct_values, to_list, to_numpy
from quarterhour.schemas.clock import HOUR, MOST_SLOTS, QUARTER, Window, day_window
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.intervals import INTERVALS, TEXT_COLUMNS
from quarterhour.schemas.selection import Selection
from quarterhour.schemas.vocabulary import DeviceType
from quarterhour.store.dataset import count_rows, read_day, sort_intervals
from quarterhour.store.layout import day_folder

MOST_ROWS_IN_MEMORY = 1_500_000
_DECIMALS_OF_TOTALS = 9  # this rounds away the error of adding floats


def read_sorted_intervals(dataset: Path, days: Sequence[date], selection: Selection) -> Iterator[pa.Table]:
    """Yield the selected intervals of some days, as tables that together are sorted by device and time.

    `dataset` is the store's folder of passed or of held intervals. The store is split by day, so rows that do not fit
    in memory are first written to temporary files, one for each range of device ids. Each file is then sorted alone.
    """
    tables = (table for day in days for table in _read_selected(dataset, day, selection))
    most_rows = sum(count_rows(day_folder(dataset, day)) for day in days)
    if selection.devices is not None:
        most_rows = min(most_rows, len(selection.devices) * len(days) * MOST_SLOTS)
    if most_rows > MOST_ROWS_IN_MEMORY:
        yield from _sort_through_files(tables, _device_range_boundaries(dataset, days))
    elif all_tables := list(tables):
        yield sort_intervals(concat_tables(all_tables))


def add_up_intervals(
    dataset: Path, days: Sequence[date], selection: Selection, by: str | None, every: str | None, warn: Warn
) -> pa.Table:
    """Add up the selected intervals of some days, for each period and each value of the text column `by`.

    `every` is "hour", "day" for the local day, or None for each quarter hour. A row has its period's `interval_start`,
    the counts of `devices` and `intervals`, the `kwh`, and `kw`: the sum over the devices, averaged over the period.
    """
    is_known_column = by is None or (by in TEXT_COLUMNS and by != "held_by")
    if not is_known_column or every not in (None, "hour", "day"):
        raise QuarterhourError(
            f"there are no totals by {by!r} for every {every!r}", "Name a text column, and hour or day."
        )
    day_totals, device_types = [], set()
    for day in days:
        if tables := list(_read_selected(dataset, day, selection)):
            intervals = concat_tables(tables)
            device_types.update(distinct_values(intervals["device_type"])[0].to_pylist())
            day_totals.append(_add_up_day(intervals, day_window(day, selection.zone), by, every))
    has_meters_and_devices = DeviceType.METER in device_types and len(device_types) > 1
    if has_meters_and_devices and by not in ("device_type", "device_id"):
        warn("there are both meters and devices, and a total of the two can count a kWh twice. Try --by device_type")
    return pa.concat_tables([_totals_schema(by).empty_table(), *day_totals])


def _read_selected(dataset: Path, day: date, selection: Selection) -> Iterator[pa.Table]:
    """Yield the selected intervals of one day, and no empty table."""
    for table in read_day(dataset, day):
        if (selected := selection.apply(table)).num_rows:
            yield selected


def _device_range_boundaries(dataset: Path, days: Sequence[date]) -> Array:
    """Cut the sorted device ids into ranges that fit in memory. Returns the first id of each range but the first."""
    rows_by_id = Counter[str]()
    for day in days:
        for table in read_day(dataset, day, ["device_id"]):
            counts = pc.value_counts(as_one_array(table["device_id"]))
            rows_by_id.update(dict(zip(to_list(counts.field("values")), to_list(counts.field("counts")), strict=True)))
    ids = np.array(sorted(rows_by_id), object)
    range_of_id = np.cumsum([rows_by_id[device_id] for device_id in ids]) // MOST_ROWS_IN_MEMORY
    boundaries: Array = ids[1:][np.diff(range_of_id) > 0]
    return boundaries


def _sort_through_files(tables: Iterable[pa.Table], boundaries: Array) -> Iterator[pa.Table]:
    with tempfile.TemporaryDirectory(prefix="quarterhour-") as folder:
        paths = [Path(folder, str(range_number)) for range_number in range(len(boundaries) + 1)]
        for table in tables:
            for range_number, rows in _split_by_device_range(table, boundaries):
                _append_table(paths[range_number], rows)
        for path in paths:
            if path.exists():
                yield sort_intervals(concat_tables(list(_read_appended_tables(path))))


def _split_by_device_range(table: pa.Table, boundaries: Array) -> Iterator[tuple[int, pa.Table]]:
    """Yield the number of each range of device ids that the table has rows in, with those rows."""
    ids, id_of_row = distinct_values(table["device_id"])
    range_of_row = np.searchsorted(boundaries, np.array(ids.to_pylist(), object), side="right")[id_of_row]
    order = np.argsort(range_of_row, kind="stable")
    range_count = len(boundaries) + 1
    starts = np.searchsorted(range_of_row[order], np.arange(range_count + 1))
    for range_number in np.flatnonzero(np.diff(starts)).tolist():
        yield range_number, table.take(order[starts[range_number] : starts[range_number + 1]])


def _append_table(path: Path, table: pa.Table) -> None:
    """Add a table to the end of a file as an Arrow stream of its own, so that no file has to stay open."""
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with path.open("ab") as file, pa.ipc.new_stream(file, table.schema, options=options) as writer:
        writer.write_table(table)


def _read_appended_tables(path: Path) -> Iterator[pa.Table]:
    with pa.OSFile(str(path), "r") as file:
        while file.tell() < file.size():
            yield pa.ipc.open_stream(file).read_all()


def _add_up_day(intervals: pa.Table, day: Window, by: str | None, every: str | None) -> pa.Table:
    period_ms = {"hour": HOUR, "day": day.end - day.start, None: QUARTER}[every]
    starts = to_numpy(intervals["interval_start"].cast(pa.int64()))
    split_columns = [by] if by else []
    keys = ["interval_start", *split_columns]
    rows = pa.table(
        {
            "interval_start": starts - (starts - day.start) % period_ms,
            "device": distinct_values(intervals["device_id"])[1],
            **{name: intervals[name].cast(INTERVALS.field(name).type) for name in ("kw", "kwh", *split_columns)},
        }
    )
    sums = rows.group_by(keys).aggregate(
        [("device", "count_distinct"), ("device", "count"), ("kw", "sum"), ("kwh", "sum")]
    )
    sums = sums.sort_by([(key, "ascending") for key in keys])
    columns = {
        **{key: sums[key] for key in keys},
        "devices": sums["device_count_distinct"],
        "intervals": sums["device_count"],
        "kw": np.round(to_numpy(sums["kw_sum"]) * QUARTER / period_ms, _DECIMALS_OF_TOTALS),
        "kwh": np.round(to_numpy(sums["kwh_sum"]), _DECIMALS_OF_TOTALS),
    }
    return pa.table(columns).cast(_totals_schema(by))


def _totals_schema(by: str | None) -> pa.Schema:
    keys = [INTERVALS.field(name) for name in ("interval_start", by) if name]
    counts = [pa.field(name, pa.int64()) for name in ("devices", "intervals")]
    return pa.schema([*keys, *counts, INTERVALS.field("kw"), INTERVALS.field("kwh")])
