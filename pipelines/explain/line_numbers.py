"""Find the line of a file, or the number of the MQTT message, that a record came from.

Line numbers are not stored. They are found by reading the file again, or of a large file the parts that matter.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.inbox import find_files
from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.connectors.records.from_sheet import ParsedSheet, parse_sheet
from quarterhour.connectors.registry import connector_for
from quarterhour.pipelines.staging.inputs import Input, archived_inputs, inbox_inputs, restored, sealed_inputs
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import to_list
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.journal import Journal, JournalEntry, read_sealed
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import FileEntry, Manifest

MOST_ROWS_READ = 2_000_000  # a larger file that cannot be read in parts is not read again, and gives no line numbers
FAR_FUTURE = 1 << 50  # as the present time in milliseconds, it keeps any row from being rejected as future


class LineFinder:
    """Finds the lines of one device's records. For an MQTT message, its number in the journal is the line."""

    def __init__(self, program: Program, reference: Reference, store: Store, manifest: Manifest, device: str) -> None:
        self._program, self._store, self._manifest, self._device = program, store, manifest, device
        self._settings = SettingsByInput(program, reference, now=FAR_FUTURE)

    def lines_by_start(self, file: FileEntry, segments: Collection[str]) -> dict[int, list[int]]:
        """By the records' start time, the lines of the device's records in a file. Empty if the file has changed.

        `segments` are the staged segments that have the records. They tell which parts of a large file to read.
        """
        if file.is_journal:
            tables = self._parse_messages(read_sealed(self._store.root / file.label), file.source)
        else:
            tables = list(self._read_file(file, segments))
        lines = defaultdict(list)
        for table in tables:
            for start, line in zip(to_list(table["start"]), to_list(table["line"]), strict=True):
                lines[start].append(line)
        return lines

    def unstaged_messages(self, source: Source) -> list[pa.Table]:
        """The device's records in the MQTT messages that the manifest does not list yet, with a column `line`."""
        if not source.topic or not Journal.exists(self._store):
            return []
        staged_keys, entries = {file.key for file in self._manifest.files}, []
        # A user who may only read the store may be unable to open the journal.
        with suppress(QuarterhourError), closing(Journal(self._store)) as journal:
            first_unsealed = journal.last_sealed_sequence + 1
            unstaged_files = [item for item in sealed_inputs(self._store, source) if item.key not in staged_keys]
            first_unstaged = min([first_unsealed, *(int(item.file.stem) for item in unstaged_files)])
            entries = journal.read(first_unstaged - 1, journal.last_sequence)
        return self._parse_messages([entry for entry in entries if entry.source == source.name], source.name)

    def _parse_messages(self, entries: Sequence[JournalEntry], source: str) -> list[pa.Table]:
        settings = self._settings.get(source, None)
        device = self._device.removeprefix(settings.source.id_prefix or "")

        def may_name_device(entry: JournalEntry) -> bool:
            has_json_escape = b"\\" in entry.payload  # an escape could spell the device's id in another way
            return device in entry.topic or device.encode() in entry.payload or has_json_escape

        candidates = list(filter(may_name_device, entries))
        return self._records_of_device(parse_messages(candidates, settings, 0)[0]) if candidates else []

    def _read_file(self, file: FileEntry, segments: Collection[str]) -> Iterator[pa.Table]:
        parts = [part for part in file.parts if any(name.startswith(part.bundle) for name in segments)]
        item = self._unchanged_input(file) if parts or file.read <= MOST_ROWS_READ else None
        if not item:
            return
        settings = self._settings.get(file.source, file.label)
        with suppress(UnreadableFile), restored([item], self._program) as (readable,):
            pieces = [(replace(readable.file, byte_range=part.byte_range), part.lines_before) for part in parts]
            for piece, lines_before in pieces or [(readable.file, 0)]:
                for sheet in connector_for(item.source).read(piece):
                    yield from self._records_of_device(parse_sheet(sheet, settings), lines_before)

    def _unchanged_input(self, file: FileEntry) -> Input | None:
        """The file in the archive or in the inbox, if it is still as it was when it was read."""
        program, source = self._program, self._program.source(file.source)
        if program.archive and file.arrival:
            inputs = archived_inputs(program, Ledger(program.path(program.archive)).current, {})
        else:
            inputs = inbox_inputs((source, found) for found in find_files(program, source))
        # The entry's signature goes on with those of the file's companions.
        return next(
            (item for item in inputs if item.key == file.key and file.signature.startswith(item.signature)), None
        )

    def _records_of_device(self, parsed: ParsedSheet, lines_before: int = 0) -> list[pa.Table]:
        if not parsed.records.num_rows:
            return []
        numbered = parsed.records.append_column("line", pa.array(parsed.lines + lines_before))
        return [numbered.filter(pc.equal(numbered["device_id"], self._device))]
