"""Two tasks of the workers: convert one partition, and join the summaries of a day's partitions."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import pyarrow as pa

from quarterhour.conversion.carry_over.records import carry_over_records
from quarterhour.conversion.convert import ConversionContext
from quarterhour.expectations.history.fleet import LARGE_FLEET_DEVICES
from quarterhour.pipelines.backfill.workers.day_folder import DayFolder
from quarterhour.pipelines.backfill.workers.job import Job
from quarterhour.pipelines.convert_day import convert_day
from quarterhour.schemas.arrays import as_one_array, concat_tables
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.dataset import write_intervals
from quarterhour.store.disk import atomic_write
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable, sum_loads
from quarterhour.store.state.staged import DeviceIdRange, load_records
from quarterhour.store.state.tables import read_table

BatchAddresses: TypeAlias = list[tuple[str, int]]  # each is a segment's name and the number of a batch in it


@dataclass(frozen=True)
class Partition:
    """A range of devices on one day, with the places where its records are staged."""

    day: date
    number: int
    ids: DeviceIdRange
    batches: dict[str, BatchAddresses]  # by source name, for the day's own records
    neighbours: dict[str, BatchAddresses]  # by source name, for the register readings of the days on either side

    @property
    def name(self) -> str:
        return f"{self.day}-{self.number}"


def convert_partition(partition: Partition, job: Job) -> tuple[str, int]:
    """Write a partition's intervals and summaries to its day's work folder. Returns its day and its number."""
    assert job.context, "a job that converts has a context"
    folder = DayFolder.of(job.store, partition.day)
    converted = convert_day(partition.day, _load_records(partition, job.store, job.context), job.context)

    summaries: dict[DayTable, pa.Table] = {}
    if converted.sources:
        summaries[DayTable.DEVICE_DETAILS] = concat_tables([source.devices for source in converted.sources])
        summaries[DayTable.ACCOUNTS] = concat_tables([source.accounts() for source in converted.sources])
    if converted.has_intervals:
        intervals = converted.intervals()
        write_intervals(intervals, folder.unchecked / f"part-{partition.number:04}.parquet", folder.path)
        summaries[DayTable.DEVICE_PROFILES] = converted.profile()
        summaries[DayTable.LOADS] = sum_loads(intervals, job.program.timezone).combine_chunks()
    for kind, table in summaries.items():
        kind.write(folder.partition_summaries(partition.number), table, durable=False)
    job.mark_finished(partition.name)
    return str(partition.day), partition.number


def join_summaries(day_and_numbers: tuple[str, Iterable[int]], job: Job) -> str:
    """Join each summary table of a day's partitions into one table for the day. Returns the day."""
    day, partition_numbers = day_and_numbers
    folder = DayFolder.of(job.store, day)
    folder.summaries.mkdir(exist_ok=True)
    partition_folders = [folder.partition_summaries(number) for number in sorted(set(partition_numbers))]
    for kind in DayTable:
        parts = [part for part in partition_folders if kind.exists(part)]
        if len(parts) == 1:
            with atomic_write(kind.path(folder.summaries), durable=False) as copy:
                shutil.copyfile(kind.path(parts[0]), copy)
        elif parts:
            table = pa.concat_tables([kind.read(part) for part in parts], promote_options="default")
            # The chunks are joined a column at a time, so that a large day is never in memory twice.
            for position, field in enumerate(table.schema):
                table = table.set_column(position, field, as_one_array(table.column(position)))
                if table.num_rows > LARGE_FLEET_DEVICES:
                    pa.default_memory_pool().release_unused()
            kind.write(folder.summaries, table, durable=False)
    return day


def _load_records(partition: Partition, store: Store, context: ConversionContext) -> dict[str, pa.Table]:
    """By source name, the partition's records of the day, after those that carry into the day."""
    records = {}
    for source, batches in partition.batches.items():
        carried_file = DayFolder.of(store, partition.day).carried(source)
        tables = [partition.ids.select(read_table(carried_file))] if carried_file.exists() else []
        neighbouring = load_records(store.staged, partition.neighbours[source], context.ranks, partition.ids)
        tables += [carry_over_records(table, Shape.ENERGY) for table in neighbouring]
        tables += load_records(store.staged, batches, context.ranks, partition.ids)
        if tables:
            records[source] = concat_tables(tables)
    return records
