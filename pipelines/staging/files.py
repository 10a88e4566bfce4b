"""Cut inputs into bundles for the workers, and account for each file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.records.from_file import MOST_READINGS, Tally
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.records.observations import Conventions
from quarterhour.connectors.registry import connector_class
from quarterhour.connectors.tables.files import MIB
from quarterhour.connectors.tables.reader import can_split
from quarterhour.pipelines.staging.bundle import Bundle, BundleResult, Piece, PieceResult
from quarterhour.pipelines.staging.file_entries import Readers, describe_file
from quarterhour.pipelines.staging.inputs import Input, companions_as_delivered
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import unique_name
from quarterhour.store.layout import Store
from quarterhour.store.rejected import write_rejected
from quarterhour.store.state.manifest import FileEntry, Manifest
from quarterhour.store.state.segments import Extent

BUNDLE_BYTES = 30 * MIB
BUNDLE_FILES = 200
CHANGING = "the file kept changing while it was read. The next run reads it again"


class Reader(Protocol):
    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]: ...


@dataclass
class _Reading:
    item: Input
    settings: ReadSettings
    conventions: Conventions = field(default_factory=Conventions)
    file_id: int = -1


def read_inputs(
    program: Program,
    store: Store,
    manifest: Manifest,
    inputs: Sequence[Input],
    readers: Readers,
    reader: Reader,
) -> list[FileEntry]:
    """Read and stage inputs, and give their entries. Their segments are added to the manifest."""
    entries, staged = [], BundleResult()
    waiting = [_Reading(item, readers.settings(item.source.name, item.name_for_exclusions)) for item in inputs]
    for rounds_left in reversed(range(MOST_READINGS + 1)):
        for reading in waiting:
            reading.file_id, manifest.next_file_id = manifest.next_file_id, manifest.next_file_id + 1
        pieces, extents = defaultdict(list), defaultdict(list)
        for result in reader.read(list(_bundles(waiting))):
            staged.segments += result.segments
            for piece in result.pieces:
                pieces[piece.file_id].append(piece)
            for extent in result.extents:
                extents[extent.file].append(extent)
        again = []
        for reading in waiting:
            whole = _join(pieces[reading.file_id])
            if rounds_left and (another := _another_reading(reading, whole)):
                again.append(another)
            else:
                entries.append(_account(program, store, reading, whole, extents[reading.file_id], staged))
                entries[-1].settings = readers.digest(reading.item.source.name, reading.item.name_for_exclusions)
        waiting = again
    manifest.segments += staged.segments
    return entries


def _bundles(readings: Sequence[_Reading]) -> Iterator[Bundle]:
    """Small files are read together, and a large one in ranges of lines, so that tasks are of one size."""
    bundle, total = None, 0
    for reading in readings:
        for piece, size in _pieces(reading):
            if bundle and (
                bundle.settings is not reading.settings
                or total + size > BUNDLE_BYTES
                or len(bundle.pieces) >= BUNDLE_FILES
            ):
                yield bundle
                bundle = None
            if not bundle:
                bundle, total = Bundle(unique_name(), reading.settings, []), 0
            bundle.pieces.append(piece)
            total += size
    if bundle:
        yield bundle


def _pieces(reading: _Reading) -> Iterator[tuple[Piece, int]]:
    file = reading.item.file
    piece = Piece(file, reading.file_id, reading.item.is_journal, reading.conventions)
    size = file.path.stat().st_size if file.path.exists() else 0
    if (
        size > BUNDLE_BYTES
        and connector_class(reading.item.source.connector).splittable
        and not file.holds_records
        and can_split(file)
    ):
        for start in range(0, size, BUNDLE_BYTES):
            yield replace(piece, file=replace(file, byte_range=(start, start + BUNDLE_BYTES))), BUNDLE_BYTES
    else:
        is_packed = file.path.suffix in (".gz", ".parquet", ".xlsx", ".ods")
        yield piece, min(size, MIB) if file.member else 8 * size if is_packed else size


def _join(pieces: list[PieceResult]) -> PieceResult:
    whole, *others = pieces
    for piece in others:
        whole.parts += [part.model_copy(update={"lines_before": whole.tally.lines}) for part in piece.parts]
        whole.tally.extend(piece.tally)
        whole.manufacturers |= piece.manufacturers
        whole.error = whole.error or piece.error
    return whole


def _has_changed(item: Input) -> bool:
    return not (item.is_journal or item.delivery) and signature(item.file.path) != item.signature


def _another_reading(reading: _Reading, whole: PieceResult) -> _Reading | None:
    if _has_changed(reading.item):
        return _Reading(replace(reading.item, signature=signature(reading.item.file.path)), reading.settings)
    conventions = None if whole.error else whole.tally.evidence.reread_with(reading.item.source)
    return replace(reading, conventions=conventions) if conventions else None


def _account(
    program: Program, store: Store, reading: _Reading, whole: PieceResult, extents: list[Extent], staged: BundleResult
) -> FileEntry:
    item, tally = reading.item, whole.tally
    entry = item.entry(reading.file_id)
    entry.signature, entry.error = item.signature + ("" if item.delivery else whole.companion_signature), whole.error
    entry.parts = whole.parts
    entry.companions = companions_as_delivered(item, program, map(str, whole.companions))
    try:
        if not entry.error:
            entry.warnings = list(tally.evidence.notes)[:10] if item.is_journal else tally.warnings(item.source)
    except UnreadableFile as error:
        entry.error = str(error)
    if _has_changed(item):
        entry.warnings.append(CHANGING)
    if entry.error:
        entry.valid_from, tally = tally.valid_from, Tally()
    else:
        already = len(staged.extents)
        staged.stage(tally.repeated_hour(), store.staged / f"{unique_name()}.arrow", reading.settings, program.timezone)
        describe_file(entry, tally, [*extents, *staged.extents[already:]], whole.manufacturers)
    write_rejected(store, entry.source, entry.label, tally.rejected, entry.arrival)
    return entry
