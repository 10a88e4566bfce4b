"""A worker's task: read a bundle of files, or a part of one, and stage the records."""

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
from quarterhour.store.state.manifest import Part, Segment
from quarterhour.store.state.segments import Extent, write_segment

SEGMENT_ROWS = 1_000_000


@dataclass(frozen=True)
class Piece:
    file: InputFile
    file_id: int
    is_journal: bool = False
    conventions: Conventions = field(default_factory=Conventions)


@dataclass(frozen=True)
class Bundle:
    name: str
    settings: ReadSettings
    pieces: list[Piece]


@dataclass
class PieceResult:
    file_id: int
    tally: Tally = field(default_factory=Tally)
    manufacturers: set[str] = field(default_factory=set)
    companions: list[Path] = field(default_factory=list)
    companion_signature: str = ""
    error: str = ""
    parts: list[Part] = field(default_factory=list)


@dataclass
class BundleResult:
    pieces: list[PieceResult] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    extents: list[Extent] = field(default_factory=list)

    def stage(self, tables: list[pa.Table], path: Path, settings: ReadSettings, zone: str) -> None:
        if tables:
            segment, extents = write_segment(path, tables, settings.source.name, settings.shape, zone)
            self.segments.append(segment)
            self.extents += extents


def stage_bundle(bundle: Bundle, store: Store, zone: str) -> BundleResult:
    connector, result, rows = connector_for(bundle.settings.source), BundleResult(), 0
    waiting: list[pa.Table] = []

    def stage() -> None:
        path = store.staged / f"{bundle.name}-{len(result.segments)}.arrow"
        result.stage(waiting, path, bundle.settings, zone)
        waiting.clear()

    for piece in bundle.pieces:
        result.pieces.append(PieceResult(piece.file_id))
        if piece.file.byte_range:
            result.pieces[-1].parts = [Part(bundle=bundle.name, byte_range=piece.file.byte_range, lines_before=0)]
        for records in _read_piece(piece, connector, bundle.settings, result.pieces[-1]):
            waiting.append(records)
            rows += records.num_rows
            if rows >= SEGMENT_ROWS:
                stage()
                rows = 0
    stage()
    return result


def _read_piece(piece: Piece, connector: Connector, settings: ReadSettings, result: PieceResult) -> Iterator[pa.Table]:
    """Records that were staged before a file proves unreadable are passed over later, by their file id."""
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
