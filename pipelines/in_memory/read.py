"""Read a whole file's records into memory, and find the files that a program's next backfill would read."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

from quarterhour.connectors.inbox import find_files
from quarterhour.connectors.records.from_file import read_whole_file, unreadable_on_failure
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.sheet import Rejection
from quarterhour.pipelines.staging.file_entries import describe_file, manufacturers_in
from quarterhour.pipelines.staging.inputs import Input, archived_inputs, companions_as_delivered, inbox_inputs, restored
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.store.archive.intake import preview_intake
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.archive.objects import Objects
from quarterhour.store.state.manifest import FileEntry
from quarterhour.store.state.segments import extents_of

NOT_YET_ARCHIVED = sys.maxsize  # as an arrival number, it makes a new file of the inbox outrank every delivery


@dataclass(frozen=True)
class FileReading:
    """What reading one file gave. `entry` has its counts and warnings, or the reason why it cannot be read."""

    entry: FileEntry
    records: list[pa.Table] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)


def read_file(entry: FileEntry, file: InputFile, settings: ReadSettings) -> FileReading:
    """Read all of a file. `entry` gives the file's id and name, and the result has a completed copy of it."""
    entry, connector = entry.model_copy(), connector_for(settings.source)
    try:
        with unreadable_on_failure():
            entry.companions = [str(other.path) for other in connector.companions(file)]
            tables, tally = read_whole_file(file, connector, settings, entry.id)
            entry.warnings = tally.warnings(settings.source)
    except UnreadableFile as error:
        entry.error = str(error)
        return FileReading(entry)
    tables = [table for table in tables if table.num_rows]
    extents = [extent for table in tables for extent in extents_of(table, settings.shape, settings.day_zone)]
    describe_file(entry, tally, extents, {name for table in tables for name in manufacturers_in(table)})
    return FileReading(entry, tables, tally.rejected)


def inputs_of_next_backfill(program: Program, warn: Callable[[str], None]) -> list[Input]:
    """List, without writing anything, the files whose records the store would have after a backfill.

    With an archive, those are its deliveries and then the inbox's new files. MQTT messages are left out.
    """
    files = [(source, file) for source in program.sources for file in find_files(program, source)]
    if not program.archive:
        return inbox_inputs(files)
    ledger = Ledger(program.path(program.archive))
    deliveries, new_files = preview_intake(ledger, files, warn)
    # A damaged delivery that an exclusion gives up is left out here. Damage to any other is found when it is read.
    excluded = [delivery for delivery in deliveries if program.excludes_whole(delivery.source, delivery.name)]
    damage = {sha256: ledger.objects.find_damage(sha256) for delivery in excluded for sha256 in delivery.contents}
    return [*archived_inputs(program, deliveries, damage), *inbox_inputs(new_files)]


def read_input(file_id: int, item: Input, program: Program, settings: SettingsByInput) -> FileReading:
    """Read a file of the inbox or a delivery of the archive. Its records get the id `file_id`."""
    entry = item.entry(file_id)
    if program.archive and item.delivery:
        damage_of_contents = map(Objects(program.path(program.archive)).find_damage, item.delivery.contents)
        entry.damage = next(filter(None, damage_of_contents), "")
    elif program.archive:
        entry.arrival = NOT_YET_ARCHIVED
    if entry.damage:
        return FileReading(entry)
    with restored([item], program) as (readable,):
        reading = read_file(entry, readable.file, settings.get(entry.source, entry.label))
    reading.entry.companions = companions_as_delivered(item, program, reading.entry.companions)
    return reading
