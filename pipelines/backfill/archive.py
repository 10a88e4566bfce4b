"""Take new deliveries into the archive before anything is read, and verify the files that it already has."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from quarterhour.connectors.inbox import is_same_file, signature
from quarterhour.connectors.tables.files import InputFile
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.staging.inputs import ARCHIVE_THREADS, Input, archived_inputs, inbox_inputs
from quarterhour.schemas.clock import to_datetime
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.intake import take_in
from quarterhour.store.archive.ledger import Delivery, Ledger


def archive_inputs(run: Run, ledger: Ledger, files: Sequence[tuple[Source, InputFile]]) -> list[Input]:
    """Archive those of the inbox's `files` that are new, and return the inputs of all current deliveries."""
    manifest, objects = run.manifest, ledger.objects
    if max((file.arrival for file in manifest.files), default=0) > ledger.last_number:
        cause = "the store has deliveries that the archive lacks, from this page of its ledger on"
        raise QuarterhourError(cause, "Is the archive mounted? If it is, restore it from a backup.", ledger.next_page)

    def is_verified(sha256: str) -> bool:
        return not run.options.full and manifest.verified.get(sha256) == signature(objects.path(sha256))

    damage = _find_damage(ledger, [sha256 for sha256 in _all_contents(ledger) if not is_verified(sha256)])
    take_in(ledger, files, damage, list(_deliveries_from_staged_records(run, ledger, files)), run.log.warn)
    damage = _find_damage(ledger, list(damage))  # a good copy in the inbox has mended some
    verified = {sha256: signature(objects.path(sha256)) for sha256 in _all_contents(ledger) - damage.keys()}
    if verified != manifest.verified:
        manifest.verified = verified
        manifest.save(run.store)
    return archived_inputs(run.program, ledger.current, damage)


def _all_contents(ledger: Ledger) -> set[str]:
    return {sha256 for delivery in ledger.deliveries for sha256 in delivery.contents}


def _find_damage(ledger: Ledger, hashes: Sequence[str]) -> dict[str, str]:
    """Verify some of the archive's files. Returns, by SHA-256, what is wrong with each damaged file."""
    with ThreadPoolExecutor(ARCHIVE_THREADS) as pool:
        problems = pool.map(ledger.objects.find_damage, hashes)
        return {sha256: problem for sha256, problem in zip(hashes, problems, strict=True) if problem}


def _deliveries_from_staged_records(
    run: Run, ledger: Ledger, files: Sequence[tuple[Source, InputFile]]
) -> Iterator[Delivery]:
    """Archive the staged records of files that were read before the program had an archive, and have gone since.

    A file that has been overwritten counts as gone. Without this, adding an archive would lose the data of such files.
    """
    manifest, sources = run.manifest, {source.name: source for source in run.program.sources}
    unarchived = [file for file in manifest.files if file.days and not (file.arrival or file.is_journal)]
    if not unarchived:
        return
    from quarterhour.connectors.records.saved import save_records
    from quarterhour.store.state.segments import records_of_file

    inbox_signatures = {item.key: item.signature for item in inbox_inputs(files)}
    archived = {(delivery.source, delivery.name, delivery.signature) for delivery in ledger.deliveries}
    lost_file_ids = manifest.ids_of_lost_files(run.store)
    for file in unarchived:
        is_still_in_inbox = is_same_file(inbox_signatures.get(file.key, ""), file.signature)
        is_already_archived = (file.source, file.label, file.signature) in archived
        if is_still_in_inbox or is_already_archived or file.source not in sources or file.id in lost_file_ids:
            continue
        paths = [run.store.staged / segment.name for segment in manifest.segments if file.id in segment.files]
        tables = [table for path in paths for table in records_of_file(path, file.id, run.program.timezone)]
        stored = ledger.objects.put(io.BytesIO(save_records(tables, sources[file.source].id_prefix)))
        yield Delivery(
            source=file.source,
            name=file.label,
            sha256=stored.sha256,
            size=stored.size,
            arrived_at=to_datetime(run.now),
            signature=file.signature,
            holds_records=True,
        )
