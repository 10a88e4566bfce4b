"""Staged records: Arrow files whose batches each hold one local day and one range of device ids."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.carry import carrying, day_edges
from quarterhour.conversion.outages import HourlyActivity, hash_ids
from quarterhour.schemas.arrays import Array, as_one_array, begins_group, concat_tables, repeat_rows, to_numpy
from quarterhour.schemas.clock import DAY, QUARTER, day_numbers
from quarterhour.schemas.records import RECORD_KEYS, device_codes
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.disk import replacing
from quarterhour.store.state.manifest import Segment

BATCH_ROWS = 32_768
_WRITING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_READING = pa.ipc.IpcReadOptions(use_threads=False)


@dataclass(frozen=True)
class Batch:
    number: int
    day: int
    is_edges: bool  # the day's records that reach into other days, over again
    first_id: str
    last_id: str
    sample_id: str  # one picked at random, for cutting a day into partitions of equal weight
    weight: int  # roughly how many rows converting it will hold in memory


@dataclass(frozen=True)
class Extent:
    """The time that one file's records take up in a segment."""

    file: int
    days: list[int]
    latest: int
    activity: HourlyActivity  # of state changes only


def write_segment(
    path: Path, tables: Sequence[pa.Table], source: str, shape: Shape, zone: str
) -> tuple[Segment, list[Extent]]:
    """Stage some records. A device's records keep their order, and a row that crosses midnight goes to both days."""
    records, day = _by_day_and_device(concat_tables(tables), zone)
    start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
    day_starts = np.flatnonzero(begins_group(day))
    first_start = np.minimum.reduceat(start, day_starts).tolist()
    last_end = np.maximum.reduceat(start + np.maximum(duration, 1), day_starts).tolist()

    parts = _slices(records, day, BATCH_ROWS, is_edges=False)
    if (carried := carrying(records, shape)).num_rows:
        edges = day_edges(carried, day_numbers(to_numpy(carried["start"]), zone), shape)
        parts += _slices(edges, day_numbers(to_numpy(edges["start"]), zone), edges.num_rows, is_edges=True)
    index = [astuple(_describe(number, *part, path.name)) for number, part in enumerate(parts)]
    schema = records.schema.with_metadata({"batches": json.dumps(index)})
    with replacing(path) as temporary, pa.ipc.new_file(str(temporary), schema, options=_WRITING) as writer:
        for _, _, rows in parts:
            writer.write_batch(rows)
    extents = _extents(records, day, shape)
    spans = dict(zip(day[day_starts].tolist(), zip(first_start, last_end, strict=True), strict=True))
    files = [extent.file for extent in extents]
    return Segment(name=path.name, source=source, files=files, spans=spans, carries=carried.num_rows > 0), extents


def extents_of(records: pa.Table, shape: Shape, zone: str) -> list[Extent]:
    """What staging these records would say of their files."""
    return _extents(*_by_day_and_device(records.select(RECORD_KEYS.names), zone), shape)


def read_index(path: Path) -> list[Batch]:
    with pa.OSFile(str(path)) as file:
        return [Batch(*fields) for fields in json.loads(pa.ipc.open_file(file).schema.metadata[b"batches"])]


def read_batches(path: Path, numbers: Sequence[int]) -> pa.Table:
    with pa.OSFile(str(path)) as file:
        reader = pa.ipc.open_file(file, options=_READING)
        return pa.Table.from_batches([reader.get_batch(number) for number in numbers]).replace_schema_metadata()


def records_of_file(path: Path, file_id: int, zone: str) -> Iterator[pa.Table]:
    """Each of them once, though a row that crosses midnight is staged twice."""
    for batch in read_index(path):
        if not batch.is_edges:
            records = read_batches(path, [batch.number])
            is_own = day_numbers(to_numpy(records["start"]), zone) == batch.day
            yield records.filter(is_own & (to_numpy(records["file"]) == file_id))


def _by_day_and_device(records: pa.Table, zone: str) -> tuple[pa.Table, Array]:
    start, duration = to_numpy(records["start"]), to_numpy(records["duration"])
    day = day_numbers(start, zone)
    further_days = day_numbers(start + np.maximum(duration, 1) - 1, zone) - day
    if (further_days > 0).any():
        row, nth = repeat_rows(np.maximum(further_days, 0) + 1)
        records, day = records.take(row), day[row] + nth
    ids = as_one_array(records["device_id"]).dictionary
    id_rank = to_numpy(pc.rank(ids)).astype(np.int64) - 1
    key = (day - day.min()) * len(ids) + id_rank.take(device_codes(records))
    if (key[1:] >= key[:-1]).all():
        return records, day
    order = np.argsort(key.astype(np.uint16) if key.max() < 1 << 16 else key, kind="stable")  # short keys sort faster
    return records.take(order), day[order]


def _extents(records: pa.Table, day: Array, shape: Shape) -> list[Extent]:
    file, end = to_numpy(records["file"]), to_numpy(records["start"]) + to_numpy(records["duration"])
    day_starts = np.flatnonzero(begins_group(day))
    days = day[day_starts]
    begins = begins_group(file)
    begins[day_starts] = True
    starts = np.flatnonzero(begins)
    files, place = np.unique(file[starts], return_inverse=True)
    latest, is_present = np.zeros(len(files), np.int64), np.zeros((len(files), len(days)), bool)
    np.maximum.at(latest, place, np.maximum.reduceat(end, starts))
    is_present[place, np.searchsorted(day_starts, starts, side="right") - 1] = True
    activity = [HourlyActivity()] * len(files)
    if shape is Shape.STATE_CHANGE:
        device, order = hash_ids(records), np.argsort(file, kind="stable")
        activity = [
            HourlyActivity.of(device[rows], end[rows])
            for rows in np.split(order, np.searchsorted(file[order], files[1:]))
        ]
    return [
        Extent(int(one), days[present].tolist(), int(time), who)
        for one, present, time, who in zip(files, is_present, latest, activity, strict=True)
    ]


def _slices(records: pa.Table, day: Array, most: int, is_edges: bool) -> list[tuple[int, bool, pa.RecordBatch]]:
    starts = np.flatnonzero(begins_group(day)).tolist()
    whole = records.combine_chunks().to_batches()[0]
    return [
        (int(day[first]), is_edges, whole.slice(offset, min(most, end - offset)))
        for first, end in zip(starts, [*starts[1:], len(day)], strict=True)
        for offset in range(first, end, most)
    ]


def _describe(number: int, day: int, is_edges: bool, rows: pa.RecordBatch, seed: str) -> Batch:
    ids, duration = rows["device_id"], to_numpy(rows["duration"])
    if duration.all():
        intervals = int(duration.sum(dtype=np.int64)) // QUARTER
    else:  # one state or reading can last all day
        intervals = int(begins_group(to_numpy(ids.indices)).sum()) * (DAY // QUARTER)
    sample = zlib.crc32(f"{seed} {number}".encode()) % len(ids)
    first, last, sampled = (ids[position].as_py() for position in (0, len(ids) - 1, sample))
    return Batch(number, day, is_edges, first, last, sampled, max(len(ids), intervals))
