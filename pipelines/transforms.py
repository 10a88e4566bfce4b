"""Beam transforms that wrap the backfill's reading, conversion and gate.

Every element is an Arrow table. What a later step must know of one travels in its schema's metadata, and each file is
told of by a table without rows. There are no tagged outputs, which `DaskRunner` would merge.
"""

from __future__ import annotations

import pickle
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any, NamedTuple, Protocol

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.conversion.output import to_table
from quarterhour.expectations.findings import to_findings
from quarterhour.expectations.holds import apply_holds
from quarterhour.expectations.in_memory import judge_all
from quarterhour.expectations.profiles.devices import profile_devices
from quarterhour.pipelines.in_memory import convert_by_day, read_input, unstored_inputs
from quarterhour.pipelines.staging.file_entries import Readers, context_of
from quarterhour.pipelines.staging.inputs import Input
from quarterhour.schemas.arrays import concat_tables, distinct_values
from quarterhour.schemas.clock import day_window
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.findings import Finding, Verdict
from quarterhour.schemas.intervals import HELD, INTERVALS
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.records import RECORD_KEYS
from quarterhour.schemas.user_log import UserLog
from quarterhour.store.state.manifest import FileEntry

SHARD_ROWS = 2_000_000
_NOTE = b"quarterhour"


class HasSettings(Protocol):
    """What `quarterhour.open_program` returns."""

    @property
    def settings(self) -> Program: ...


class Gated(NamedTuple):
    passed: beam.PCollection[pa.Table]
    held: beam.PCollection[pa.Table]  # with `held_by`
    findings: beam.PCollection[Finding]


class _OfRecords(NamedTuple):
    source: str
    place: tuple[int, int]  # the file, and the position in it: state changes at one instant apply in that order


class _OfIntervals(NamedTuple):
    day: date
    profile: pa.Table


class _Setting(NamedTuple):
    program: Program
    reference: Reference
    now: int


class _OfProgram(beam.PTransform):
    def __init__(self, program: HasSettings) -> None:
        super().__init__()
        settings = program.settings.located_at(program.settings.file.absolute())
        self.setting = _Setting(settings, read_reference(settings, UserLog().warn), int(time.time() * 1000))


class ReadRecords(_OfProgram):
    """The records of a program's files, as Arrow tables. Each file is one task."""

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[pa.Table]:
        program = self.setting.program
        for source in program.sources:
            if source.topic:
                UserLog().warn(f"source {source.name!r}: ReadRecords reads files, and not MQTT messages")
        if not (inputs := list(enumerate(unstored_inputs(program)))):
            raise QuarterhourError("no file matches any source", "Check each source's 'files'.", program.file)
        return begin | beam.Create(inputs) | "ReadFile" >> beam.FlatMap(_read, self.setting)


class ToIntervals(_OfProgram):
    """Records to 15-minute kW, not yet checked. Devices are dealt into shards that fit in memory."""

    def expand(self, records: beam.PCollection[pa.Table]) -> beam.PCollection[pa.Table]:
        files = records | "Files" >> beam.FlatMap(_files)
        intervals = (
            records
            | "ByDevice" >> beam.FlatMap(_by_device, beam.pvalue.AsList(files))
            | beam.GroupByKey()
            | "Convert" >> beam.FlatMap(_convert, self.setting, beam.pvalue.AsList(files))
        )
        return (intervals, files | "PassOn" >> beam.Map(_tell_of)) | beam.Flatten()


class Gate(_OfProgram):
    """Check the tables of `ToIntervals`. One task judges all of their profiles, as the backfill's command does."""

    def expand(self, intervals: beam.PCollection[pa.Table]) -> Gated:
        verdicts = (
            intervals
            | "Profiles" >> beam.Map(_keyed_note)
            | beam.GroupByKey()
            | "Judge" >> beam.Map(_judge, self.setting)
        )
        parted = intervals | "HoldBack" >> beam.FlatMap(_hold_back, beam.pvalue.AsList(verdicts))
        return Gated(
            passed=parted | "Passed" >> beam.Filter(_is_held, False),
            held=parted | "Held" >> beam.Filter(_is_held, True),
            findings=verdicts | "Findings" >> beam.FlatMap(_findings, self.setting),
        )


def _read(numbered: tuple[int, Input], setting: _Setting) -> Iterator[pa.Table]:
    reading = read_input(*numbered, setting.program, Readers(*setting))
    entry = reading.entry
    yield _noted(RECORD_KEYS.empty_table(), reading.entry)
    for position, records in enumerate(reading.records):
        yield _noted(records, _OfRecords(entry.source, (entry.id, position)))


def _files(table: pa.Table) -> Iterator[FileEntry]:
    if isinstance(note := _note(table), FileEntry):
        yield note


def _tell_of(file: FileEntry) -> pa.Table:
    return _noted(INTERVALS.empty_table(), file)


def _by_device(records: pa.Table, files: list[FileEntry]) -> Iterator[tuple[int, pa.Table]]:
    shards = 1 + sum(file.read for file in files) // SHARD_ROWS
    ids, index = distinct_values(records["device_id"])
    shard = np.array([zlib.crc32((one or "").encode()) % shards for one in ids.to_pylist()], int)[index]
    return ((number, records.filter(shard == number)) for number in np.unique(shard).tolist())


def _convert(shard: tuple[int, Iterable[pa.Table]], setting: _Setting, files: list[FileEntry]) -> Iterator[pa.Table]:
    parts = defaultdict(list)
    for note, records in sorted(((_note(table), table) for table in shard[1]), key=lambda pair: pair[0]):
        parts[note.source].append(records.replace_schema_metadata())
    context = context_of(setting.program, setting.reference, files)
    for day, source in convert_by_day({name: concat_tables(tables) for name, tables in parts.items()}, context, files):
        profile = profile_devices(source.devices, source.quarters, day_window(day, setting.program.timezone).start)
        yield _noted(to_table(source.devices, source.quarters).cast(INTERVALS), _OfIntervals(day, profile))


def _keyed_note(intervals: pa.Table) -> tuple[int, object]:
    note = _note(intervals)
    if isinstance(note, _OfIntervals) and pc.sum(note.profile["intervals"]).as_py() != intervals.num_rows:
        raise QuarterhourError("rows were added or removed between ToIntervals and Gate", "Filter after the Gate.")
    return 0, note


def _judge(notes: tuple[int, Iterable[object]], setting: _Setting) -> list[Verdict]:
    (program, reference, now), everything = setting, list(notes[1])
    files = sorted((note for note in everything if isinstance(note, FileEntry)), key=lambda file: file.id)
    profiles = (note for note in everything if isinstance(note, _OfIntervals))
    return judge_all(profiles, context_of(program, reference, files), reference, files, now)[1]


def _hold_back(intervals: pa.Table, verdicts: list[list[Verdict]]) -> Iterator[pa.Table]:
    if isinstance(note := _note(intervals), _OfIntervals):
        holds = [verdict for verdict in verdicts[0] if verdict.intervals_held and verdict.first_day == note.day]
        passed, held = apply_holds(intervals.replace_schema_metadata(), holds)
        yield from (table for table in (passed, held.cast(HELD)) if table.num_rows)


def _is_held(intervals: pa.Table, wanted: bool) -> bool:
    return ("held_by" in intervals.column_names) == wanted


def _findings(verdicts: list[Verdict], setting: _Setting) -> list[Finding]:
    return to_findings(verdicts, setting.program.suites)


def _noted(table: pa.Table, note: object) -> pa.Table:
    return table.replace_schema_metadata({_NOTE: pickle.dumps(note)})


def _note(table: pa.Table) -> Any:
    if _NOTE not in (table.schema.metadata or {}):
        raise QuarterhourError("this table has not come from the transform before", "Keep its schema's metadata.")
    return pickle.loads(table.schema.metadata[_NOTE])
