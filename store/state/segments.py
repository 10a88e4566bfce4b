"""Write and read segments: the Arrow files in which records are staged between reading and converting.

A segment is sorted by local day and device id, and cut into batches. Each batch has one day and one range of ids, and
an index in the file's metadata lists them, so that a worker reads only the batches that it converts.

State changes and register readings also affect other days. So each day's edges, which are each device's last values
and a register's first reading, are stored a second time, in small batches that other days can read cheaply.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.conversion.carry_over.outages import HourlyActivity, hash_ids
from quarterhour.conversion.carry_over.records import carry_over_records, day_edges
from quarterhour.schemas.arrays import Array, as_dictionary_array, begins_group, concat_tables, repeat_rows, to_numpy
from quarterhour.schemas.clock import DAY, QUARTER, day_numbers
from quarterhour.schemas.records import RECORD_KEYS, device_codes
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.disk import atomic_write
from quarterhour.store.state.manifest import Segment
from quarterhour.store.state.tables import WRITE_OPTIONS

BATCH_ROWS = 32_768  # the most records in one batch, except in a batch of edges
_READ_OPTIONS = pa.ipc.IpcReadOptions(use_threads=False)


@dataclass(frozen=True)
class SegmentBatch:
    """One entry of a segment's index. The index stores these fields by position, so their order cannot change."""

    number: int  # the batch's position in the segment
    day: int  # the day number of its records
    is_edges: bool  # True if the batch repeats the day's records that affect other days
    first_id: str  # the lowest device id in the batch
    last_id: str  # the highest device id in the batch
    sample_id: str  # the device id of an arbitrary row, for cutting a day into partitions of equal weight
    weight: int  # roughly how many rows will be in memory when the batch is converted


@dataclass(frozen=True)
class FileExtent:
    """The time that one input file's records cover in one segment."""

    file: int  # the file's id
    days: list[int]  # the numbers of the days on which it has records
    latest: int  # when its last record ends, in milliseconds since 1970 UTC
    activity: HourlyActivity  # which devices reported in each hour. It is empty unless the records are state changes


@dataclass(frozen=True)
class _BatchToWrite:
    day: int
    is_edges: bool
    rows: pa.RecordBatch


def write_segment(
    path: Path, tables: Sequence[pa.Table], source: str, shape: Shape, zone: str
) -> tuple[Segment, list[FileExtent]]:
    """Stage records in a new segment. A device's records keep their order, and a row is put in each day it touches.

    Args:
        path: The file to write.
        tables: The records, of which there is at least one. They may come from several files.
        source: The name of the source that the records belong to.
        shape: The shape of the records.
        zone: The program's time zone, in which days begin and end.

    Returns:
        The segment's entry for the manifest, and the extent of each file in the segment.
    """
    records, day = _sort_by_day_and_device(concat_tables(tables), zone)
    batches = _cut_into_batches(records, day, BATCH_ROWS, is_edges=False)
    carried = carry_over_records(records, shape)
    if carried.num_rows:
        edges = day_edges(carried, _start_days(carried, zone), shape)
        batches += _cut_into_batches(edges, _start_days(edges, zone), edges.num_rows, is_edges=True)

    index = [astuple(_index_entry(number, batch, path.name)) for number, batch in enumerate(batches)]
    schema = records.schema.with_metadata({"batches": json.dumps(index)})
    with atomic_write(path) as temporary, pa.ipc.new_file(str(temporary), schema, options=WRITE_OPTIONS) as writer:
        for batch in batches:
            writer.write_batch(batch.rows)

    extents = _file_extents(records, day, shape)
    segment = Segment(
        name=path.name,
        source=source,
        files=[extent.file for extent in extents],
        spans=_spans_by_day(records, day),
        carries=carried.num_rows > 0,
    )
    return segment, extents


def extents_of(records: pa.Table, shape: Shape, zone: str) -> list[FileExtent]:
    """The extents that `write_segment` would return for these records. Nothing is written."""
    sorted_keys, day = _sort_by_day_and_device(records.select(RECORD_KEYS.names), zone)
    return _file_extents(sorted_keys, day, shape)


def read_index(path: Path) -> list[SegmentBatch]:
    """List a segment's batches, without reading any records."""
    with pa.OSFile(str(path), "r") as file:
        return [SegmentBatch(*fields) for fields in json.loads(pa.ipc.open_file(file).schema.metadata[b"batches"])]


def read_batches(path: Path, numbers: Sequence[int]) -> pa.Table:
    """Read the batches with these numbers from a segment, as one table."""
    with pa.OSFile(str(path), "r") as file:
        reader = pa.ipc.open_file(file, options=_READ_OPTIONS)
        return pa.Table.from_batches([reader.get_batch(number) for number in numbers]).replace_schema_metadata()


def records_of_file(path: Path, file_id: int, zone: str) -> Iterator[pa.Table]:
    """Yield the records that one input file has in the segment at `path`, without the copies that staging made."""
    for batch in read_index(path):
        if not batch.is_edges:
            records = read_batches(path, [batch.number])
            starts_on_this_day = _start_days(records, zone) == batch.day
            yield records.filter(starts_on_this_day & (to_numpy(records["file"]) == file_id))


def _start_days(records: pa.Table, zone: str) -> Array:
    return day_numbers(to_numpy(records["start"]), zone)


def _exclusive_ends(records: pa.Table) -> Array:
    """The time just after each record. A record without a duration counts as one millisecond long."""
    ends: Array = to_numpy(records["start"]) + np.maximum(to_numpy(records["duration"]), 1)
    return ends


def _sort_by_day_and_device(records: pa.Table, zone: str) -> tuple[pa.Table, Array]:
    """The records in a stable order of day and device id, and the day number of each.

    A record that crosses midnight is repeated for each day that it touches.
    """
    day = _start_days(records, zone)
    further_days = day_numbers(_exclusive_ends(records) - 1, zone) - day
    if (further_days > 0).any():
        row, copy_number = repeat_rows(np.maximum(further_days, 0) + 1)
        records, day = records.take(row), day[row] + copy_number
    device_ids = as_dictionary_array(records["device_id"]).dictionary
    alphabetical_rank = to_numpy(pc.rank(device_ids)).astype(np.int64) - 1
    sort_key = (day - day.min()) * len(device_ids) + alphabetical_rank.take(device_codes(records))
    if (sort_key[1:] >= sort_key[:-1]).all():
        return records, day
    if sort_key.max() <= np.iinfo(np.uint16).max:
        sort_key = sort_key.astype(np.uint16)  # NumPy sorts short keys faster
    order = np.argsort(sort_key, kind="stable")
    return records.take(order), day[order]


def _spans_by_day(records: pa.Table, day: Array) -> dict[int, tuple[int, int]]:
    """For each day of sorted records, the earliest start and the latest end."""
    first_row_of_day = np.flatnonzero(begins_group(day))
    starts = np.minimum.reduceat(to_numpy(records["start"]), first_row_of_day).tolist()
    ends = np.maximum.reduceat(_exclusive_ends(records), first_row_of_day).tolist()
    return dict(zip(day[first_row_of_day].tolist(), zip(starts, ends, strict=True), strict=True))


def _file_extents(records: pa.Table, day: Array, shape: Shape) -> list[FileExtent]:
    """The extent of each file in sorted records, in the order of the files' ids.

    The work is done on runs, which are consecutive rows of one file and one day, as there are far fewer runs than rows.
    """
    file_of_row = to_numpy(records["file"])
    end = to_numpy(records["start"]) + to_numpy(records["duration"])
    first_row_of_day = np.flatnonzero(begins_group(day))
    days = day[first_row_of_day]

    begins_run = begins_group(file_of_row)
    begins_run[first_row_of_day] = True
    first_row_of_run = np.flatnonzero(begins_run)
    file_ids, file_of_run = np.unique(file_of_row[first_row_of_run], return_inverse=True)
    day_of_run = np.searchsorted(first_row_of_day, first_row_of_run, side="right") - 1

    latest_end = np.zeros(len(file_ids), np.int64)
    np.maximum.at(latest_end, file_of_run, np.maximum.reduceat(end, first_row_of_run))
    has_records = np.zeros((len(file_ids), len(days)), bool)  # by file and day
    has_records[file_of_run, day_of_run] = True

    activities = [HourlyActivity()] * len(file_ids)
    if shape is Shape.STATE_CHANGE:
        device_hash = hash_ids(records)
        by_file = np.argsort(file_of_row, kind="stable")
        rows_of_each_file = np.split(by_file, np.searchsorted(file_of_row[by_file], file_ids[1:]))
        activities = [HourlyActivity.of(device_hash[rows], end[rows]) for rows in rows_of_each_file]
    return [
        FileExtent(int(file_id), days[has_records[position]].tolist(), int(latest_end[position]), activities[position])
        for position, file_id in enumerate(file_ids)
    ]


def _cut_into_batches(records: pa.Table, day: Array, most_rows: int, is_edges: bool) -> list[_BatchToWrite]:
    """Cut sorted records wherever the day changes, and after every `most_rows` of one day."""
    first_row_of_day = np.flatnonzero(begins_group(day)).tolist()
    end_row_of_day = [*first_row_of_day[1:], len(day)]
    all_rows = records.combine_chunks().to_batches()[0]
    return [
        _BatchToWrite(int(day[first]), is_edges, all_rows.slice(offset, min(most_rows, end - offset)))
        for first, end in zip(first_row_of_day, end_row_of_day, strict=True)
        for offset in range(first, end, most_rows)
    ]


def _index_entry(number: int, batch: _BatchToWrite, segment_name: str) -> SegmentBatch:
    device_ids, duration = as_dictionary_array(batch.rows["device_id"]), to_numpy(batch.rows["duration"])
    if duration.all():
        interval_count = int(duration.sum(dtype=np.int64)) // QUARTER
    else:  # one state change or register reading can give a device intervals for the whole day
        device_count = int(begins_group(to_numpy(device_ids.indices)).sum())
        interval_count = device_count * (DAY // QUARTER)
    sampled_row = zlib.crc32(f"{segment_name} {number}".encode()) % len(device_ids)
    return SegmentBatch(
        number=number,
        day=batch.day,
        is_edges=batch.is_edges,
        first_id=device_ids[0].as_py(),
        last_id=device_ids[len(device_ids) - 1].as_py(),
        sample_id=device_ids[sampled_row].as_py(),
        weight=max(len(device_ids), interval_count),
    )
