"""Cut inputs into bundles for the workers, and turn the workers' results into one manifest entry for each file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from quarterhour.connectors.inbox import signature
from quarterhour.connectors.records.from_file import MOST_READ_ATTEMPTS, Tally
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.records.observations import Conventions
from quarterhour.connectors.registry import connector_class
from quarterhour.connectors.tables.files import MIB
from quarterhour.connectors.tables.reader import can_split
from quarterhour.pipelines.staging.bundle import Bundle, BundleResult, Piece, PieceResult
from quarterhour.pipelines.staging.file_entries import describe_file
from quarterhour.pipelines.staging.inputs import Input, companions_as_delivered
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.program.model import Program
from quarterhour.store.disk import unique_name
from quarterhour.store.layout import Store
from quarterhour.store.rejected import write_rejected
from quarterhour.store.state.manifest import FileEntry, Manifest
from quarterhour.store.state.segments import FileExtent

BUNDLE_BYTES = 30 * MIB  # a task reads about this much text
BUNDLE_FILES = 200  # and at most this many files
COMPRESSED_SUFFIXES = (".gz", ".parquet", ".xlsx", ".ods")
ASSUMED_COMPRESSION_RATIO = 8
MOST_JOURNAL_WARNINGS = 10  # for each sealed file of MQTT messages
KEPT_CHANGING = "the file kept changing while it was read. The next run reads it again"


class BundleReader(Protocol):
    """Runs `stage_bundle` on each bundle: the backfill does so on Beam workers, and the stream in its own process."""

    def read(self, bundles: Sequence[Bundle]) -> list[BundleResult]: ...


@dataclass
class _Attempt:
    """One attempt to read an input. Each attempt has a new file id, so an earlier attempt's records are ignored."""

    item: Input
    settings: ReadSettings
    conventions: Conventions = field(default_factory=Conventions)
    file_id: int = -1  # given out when the attempt begins


def read_inputs(
    program: Program,
    store: Store,
    manifest: Manifest,
    inputs: Sequence[Input],
    settings: SettingsByInput,
    reader: BundleReader,
) -> list[FileEntry]:
    """Read inputs, stage their records, and return their entries. The new segments are added to the manifest.

    A file is read again if it changed meanwhile, or if the whole file shows that a part was read wrongly. For example,
    a date such as 25/7/2021 on its last line proves that all of its dates put the day first.
    """
    entries, staged = [], BundleResult()
    attempts = [_Attempt(item, settings.get(item.source.name, item.name_for_exclusions)) for item in inputs]
    for rounds_left in reversed(range(MOST_READ_ATTEMPTS + 1)):
        for attempt in attempts:
            attempt.file_id = manifest.next_file_id
            manifest.next_file_id += 1
        pieces_by_file, extents_by_file = defaultdict(list), defaultdict(list)
        for result in reader.read(list(_bundles(attempts))):
            staged.segments += result.segments
            for piece in result.pieces:
                pieces_by_file[piece.file_id].append(piece)
            for extent in result.extents:
                extents_by_file[extent.file].append(extent)
        next_attempts = []
        for attempt in attempts:
            whole_file = _join_pieces(pieces_by_file[attempt.file_id])
            if rounds_left and (next_attempt := _next_attempt(attempt, whole_file)):
                next_attempts.append(next_attempt)
            else:
                entry = _finish_file(program, store, attempt, whole_file, extents_by_file[attempt.file_id], staged)
                entry.settings = settings.digest(attempt.item.source.name, attempt.item.name_for_exclusions)
                entries.append(entry)
        attempts = next_attempts
    manifest.segments += staged.segments
    return entries


def _bundles(attempts: Sequence[_Attempt]) -> Iterator[Bundle]:
    """Group small files, and cut large files into ranges of lines, so that all tasks are of about one size."""
    bundle: Bundle | None = None
    bundle_bytes = 0
    for attempt in attempts:
        for piece, piece_bytes in _pieces_with_sizes(attempt):
            if bundle:
                is_full = bundle_bytes + piece_bytes > BUNDLE_BYTES or len(bundle.pieces) >= BUNDLE_FILES
                if is_full or bundle.settings is not attempt.settings:
                    yield bundle
                    bundle = None
            if not bundle:
                bundle, bundle_bytes = Bundle(unique_name(), attempt.settings, []), 0
            bundle.pieces.append(piece)
            bundle_bytes += piece_bytes
    if bundle:
        yield bundle


def _pieces_with_sizes(attempt: _Attempt) -> Iterator[tuple[Piece, int]]:
    """A file's pieces, each with an estimate of its bytes of text."""
    file = attempt.item.file
    piece = Piece(file, attempt.file_id, attempt.item.is_journal, attempt.conventions)
    size = file.path.stat().st_size if file.path.exists() else 0
    is_format_splittable = connector_class(attempt.item.source.connector).splittable and not file.holds_records
    if size > BUNDLE_BYTES and is_format_splittable and can_split(file):
        for start in range(0, size, BUNDLE_BYTES):
            yield replace(piece, file=replace(file, byte_range=(start, start + BUNDLE_BYTES))), BUNDLE_BYTES
    elif file.member:  # `size` is that of the whole zip file
        yield piece, min(size, MIB)
    else:
        yield piece, ASSUMED_COMPRESSION_RATIO * size if file.path.suffix in COMPRESSED_SUFFIXES else size


def _join_pieces(pieces: list[PieceResult]) -> PieceResult:
    """Add up the results of a file's pieces, which are in the file's order."""
    whole_file, *later_pieces = pieces
    for piece in later_pieces:
        whole_file.parts += [part.model_copy(update={"lines_before": whole_file.tally.lines}) for part in piece.parts]
        whole_file.tally.extend(piece.tally)
        whole_file.manufacturers |= piece.manufacturers
        whole_file.error = whole_file.error or piece.error
    return whole_file


def _has_changed(item: Input) -> bool:
    """True if a file of the inbox is no longer as it was when listed. Sealed and archived files never change."""
    return not (item.is_journal or item.delivery) and signature(item.file.path) != item.signature


def _next_attempt(attempt: _Attempt, whole_file: PieceResult) -> _Attempt | None:
    """How the file must be read again, or None if this reading stands."""
    if _has_changed(attempt.item):
        return _Attempt(replace(attempt.item, signature=signature(attempt.item.file.path)), attempt.settings)
    conventions = None if whole_file.error else whole_file.tally.observations.reread_with(attempt.item.source)
    return replace(attempt, conventions=conventions) if conventions else None


def _finish_file(
    program: Program,
    store: Store,
    attempt: _Attempt,
    whole_file: PieceResult,
    extents: list[FileExtent],
    staged: BundleResult,
) -> FileEntry:
    """Make a file's entry, save its rejected rows, and stage the rows of a repeated autumn hour into `staged`.

    Those rows are staged last, because only the whole file shows which of the two hours each belongs to.
    """
    item, tally = attempt.item, whole_file.tally
    entry = item.entry(attempt.file_id)
    entry.signature = item.signature + ("" if item.delivery else whole_file.companion_signature)
    entry.error = whole_file.error
    entry.parts = whole_file.parts
    entry.companions = companions_as_delivered(item, program, map(str, whole_file.companions))
    if not entry.error and item.is_journal:
        entry.warnings = list(tally.observations.notes)[:MOST_JOURNAL_WARNINGS]
    elif not entry.error:
        try:
            entry.warnings = tally.warnings(item.source)
        except UnreadableFile as error:
            entry.error = str(error)
    if _has_changed(item):
        entry.warnings.append(KEPT_CHANGING)
    if entry.error:
        entry.valid_from, tally = tally.valid_from, Tally()
    else:
        extents_before = len(staged.extents)
        staged.stage(tally.repeated_hour(), store.staged / f"{unique_name()}.arrow", attempt.settings, program.timezone)
        describe_file(entry, tally, [*extents, *staged.extents[extents_before:]], whole_file.manufacturers)
    write_rejected(store, entry.source, entry.label, tally.rejected, entry.arrival)
    return entry
