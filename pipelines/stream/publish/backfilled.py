"""Find what a backfill has changed for the sources that have a topic, so that subscribers can be told of it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from datetime import date

import pyarrow as pa

from quarterhour.pipelines.stream.publish.blocks import CheckedBlock, blocks_of
from quarterhour.schemas.arrays import concat_tables, is_among, to_numpy
from quarterhour.schemas.clock import Window
from quarterhour.store.dataset import LIVE_PREFIX, read_day
from quarterhour.store.disk import digest
from quarterhour.store.layout import Store, day_folder, files_in
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import Manifest

DIGEST_DECIMALS = 6  # sums are rounded, so that the order in which they were added does not change a digest


def digests_of_backfilled_days(store: Store, manifest: Manifest, sources: Collection[str]) -> dict[date, str]:
    """For each backfilled day of these sources, a digest that changes when their energy or the day's holds change."""
    digests = {}
    for day, folder in manifest.summary_folders(store).items():
        loads = DayTable.LOADS.read(folder) if DayTable.LOADS.exists(folder) else None
        if loads and "source" in loads.column_names and (own_loads := _rows_of_sources(loads, sources)):
            # The `mark` column changes when energy moves from one device to another.
            sums = [round(float(to_numpy(own_loads[name]).sum()), DIGEST_DECIMALS) for name in ("kwh", "hours", "mark")]
            digests[day] = digest(sums, manifest.days[day].holds)
    return digests


def is_written_by_stream(store: Store, day: date) -> bool:
    """True if a stored day was last written by the stream, and not by a backfill."""
    folders = (day_folder(dataset, day) for dataset in (store.intervals, store.held))
    return any(path.name.startswith(LIVE_PREFIX) for folder in folders for path in files_in(folder))


def read_stored_blocks(store: Store, day: date, zone: str, sources: Collection[str]) -> Iterator[CheckedBlock]:
    """Every block of a day, with the intervals that the store has for these sources."""
    passed = [_rows_of_sources(table, sources) for table in read_day(store.intervals, day)]
    held = [_rows_of_sources(table, sources) for table in read_day(store.held, day)]
    for block in blocks_of(day, zone):
        yield CheckedBlock(block.start, _intervals_in(passed, block), _intervals_in(held, block))


def _rows_of_sources(table: pa.Table, sources: Collection[str]) -> pa.Table:
    return table.filter(is_among(table["source"].cast(pa.string()), pa.array(list(sources), pa.string())))


def _intervals_in(tables: Sequence[pa.Table], block: Window) -> pa.Table | None:
    parts = []
    for table in tables:
        start = to_numpy(table["interval_start"].cast(pa.int64()))
        parts.append(table.filter((start >= block.start) & (start < block.end)))
    return concat_tables(parts) if parts else None
