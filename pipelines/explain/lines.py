"""Line numbers are not stored. They come from reading the file, or the part of it that matters, again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.connectors.records.from_sheet import ParsedSheet, parse_sheet
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.registry import connector_for
from quarterhour.pipelines.in_memory import unstored_inputs
from quarterhour.pipelines.staging.file_entries import Readers
from quarterhour.pipelines.staging.inputs import restored, sealed_inputs
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.store.journal import Entry, Journal, read_sealed
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import FileEntry, Manifest

MOST_ROWS_READ = 2_000_000  # of a file that cannot be read in parts


class Lines:
    """Of one device. A message's sequence number stands in for its line."""

    def __init__(self, program: Program, store: Store, manifest: Manifest, device: str) -> None:
        self._program, self._store, self._manifest, self._device = program, store, manifest, device
        self._readers = Readers(program, read_reference(program, lambda _: None), now=1 << 50)

    def of(self, file: FileEntry, segments: Collection[str]) -> dict[int, Iterator[int]]:
        """By time, the lines of the device's records in a file as it now is."""
        rows = self._messages(read_sealed(self._store.root / file.label), file.source) if file.is_journal else None
        lines = defaultdict(list)
        for row in self._in_file(file, segments) if rows is None else rows:
            lines[row["start"]].append(row["line"])
        return {time: iter(numbers) for time, numbers in lines.items()}

    def unstaged(self, source: Source) -> list[dict[str, Any]]:
        """The device's records among the messages that the manifest does not list yet, each with its `line`."""
        if not source.topic or not Journal.exists(self._store):
            return []
        known, entries = {file.key for file in self._manifest.files}, []
        with suppress(QuarterhourError), closing(Journal(self._store)) as journal:  # a reader may not open it
            sealed = journal.sealed
            firsts = [int(item.file.stem) for item in sealed_inputs(self._store, source) if item.key not in known]
            entries = journal.read(min([sealed + 1, *firsts]) - 1, journal.last)
        return self._messages([entry for entry in entries if entry.source == source.name], source.name)

    def _messages(self, entries: Sequence[Entry], source: str) -> list[dict[str, Any]]:
        """Only those that can name the device are parsed. One with an escape in it might."""
        settings = self._readers.settings(source, None)
        name = self._device.removeprefix(settings.source.id_prefix or "")
        entries = [one for one in entries if name in one.topic or name.encode() in one.payload or b"\\" in one.payload]
        return self._rows(parse_messages(entries, settings, 0)[0]) if entries else []

    def _in_file(self, file: FileEntry, segments: Collection[str]) -> Iterator[dict[str, Any]]:
        parts = [part for part in file.parts if any(name.startswith(part.bundle) for name in segments)]
        if not parts and file.read > MOST_ROWS_READ:
            return
        inputs = unstored_inputs(self._program)
        inputs = [item for item in inputs if item.key == file.key and file.signature.startswith(item.signature)]
        settings = self._readers.settings(file.source, file.label)
        with suppress(UnreadableFile), restored(inputs[:1], self._program) as readable:
            for item in readable:
                pieces = [(replace(item.file, byte_range=part.byte_range), part.lines_before) for part in parts]
                for piece, before in pieces or [(item.file, 0)]:
                    for sheet in connector_for(item.source).read(piece):
                        yield from self._rows(parse_sheet(sheet, settings), before)

    def _rows(self, parsed: ParsedSheet, lines_before: int = 0) -> list[dict[str, Any]]:
        if not parsed.records.num_rows:
            return []
        numbered = parsed.records.append_column("line", pa.array(parsed.lines + lines_before))
        rows: list[dict[str, Any]] = numbered.filter(pc.equal(numbered["device_id"], self._device)).to_pylist()
        return rows
