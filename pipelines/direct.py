"""Read and convert some files in this process, with no store and no Beam: the path of `convert` and `check`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.reading import read_whole, unreadable_on_failure
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.conversion.convert import Context, Converted, convert
from quarterhour.conversion.ratings import Roster
from quarterhour.pipelines.file_entries import describe_file, manufacturers_in, read_settings
from quarterhour.schemas.arrays import stack
from quarterhour.schemas.clock import DAY, EARLIEST, Window, day_of, to_day_number
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program import Program, Source
from quarterhour.store.manifest import FileEntry, Manifest
from quarterhour.store.segments import Extent
from quarterhour.store.staged import file_ranks


@dataclass(frozen=True)
class Conversion:
    sources: list[Converted]
    roster: Roster
    files: list[FileEntry]
    rejected: dict[str, list[Rejection]]  # by file


def convert_files(
    program: Program, reference: Reference, inputs: Sequence[tuple[Source, InputFile]], now: int
) -> Conversion:
    manifest, rejected = Manifest(), {}
    records: dict[str, list[pa.Table]] = defaultdict(list)
    for number, (source, file) in enumerate(inputs):
        entry = FileEntry(id=number, source=source.name, label=file.label)
        manifest.files.append(entry)
        try:
            with unreadable_on_failure():
                tables, tally = read_whole(
                    file, connector_for(source), read_settings(program, source, reference, now), number
                )
                entry.warnings = tally.warnings(source)
        except UnreadableFile as error:
            entry.error = str(error)
            continue
        extents = [_extent(table, number, program.timezone) for table in tables if table.num_rows]
        describe_file(entry, tally, extents, {name for table in tables for name in manufacturers_in(table)})
        records[source.name] += [table for table in tables if table.num_rows]
        rejected[file.label] = tally.rejected

    roster = Roster(program, reference, manifest.spellings)
    context = Context(program, roster, file_ranks(manifest.files, len(inputs)), manifest.horizons({}))
    all_time = Window(EARLIEST - 8 * DAY, (now // DAY + 10) * DAY)
    sources = convert({name: stack(tables) for name, tables in records.items() if tables}, all_time, context)
    return Conversion(sources, roster, manifest.files, rejected)


def _extent(records: pa.Table, file_id: int, zone: str) -> Extent:
    first, last = pc.min(records["start"]).as_py(), pc.max(pc.add(records["start"], records["duration"])).as_py()
    return Extent(file_id, [to_day_number(day_of(time, zone)) for time in (first, max(first, last - 1))], last)
