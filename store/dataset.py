"""The published Parquet datasets, `intervals/` and `held/`."""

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
from quarterhour.schemas.arrays import concat_tables, to_numpy
from quarterhour.schemas.intervals import BAND_COLUMNS, TEXT_COLUMNS
from quarterhour.store.disk import replace_folder, replacing
from quarterhour.store.layout import Store, day_folder, days_in, files_in

LIVE_PREFIX = "live-"  # files that the stream wrote, and that the next backfill compacts
ROW_GROUP_ROWS = 1 << 20


def write_intervals(table: pa.Table, path: Path, scratch: Path | None = None) -> None:
    """Text is written from dictionaries, but described as plain text, so that any reader sees ordinary strings."""
    path.parent.mkdir(parents=True, exist_ok=True)
    sample = to_numpy(table["kw"])[:: table.num_rows // 20_000 + 1]
    is_varied = len(np.unique(sample)) > 0.6 * len(sample)  # as with a curve. A dictionary is then slower and larger
    with replacing(path, scratch) as temporary:
        pq.write_table(
            table,
            temporary,
            ROW_GROUP_ROWS,
            use_dictionary=[name for name in table.column_names if not (is_varied and name.startswith("kw"))],
            store_schema=False,
            write_statistics=["interval_start"],
            write_batch_size=16_384,
        )


def read_intervals(file: Path | pa.NativeFile, columns: Sequence[str] | None = None) -> pa.Table:
    """One file, of any format, with text as dictionaries."""
    metadata = pq.read_metadata(file)
    text = [name for name in TEXT_COLUMNS if name in metadata.schema.names]
    parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=text, pre_buffer=False)
    table = concat_tables([parquet.read(columns, use_threads=False).unify_dictionaries()])
    for name in BAND_COLUMNS:
        if name not in metadata.schema.names and name in (columns or BAND_COLUMNS):
            table = table.append_column(name, pa.nulls(table.num_rows, pa.float64()))
    return table


def read_day(dataset: Path, day: date, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """A day's files as they stood at one moment, even if the day is published again meanwhile."""
    with _opened(day_folder(dataset, day)) as files:
        yield from (read_intervals(file, columns) for file in files)


@contextmanager
def _opened(folder: Path) -> Iterator[list[pa.NativeFile]]:
    while True:
        with ExitStack() as opened:
            version = signature(folder)
            try:
                files = [opened.enter_context(pa.OSFile(str(path))) for path in files_in(folder)]
            except FileNotFoundError:
                continue
            if version == signature(folder):
                yield files
                return


def days_within(dataset: Path, first: date | None, last: date | None) -> list[date]:
    return [day for day in days_in(dataset) if (first or day) <= day <= (last or day)]


def count_rows(folder: Path) -> int:
    with _opened(folder) as files:
        return sum(pq.read_metadata(file).num_rows for file in files)


def publish_day(store: Store, day: date, passed: Path | None, held: Path | None) -> None:
    """Replace a day with a folder of passed and a folder of held intervals. No row is ever in both datasets."""
    passed, held = (folder if folder and any(folder.glob("*.parquet")) else None for folder in (passed, held))
    replace_folder(day_folder(store.held, day), None, store.work)
    replace_folder(day_folder(store.intervals, day), passed, store.work)
    if held:
        replace_folder(day_folder(store.held, day), held, store.work)


def replace_part(store: Store, day: date, name: str, passed: pa.Table | None, held: pa.Table | None) -> None:
    """As `publish_day`, for one of a day's files."""
    for dataset, table in ((store.held, None), (store.intervals, passed), (store.held, held)):
        folder = day_folder(dataset, day)
        if table:
            write_intervals(table, folder / name, store.work)
        else:
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # unless it has other files
                folder.rmdir()


def sort_intervals(table: pa.Table) -> pa.Table:
    """By device and time."""
    ids = table["device_id"].combine_chunks()
    device = pc.rank(ids.dictionary).take(ids.indices) if pa.types.is_dictionary(ids.type) else ids
    keys = pa.table({"device": device, "time": table["interval_start"]})
    return table.take(pc.sort_indices(keys, [("device", "ascending"), ("time", "ascending")]))
