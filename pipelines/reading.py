"""A worker's task: read a bundle of files, or a part of one, and stage the records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa

from quarterhour.connectors.discovery import signature
from quarterhour.connectors.evidence import Conventions
from quarterhour.connectors.mqtt_records import parse_messages
from quarterhour.connectors.parsing import ReadSettings
from quarterhour.connectors.reading import Tally, read_records, unreadable_on_failure
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.small_files import read_together
from quarterhour.connectors.tables.files import InputFile
from quarterhour.pipelines.file_entries import manufacturers_in
from quarterhour.pipelines.tasks import Job
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.store.journal import read_sealed
from quarterhour.store.layout import Store
from quarterhour.store.manifest import Segment
from quarterhour.store.segments import Extent, write_segment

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


def read_bundle(bundle: Bundle, job: Job) -> None:
    job.finish(bundle.name, stage_bundle(bundle, job.store, job.program.timezone))


def stage_bundle(bundle: Bundle, store: Store, zone: str) -> BundleResult:
    unsettled = {p.file_id: p.file for p in bundle.pieces if not p.is_journal and p.conventions == Conventions()}
    together = read_together(unsettled, connector_for(bundle.settings.source), bundle.settings)
    result, waiting = BundleResult(), [records for records in together.records if records.num_rows]
    rows = sum(records.num_rows for records in waiting)

    def stage() -> None:
        path = store.staged / f"{bundle.name}-{len(result.segments)}.arrow"
        result.stage(waiting, path, bundle.settings, zone)
        waiting.clear()

    for piece in bundle.pieces:
        if tally := together.tallies.get(piece.file_id):
            result.pieces.append(PieceResult(piece.file_id, tally, together.manufacturers[piece.file_id]))
            continue
        result.pieces.append(PieceResult(piece.file_id))
        for records in _read_piece(piece, bundle.settings, result.pieces[-1]):
            waiting.append(records)
            rows += records.num_rows
            if rows >= SEGMENT_ROWS:
                stage()
                rows = 0
    stage()
    return result


def _read_piece(piece: Piece, settings: ReadSettings, result: PieceResult) -> Iterator[pa.Table]:
    """Records that were staged before a file proves unreadable are passed over later, by their file id."""
    connector = connector_for(settings.source)
    try:
        with unreadable_on_failure():
            if piece.is_journal:
                parsed, _ = parse_messages(read_sealed(piece.file.path), settings.source, piece.file_id)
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
