"""Read and convert in memory, with no store and no Beam. `convert`, `check` and the transforms use this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import pyarrow as pa

from quarterhour.connectors.records.from_file import read_whole, unreadable_on_failure
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.conversion.carry import needed_for
from quarterhour.conversion.convert import Context, Converted, convert
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.ratings import Roster
from quarterhour.pipelines.staging.file_entries import describe_file, manufacturers_in
from quarterhour.schemas.clock import DAY, EARLIEST, Window, day_of, day_window, to_date, to_day_number
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program import Program
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.state.manifest import FileEntry, Manifest
from quarterhour.store.state.segments import extents_of
from quarterhour.store.state.staged import file_ranks


@dataclass(frozen=True)
class FileReading:
    entry: FileEntry
    records: list[pa.Table] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)


def read_file(entry: FileEntry, file: InputFile, settings: ReadSettings, zone: str) -> FileReading:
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
    extents = [extent for table in tables for extent in extents_of(table, zone)]
    describe_file(entry, tally, extents, {name for table in tables for name in manufacturers_in(table)})
    return FileReading(entry, tables, tally.rejected)


def context_of(program: Program, reference: Reference, files: Sequence[FileEntry]) -> Context:
    manifest = Manifest(files=list(files))
    ranks = file_ranks(files, max((file.id for file in files), default=0) + 1)
    return Context(program, Roster(program, reference, manifest.spellings), ranks, manifest.horizons({}))


def convert_all(records: Mapping[str, pa.Table], context: Context, now: int) -> list[Converted]:
    return convert(records, Window(EARLIEST - 8 * DAY, (now // DAY + 10) * DAY), context)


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
        window = day_window(day, zone)
        needed = {name: needed_for(table, window, feeds[name].shape) for name, table in records.items()}
        yield from ((day, source) for source in convert(needed, window, context) if len(source.quarters))
