"""Public Beam transforms that do the backfill's reading, conversion and checking, in a pipeline of the user's own.

Every element between two of the transforms is an Arrow table. What the next transform must know about a table travels
with it as a note in its schema's metadata. Each input file is announced by a table without rows, whose note is the
file's entry. Tagged outputs would be plainer, but `DaskRunner` merges them.
"""

from __future__ import annotations

import pickle
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Protocol

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.holds import apply_holds
from quarterhour.expectations.in_memory import judge_in_memory
from quarterhour.pipelines.in_memory.convert import convert_each_day
from quarterhour.pipelines.in_memory.read import inputs_of_next_backfill, read_input
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.pipelines.staging.inputs import Input
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import concat_tables, distinct_values
from quarterhour.schemas.clock import now_in_milliseconds
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding, Verdict
from quarterhour.schemas.intervals import HELD, INTERVALS
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import RECORD_KEYS
from quarterhour.schemas.user_log import UserLog
from quarterhour.store.state.manifest import FileEntry

SHARD_ROWS = 2_000_000  # one task converts about this many records
_NOTE_KEY = b"quarterhour"
_OUT_OF_PLACE = "this table has not come from the transform before", "Keep its schema's metadata."


class HasSettings(Protocol):
    """A program, as `quarterhour.open_program` returns it."""

    @property
    def settings(self) -> Program: ...


class Gated(NamedTuple):
    """The three outputs of `Gate`."""

    passed: beam.PCollection[pa.Table]
    held: beam.PCollection[pa.Table]  # these tables also have the column `held_by`
    findings: beam.PCollection[Finding]


@dataclass(frozen=True, order=True)
class _RecordsNote:
    """Where a table of records was read. State changes at one instant apply in the order of these notes."""

    source: str
    file_id: int
    position_in_file: int


@dataclass(frozen=True)
class _IntervalsNote:
    """The day of a table of intervals, and the profile of its devices."""

    day: date
    profile: pa.Table


@dataclass(frozen=True)
class _DayBatch:
    """Some devices' intervals on one day, with their profile. These are the elements inside `Gate`."""

    day: date
    intervals: pa.Table
    profile: pa.Table


@dataclass(frozen=True)
class _Setup:
    """What every task of a transform needs. It is read when the transform is made, and not by each task."""

    program: Program
    reference: Reference
    now: int  # milliseconds since 1970


class _ProgramTransform(beam.PTransform):
    def __init__(self, program: HasSettings) -> None:
        """`program` is the result of `quarterhour.open_program`."""
        super().__init__()
        settings = program.settings.located_at(program.settings.file.absolute())
        self._setup = _Setup(settings, read_reference(settings, UserLog().warn), now_in_milliseconds())


class ReadRecords(_ProgramTransform):
    """Read the files that the program's next backfill would read, as Arrow tables of records. Each file is one task."""

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[pa.Table]:
        program = self._setup.program
        for source in program.sources:
            if source.topic:
                UserLog().warn(f"source {source.name!r}: ReadRecords reads files, and not MQTT messages")
        if not (numbered_inputs := list(enumerate(inputs_of_next_backfill(program, UserLog().warn)))):
            raise QuarterhourError("no file matches any source", "Check each source's 'files'.", program.file)
        return begin | beam.Create(numbered_inputs) | "ReadFile" >> beam.FlatMap(_read_file, self._setup)


class ToIntervals(_ProgramTransform):
    """Convert the tables of `ReadRecords` to unchecked 15-minute kW. Each table of the result is of one local day."""

    def expand(self, records: beam.PCollection[pa.Table]) -> beam.PCollection[pa.Table]:
        files = records | "Files" >> beam.FlatMap(_file_entry_if_any)
        intervals = (
            records
            | "ByDevice" >> beam.FlatMap(_split_into_shards, beam.pvalue.AsList(files))
            | beam.GroupByKey()
            | "Convert" >> beam.FlatMap(_convert_shard, self._setup, beam.pvalue.AsList(files))
        )
        return (intervals, files | "PassOn" >> beam.Map(_announce_file)) | beam.Flatten()


class Gate(_ProgramTransform):
    """Check the tables of `ToIntervals`, and give a `Gated`. One task judges the profiles of all days together."""

    def expand(self, intervals: beam.PCollection[pa.Table]) -> Gated:
        batches_and_files = intervals | "Unpack" >> beam.Map(_unpack_intervals)
        verdicts = (
            batches_and_files
            | "Profiles" >> beam.Map(_without_intervals_under_one_key)
            | beam.GroupByKey()
            | "Judge" >> beam.Map(_judge, self._setup)
        )
        passed_and_held = batches_and_files | "HoldBack" >> beam.FlatMap(_hold_back, beam.pvalue.AsList(verdicts))
        return Gated(
            passed=passed_and_held | "Passed" >> beam.Filter(_has_passed),
            held=passed_and_held | "Held" >> beam.Filter(_is_held),
            findings=verdicts | "Findings" >> beam.FlatMap(_to_findings, self._setup),
        )


def _read_file(id_and_input: tuple[int, Input], setup: _Setup) -> Iterator[pa.Table]:
    file_id, item = id_and_input
    reading = read_input(file_id, item, setup.program, SettingsByInput(setup.program, setup.reference, setup.now))
    yield _with_note(RECORD_KEYS.empty_table(), reading.entry)
    for position, records in enumerate(reading.records):
        yield _with_note(records, _RecordsNote(item.source.name, file_id, position))


def _file_entry_if_any(table: pa.Table) -> Iterator[FileEntry]:
    if isinstance(note := _note_of(table), FileEntry):
        yield note


def _announce_file(file: FileEntry) -> pa.Table:
    return _with_note(INTERVALS.empty_table(), file)


def _split_into_shards(records: pa.Table, files: list[FileEntry]) -> Iterator[tuple[int, pa.Table]]:
    """Key records by a hash of their device id, so that all of a device's records meet in one shard."""
    shard_count = 1 + sum(file.read for file in files) // SHARD_ROWS
    ids, index = distinct_values(records["device_id"])
    shard_of_id = [zlib.crc32((device_id or "").encode()) % shard_count for device_id in ids.to_pylist()]
    shard_of_row = np.array(shard_of_id, int)[index]
    return ((shard, records.filter(shard_of_row == shard)) for shard in np.unique(shard_of_row).tolist())


def _convert_shard(shard: tuple[int, Iterable[pa.Table]], setup: _Setup, files: list[FileEntry]) -> Iterator[pa.Table]:
    _, tables = shard
    noted = [(note, table) for table in tables if isinstance(note := _note_of(table), _RecordsNote)]
    tables_by_source = defaultdict(list)
    for note, table in sorted(noted, key=lambda pair: pair[0]):
        tables_by_source[note.source].append(table.replace_schema_metadata())
    records = {source: concat_tables(parts) for source, parts in tables_by_source.items()}
    for converted in convert_each_day(records, context_of(setup.program, setup.reference, files), files):
        if converted.has_intervals:
            yield _with_note(converted.intervals().cast(INTERVALS), _IntervalsNote(converted.day, converted.profile()))


def _unpack_intervals(table: pa.Table) -> _DayBatch | FileEntry:
    note = _note_of(table)
    if isinstance(note, FileEntry):
        return note
    if not isinstance(note, _IntervalsNote):
        raise QuarterhourError(*_OUT_OF_PLACE)
    if pc.sum(note.profile["intervals"]).as_py() != table.num_rows:
        raise QuarterhourError("rows were added or removed between ToIntervals and Gate", "Filter after the Gate.")
    return _DayBatch(note.day, table.replace_schema_metadata(), note.profile)


def _without_intervals_under_one_key(element: _DayBatch | FileEntry) -> tuple[int, object]:
    return 0, _IntervalsNote(element.day, element.profile) if isinstance(element, _DayBatch) else element


def _judge(key_and_notes: tuple[int, Iterable[object]], setup: _Setup) -> list[Verdict]:
    notes = list(key_and_notes[1])
    files = sorted((note for note in notes if isinstance(note, FileEntry)), key=lambda file: file.id)
    profiles = ((note.day, note.profile) for note in notes if isinstance(note, _IntervalsNote))
    context = context_of(setup.program, setup.reference, files)
    _, verdicts = judge_in_memory(profiles, context, setup.reference, files, setup.now)
    return verdicts


def _hold_back(element: _DayBatch | FileEntry, judged: list[list[Verdict]]) -> Iterator[pa.Table]:
    """Split a batch into what passes and what is held. `judged` has one element, the list of all verdicts."""
    if isinstance(element, _DayBatch):
        (verdicts,) = judged
        holds = [verdict for verdict in verdicts if verdict.intervals_held and verdict.first_day == element.day]
        passed, held = apply_holds(element.intervals, holds)
        yield from (table for table in (passed, held.cast(HELD)) if table.num_rows)


def _is_held(intervals: pa.Table) -> bool:
    return "held_by" in intervals.column_names


def _has_passed(intervals: pa.Table) -> bool:
    return not _is_held(intervals)


def _to_findings(verdicts: list[Verdict], setup: _Setup) -> list[Finding]:
    return to_findings(verdicts, setup.program.suites)


def _with_note(table: pa.Table, note: FileEntry | _RecordsNote | _IntervalsNote) -> pa.Table:
    return table.replace_schema_metadata({_NOTE_KEY: pickle.dumps(note)})


def _note_of(table: pa.Table) -> FileEntry | _RecordsNote | _IntervalsNote:
    metadata = table.schema.metadata or {}
    if _NOTE_KEY not in metadata:
        raise QuarterhourError(*_OUT_OF_PLACE)
    note: FileEntry | _RecordsNote | _IntervalsNote = pickle.loads(metadata[_NOTE_KEY])
    return note
