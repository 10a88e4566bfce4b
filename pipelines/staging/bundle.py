"""A worker's task: read a bundle of small files, or a part of a large file, and stage the records.

A piece is a whole file or a range of its bytes. A bundle is the pieces that one task reads.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.inbox import signature
from quarterhour.connectors.records.from_file import Tally, read_records, unreadable_on_failure
from quarterhour.connectors.records.from_messages import parse_messages
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.records.observations import Conventions
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.files import InputFile
from quarterhour.pipelines.staging.file_entries import manufacturers_in
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.store.journal import read_sealed
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import FilePart, Segment
from quarterhour.store.state.segments import FileExtent, write_segment

SEGMENT_ROWS = 1_000_000  # a task writes a segment once it has this many records in memory


@dataclass(frozen=True)
class Piece:
    """A file, or the range of it that `file.byte_range` gives."""

    file: InputFile
    file_id: int
    is_journal: bool = False  # the file holds sealed MQTT messages
    conventions: Conventions = field(default_factory=Conventions)  # what an earlier reading of the whole file showed


@dataclass(frozen=True)
class Bundle:
    """The pieces that one task reads. They all have the same settings."""

    name: str
    settings: ReadSettings
    pieces: list[Piece]


@dataclass
class PieceResult:
    """What reading a piece showed, apart from its records."""

    file_id: int
    tally: Tally = field(default_factory=Tally)
    manufacturers: set[str] = field(default_factory=set)
    companions: list[Path] = field(default_factory=list)  # other files that this file lists, and that were read with it
    companion_signature: str = ""
    error: str = ""  # why the file cannot be read
    parts: list[FilePart] = field(default_factory=list)  # empty unless the file was read in ranges


@dataclass
class BundleResult:
    """What each piece of a bundle showed, and where its records are staged."""

    pieces: list[PieceResult] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    extents: list[FileExtent] = field(default_factory=list)

    def stage(self, tables: list[pa.Table], path: Path, settings: ReadSettings, zone: str) -> None:
        """Write the records, if there are any, as a segment at `path`, and add that segment to this result."""
        if tables:
            segment, extents = write_segment(path, tables, settings.source.name, settings.shape, zone)
            self.segments.append(segment)
            self.extents += extents


def stage_bundle(bundle: Bundle, store: Store, zone: str) -> BundleResult:
    """Read a bundle, and write its records to the store's staging folder. `zone` decides where each day begins."""
    connector, result = connector_for(bundle.settings.source), BundleResult()
    unwritten: list[pa.Table] = []
    unwritten_rows = 0

    def write_segment_now() -> None:
        path = store.staged / f"{bundle.name}-{len(result.segments)}.arrow"
        result.stage(unwritten, path, bundle.settings, zone)
        unwritten.clear()

    for piece in bundle.pieces:
        piece_result = PieceResult(piece.file_id)
        result.pieces.append(piece_result)
        if piece.file.byte_range:
            piece_result.parts = [FilePart(bundle=bundle.name, byte_range=piece.file.byte_range, lines_before=0)]
        for records in _read_piece(piece, connector, bundle.settings, piece_result):
            unwritten.append(records)
            unwritten_rows += records.num_rows
            if unwritten_rows >= SEGMENT_ROWS:
                write_segment_now()
                unwritten_rows = 0
    write_segment_now()
    return result


def _read_piece(piece: Piece, connector: Connector, settings: ReadSettings, result: PieceResult) -> Iterator[pa.Table]:
    """Yield a piece's records, and fill in `result`.

    A file can prove unreadable after some of its records have been staged. Later steps skip those by their file id.
    """
    try:
        with unreadable_on_failure():
            if piece.is_journal:
                parsed, _ = parse_messages(read_sealed(piece.file.path), settings, piece.file_id)
                batches = iter([result.tally.count(parsed)])
            else:
                result.companions = [file.path for file in connector.companions(piece.file)]
                result.companion_signature = signature(*result.companions)
                settings = replace(settings, conventions=piece.conventions)
                batches = read_records(piece.file, connector, settings, result.tally, piece.file_id)
            for records in batches:
                result.manufacturers.update(manufacturers_in(records))
                if records.num_rows:
                    yield records
    except UnreadableFile as error:
        result.error = str(error)
