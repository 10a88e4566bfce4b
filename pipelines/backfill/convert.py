"""Workers' tasks: convert a partition, and gather a day's summaries."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pyarrow as pa

from quarterhour.conversion.carry import carrying
from quarterhour.conversion.convert import convert
from quarterhour.conversion.output import to_table
from quarterhour.expectations.history.fleet import LARGE_FLEET_DEVICES
from quarterhour.expectations.profiles.devices import profile_devices
from quarterhour.pipelines.backfill.workers.job import Job
from quarterhour.schemas.arrays import as_one_array, concat_tables
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.dataset import write_intervals
from quarterhour.store.disk import digest, replacing
from quarterhour.store.layout import Store
from quarterhour.store.state.days import DayTable, sum_loads
from quarterhour.store.state.staged import IdRange, load_records
from quarterhour.store.state.tables import read_table


@dataclass(frozen=True)
class Partition:
    """A range of devices on one day."""

    day: date
    number: int
    ids: IdRange
    batches: dict[str, list[tuple[str, int]]]  # by source: segments and batch numbers
    neighbours: dict[str, list[tuple[str, int]]]  # likewise, for the register readings of the days on either side

    @property
    def name(self) -> str:
        return f"{self.day}-{self.number}"


@dataclass(frozen=True)
class DayFolder:
    """A day in the making, in the store's work folder."""

    path: Path

    @classmethod
    def of(cls, store: Store, day: date | str) -> DayFolder:
        return cls(store.work / str(day))

    def carried(self, source: str) -> Path:
        return self.path / f"carried-{digest(source)}.arrow"

    def of_partition(self, number: int) -> Path:
        """Its part of the day's summaries."""
        return self.path / f"summaries-{number}"

    @property
    def ungated(self) -> Path:
        return self.path / "ungated"

    @property
    def passed(self) -> Path:
        """Only a day with holds has these two. Otherwise all of `ungated` passes."""
        return self.path / "passed"

    @property
    def held(self) -> Path:
        return self.path / "held"

    @property
    def summaries(self) -> Path:
        return self.path / "summaries"


def convert_partition(partition: Partition, job: Job) -> tuple[str, int]:
    assert job.context
    folder, zone = DayFolder.of(job.store, partition.day), job.program.timezone
    records = {}
    for source, batches in partition.batches.items():
        carried = [partition.ids.select(read_table(path))] if (path := folder.carried(source)).exists() else []
        beside = load_records(job.store.staged, partition.neighbours[source], job.context.ranks, partition.ids)
        carried += [carrying(table, Shape.ENERGY) for table in beside]
        if tables := [*carried, *load_records(job.store.staged, batches, job.context.ranks, partition.ids)]:
            records[source] = concat_tables(tables)
    window = day_window(partition.day, zone)
    sources = convert(records, window, job.context)
    del records

    summaries = {DayTable.DESCRIBED: [s.devices for s in sources], DayTable.ACCOUNTS: [s.accounts() for s in sources]}
    if sources := [source for source in sources if len(source.quarters)]:
        intervals = concat_tables([to_table(source.devices, source.quarters) for source in sources])
        write_intervals(intervals, folder.ungated / f"part-{partition.number:04}.parquet", folder.path)
        summaries[DayTable.DEVICES] = [profile_devices(s.devices, s.quarters, window.start) for s in sources]
        summaries[DayTable.LOADS] = [sum_loads(intervals, zone)]
    for kind, tables in summaries.items():
        if tables:
            kind.write(folder.of_partition(partition.number), concat_tables(tables), durable=False)
    job.finish(partition.name)
    return str(partition.day), partition.number


def collect_day(day_and_partitions: tuple[str, Iterable[int]], job: Job) -> None:
    day, numbers = day_and_partitions
    folder = DayFolder.of(job.store, day)
    folder.summaries.mkdir(exist_ok=True)
    for kind in DayTable:
        parts = [part for part in map(folder.of_partition, sorted(set(numbers))) if kind.exists(part)]
        if len(parts) == 1:
            with replacing(kind.path(folder.summaries), durable=False) as copy:
                shutil.copyfile(kind.path(parts[0]), copy)
        elif parts:
            table = pa.concat_tables([kind.read(part) for part in parts], promote_options="default")
            for number, field in enumerate(table.schema):  # a column at a time, or a large day would be held twice
                table = table.set_column(number, field, as_one_array(table.column(number)))
                if table.num_rows > LARGE_FLEET_DEVICES:
                    pa.default_memory_pool().release_unused()
            kind.write(folder.summaries, table, durable=False)
