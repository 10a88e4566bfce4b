"""Find what a backfill has changed for the sources that the stream follows, so that subscribers hear of it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from datetime import date

import pyarrow as pa

from quarterhour.pipelines.stream.publish.dirty import block_starts
from quarterhour.schemas.arrays import concat_tables, is_among, to_numpy
from quarterhour.schemas.clock import day_window
from quarterhour.store.dataset import LIVE_PREFIX, read_day
from quarterhour.store.disk import digest
from quarterhour.store.layout import Store, day_folder, files_in
from quarterhour.store.state.days import DayTable
from quarterhour.store.state.manifest import Manifest


def day_marks(store: Store, manifest: Manifest, sources: Collection[str]) -> dict[date, str]:
    """For each backfilled day, a digest that moves with these sources' energy, and with what is held."""
    marks = {}
    for day, folder in manifest.folders(store).items():
        loads = DayTable.LOADS.read(folder) if DayTable.LOADS.exists(folder) else None
        if loads and "source" in loads.column_names and (own := _of(loads, sources)):
            sums = [round(float(to_numpy(own[name]).sum()), 6) for name in ("kwh", "hours", "mark")]
            marks[day] = digest(sums, manifest.days[day].holds)
    return marks


def is_live(store: Store, day: date) -> bool:
    """Whether the stream was the last to write a day."""
    folders = (day_folder(dataset, day) for dataset in (store.intervals, store.held))
    return any(path.name.startswith(LIVE_PREFIX) for folder in folders for path in files_in(folder))


def stored_blocks(
    store: Store, day: date, zone: str, sources: Collection[str]
) -> Iterator[tuple[int, pa.Table | None, pa.Table | None]]:
    """Each block's start, with its passed and its held intervals."""
    window = day_window(day, zone)
    starts = sorted(block_starts(window, zone))
    datasets = [[_of(table, sources) for table in read_day(dataset, day)] for dataset in (store.intervals, store.held)]
    for start, end in zip(starts, [*starts[1:], window.end], strict=True):
        passed, held = (
            concat_tables([_between(table, start, end) for table in tables]) if tables else None for tables in datasets
        )
        yield start, passed, held


def _of(table: pa.Table, sources: Collection[str]) -> pa.Table:
    return table.filter(is_among(table["source"].cast(pa.string()), pa.array(list(sources), pa.string())))


def _between(table: pa.Table, start: int, end: int) -> pa.Table:
    times = to_numpy(table["interval_start"].cast(pa.int64()))
    return table.filter((times >= start) & (times < end))
