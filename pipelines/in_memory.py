"""Read and convert in memory, with no store and no Beam. `convert`, `check` and the transforms use this."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import pyarrow as pa

from quarterhour.connectors.inbox import find_files
from quarterhour.connectors.records.from_file import read_whole, unreadable_on_failure
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.conversion.carry import needed_for
from quarterhour.conversion.convert import Context, Converted, convert
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.staging.file_entries import Readers, describe_file, manufacturers_in
from quarterhour.pipelines.staging.inputs import Input, archived_inputs, companions_as_delivered, inbox_inputs, restored
from quarterhour.schemas.clock import DAY, EARLIEST_TIME, Window, day_of, day_window, to_date, to_day_number
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.archive.intake import is_archived
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.archive.objects import Objects
from quarterhour.store.state.manifest import FileEntry
from quarterhour.store.state.segments import extents_of


@dataclass(frozen=True)
class FileReading:
    entry: FileEntry
    records: list[pa.Table] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)


def read_file(entry: FileEntry, file: InputFile, settings: ReadSettings) -> FileReading:
    """`entry` names the file. The reading's own says what was in it, or why it cannot be read."""
    entry, connector = entry.model_copy(), connector_for(settings.source)
    try:
        with unreadable_on_failure():
            entry.companions = [str(other.path) for other in connector.companions(file)]
            tables, tally = read_whole(file, connector, settings, entry.id)
            entry.warnings = tally.warnings(settings.source)
    except UnreadableFile as error:
        entry.error = str(error)
        return FileReading(entry)
    tables = [table for table in tables if table.num_rows]
    extents = [extent for table in tables for extent in extents_of(table, settings.shape, settings.day_zone)]
    describe_file(entry, tally, extents, {name for table in tables for name in manufacturers_in(table)})
    return FileReading(entry, tables, tally.rejected)


def unstored_inputs(program: Program) -> list[Input]:
    """What a backfill would read, found without writing: the archive's deliveries, then the inbox's new files."""
    files = [(source, file) for source in program.sources for file in find_files(program, source)]
    if not program.archive:
        return inbox_inputs(files)
    ledger = Ledger(program.path(program.archive))
    new = [(source, file) for source, file in files if not is_archived(ledger, source, file)]
    return [*archived_inputs(program, ledger.current, {}), *inbox_inputs(new)]


def read_input(file_id: int, item: Input, program: Program, readers: Readers) -> FileReading:
    entry = item.entry(file_id)
    if program.archive and item.delivery:
        damage = map(Objects(program.path(program.archive)).damage, item.delivery.contents)
        entry.damage = next(filter(None, damage), "")
    elif program.archive:
        entry.arrival = sys.maxsize  # it has yet to arrive
    if entry.damage:
        return FileReading(entry)
    with restored([item], program) as (readable,):
        reading = read_file(entry, readable.file, readers.settings(entry.source, entry.label))
    reading.entry.companions = companions_as_delivered(item, program, reading.entry.companions)
    return reading


def convert_all(records: Mapping[str, pa.Table], context: Context, now: int) -> list[Converted]:
    """In as few windows as the enrollment's history allows."""
    changes = [day_window(day, context.program.timezone).start for day in context.roster.changes]
    first, end = EARLIEST_TIME - 8 * DAY, (now // DAY + 10) * DAY
    edges = [first, *(time for time in changes if first < time < end), end]
    return [source for start, stop in pairwise(edges) for source in _convert(records, Window(start, stop), context)]


def convert_by_day(
    records: Mapping[str, pa.Table], context: Context, files: Sequence[FileEntry]
) -> Iterator[tuple[date, Converted]]:
    """Each source's intervals on each day, as the backfill computes them."""
    feeds, zone = {name: Feed.of(context.program.source(name)) for name in records}, context.program.timezone
    days = {day for file in files if file.source in feeds for day in file.day_numbers}
    for name, feed in feeds.items():
        if feed.shape is not Shape.RUNTIME:
            days |= feed.days_reached(days, to_day_number(day_of(context.horizons[name], zone)))
    for day in map(to_date, sorted(days)):
        yield from ((day, one) for one in _convert(records, day_window(day, zone), context) if len(one.quarters))


def _convert(records: Mapping[str, pa.Table], window: Window, context: Context) -> list[Converted]:
    shapes = {name: Feed.of(context.program.source(name)).shape for name in records}
    return convert(
        {name: needed_for(table, window, shapes[name], context.program.timezone) for name, table in records.items()},
        window,
        context,
    )
