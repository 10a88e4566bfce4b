"""Read and write the published Parquet datasets, `intervals/` and `held/`.

A `dataset` argument is the path of one of these two. Each has a folder for every local day.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from quarterhour.connectors.inbox import signature
from quarterhour.schemas.arrays import ArrowColumn, as_dictionary_array, concat_tables, to_numpy
from quarterhour.schemas.intervals import BAND_COLUMNS, TEXT_COLUMNS
from quarterhour.store.disk import atomic_write, replace_folder
from quarterhour.store.layout import Store, day_folder, days_in, files_in

LIVE_PREFIX = "live-"  # begins the name of each file that the stream writes. The next backfill compacts those files
ROW_GROUP_ROWS = 1 << 20
_WRITE_BATCH_ROWS = 16_384
_KW_SAMPLE_ROWS = 20_000  # at most this many kW values are looked at to choose their encoding
_MOST_DISTINCT_SHARE_FOR_DICTIONARY = 0.6  # of the sampled kW values


def write_intervals(table: pa.Table, path: Path, scratch: Path | None = None) -> None:
    """Write intervals to one Parquet file atomically, by way of a temporary file in the folder `scratch`.

    The Arrow schema is not stored, so every reader sees dictionary-encoded text as ordinary strings.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    dictionary_columns = _columns_to_dictionary_encode(table)
    with atomic_write(path, scratch) as temporary:
        pq.write_table(
            table,
            temporary,
            row_group_size=ROW_GROUP_ROWS,
            use_dictionary=dictionary_columns,  # type: ignore[arg-type]  # the stub omits the list of columns
            store_schema=False,
            write_statistics=["interval_start"],
            write_batch_size=_WRITE_BATCH_ROWS,
        )


def _columns_to_dictionary_encode(table: pa.Table) -> list[str]:
    """Every column, except the kW and kWh columns if most kW values differ, as when they come from a temperature curve.

    A dictionary of such values is slower to write and larger than the plain values.
    """
    step = table.num_rows // _KW_SAMPLE_ROWS + 1
    sampled_kw = to_numpy(table["kw"])[::step]
    if len(np.unique(sampled_kw)) > _MOST_DISTINCT_SHARE_FOR_DICTIONARY * len(sampled_kw):
        return [name for name in table.column_names if not name.startswith("kw")]
    return table.column_names


def read_intervals(file: Path | pa.NativeFile, columns: Sequence[str] | None = None) -> pa.Table:
    """Read some `columns`, or all, of one Parquet file of intervals. Text columns come dictionary-encoded.

    A file of store format 1 has no `kw_low` and `kw_high`, so they are added as nulls.
    """
    metadata = pq.read_metadata(file)
    stored_columns = metadata.schema.names
    text_columns = [name for name in TEXT_COLUMNS if name in stored_columns]
    parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=text_columns, pre_buffer=False)
    table = parquet.read(None if columns is None else list(columns), use_threads=False)
    table = concat_tables([table.unify_dictionaries()])
    for name in BAND_COLUMNS:
        is_wanted = not columns or name in columns
        if is_wanted and name not in stored_columns:
            table = table.append_column(name, pa.nulls(table.num_rows, pa.float64()))
    return table


def read_day(dataset: Path, day: date, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """Yield a table for each of a day's files, all from one version of the day, even if it is republished meanwhile."""
    with _open_one_version(day_folder(dataset, day)) as files:
        yield from (read_intervals(file, columns) for file in files)


@contextmanager
def _open_one_version(folder: Path) -> Iterator[Sequence[pa.NativeFile]]:
    """Open all of a folder's Parquet files without a lock, and start again if the folder changed while doing so."""
    while True:
        with ExitStack() as stack:
            signature_before = signature(folder)
            try:
                files = [stack.enter_context(pa.OSFile(str(path), "r")) for path in files_in(folder)]
            except FileNotFoundError:
                continue
            if signature(folder) == signature_before:
                yield files
                return


def days_within(dataset: Path, first: date | None, last: date | None) -> list[date]:
    """The dataset's days from `first` to `last`, both included, in order. None leaves that end open."""
    return [day for day in days_in(dataset) if (first or date.min) <= day <= (last or date.max)]


def count_rows(folder: Path) -> int:
    """The number of rows in a folder's Parquet files, or 0 if the folder does not exist."""
    with _open_one_version(folder) as files:
        return sum(pq.read_metadata(file).num_rows for file in files)


def publish_day(store: Store, day: date, passed: Path | None, held: Path | None) -> None:
    """Replace a day by moving the folder `passed` into `intervals/` and the folder `held` into `held/`.

    None, or a folder without Parquet files, removes the day from that dataset. The old held rows go first and the new
    held rows come last, so no row is ever in both datasets. The caller holds the `writer` lock.
    """
    passed, held = (folder if folder and any(folder.glob("*.parquet")) else None for folder in (passed, held))
    replace_folder(day_folder(store.held, day), None, store.work)
    replace_folder(day_folder(store.intervals, day), passed, store.work)
    if held:
        replace_folder(day_folder(store.held, day), held, store.work)


def replace_day_file(store: Store, day: date, name: str, passed: pa.Table | None, held: pa.Table | None) -> None:
    """Replace only the file `name` of a day, in both datasets and in the same safe order as `publish_day`.

    None, or a table without rows, removes the file from that dataset.
    """
    for dataset, table in ((store.held, None), (store.intervals, passed), (store.held, held)):
        folder = day_folder(dataset, day)
        if table:
            write_intervals(table, folder / name, store.work)
        else:
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # the folder stays if it has other files
                folder.rmdir()


def sort_intervals(table: pa.Table) -> pa.Table:
    """The intervals sorted by device id, and then by time."""
    device_key: ArrowColumn = table["device_id"].combine_chunks()
    if pa.types.is_dictionary(device_key.type):  # sort by each id's alphabetical rank, without decoding the text
        device_ids = as_dictionary_array(device_key)
        device_key = pc.rank(device_ids.dictionary).take(device_ids.indices)
    keys = pa.table({"device": device_key, "time": table["interval_start"]})
    return table.take(pc.sort_indices(keys, [("device", "ascending"), ("time", "ascending")]))
