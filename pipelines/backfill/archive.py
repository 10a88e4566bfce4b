"""Take new deliveries into the archive before anything is read, and make sure that it is whole."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from quarterhour.connectors.inbox import is_same_file, signature
from quarterhour.connectors.tables.files import InputFile
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.staging.inputs import Input, archived_inputs, inbox_inputs
from quarterhour.schemas.clock import to_datetime
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.sources import Source
from quarterhour.store.archive.intake import take_in
from quarterhour.store.archive.ledger import Delivery, Ledger


def archive_inputs(run: Run, ledger: Ledger, files: Sequence[tuple[Source, InputFile]]) -> list[Input]:
    manifest, objects = run.manifest, ledger.objects
    if max((file.arrival for file in manifest.files), default=0) > ledger.last_number:
        cause = "the store has deliveries that the archive lacks, from this page of its ledger on"
        raise QuarterhourError(cause, "Is the archive mounted? If it is, restore it from a backup.", ledger.next_page)
    contents = {sha256 for delivery in ledger.deliveries for sha256 in delivery.contents}
    doubted = [
        one for one in contents if run.options.full or manifest.verified.get(one) != signature(objects.path(one))
    ]
    with ThreadPoolExecutor(4) as pool:
        damage = {one: wrong for one, wrong in zip(doubted, pool.map(objects.damage, doubted), strict=True) if wrong}
    take_in(ledger, files, damage, list(_rescued(run, ledger, files)), run.log.warn)
    damage = {one: wrong for one in damage if (wrong := objects.damage(one))}  # the inbox may have had a good copy
    whole = {sha256 for delivery in ledger.deliveries for sha256 in delivery.contents} - damage.keys()
    if (verified := {one: signature(objects.path(one)) for one in whole}) != manifest.verified:
        manifest.verified = verified
        manifest.save(run.store)
    return archived_inputs(run.program, ledger.current, damage)


def _rescued(run: Run, ledger: Ledger, files: Sequence[tuple[Source, InputFile]]) -> Iterator[Delivery]:
    """A program that gains an archive may have read files that are gone or overwritten by now. Their records remain."""
    manifest, sources = run.manifest, {source.name: source for source in run.program.sources}
    unarchived = [file for file in manifest.files if file.days and not (file.arrival or file.is_journal)]
    if not unarchived:
        return
    from quarterhour.connectors.records.saved import save_records
    from quarterhour.store.state.segments import records_of_file

    present = {item.key: item.signature for item in inbox_inputs(files)}
    done, lost = {(one.source, one.name, one.signature) for one in ledger.deliveries}, manifest.lost_files(run.store)
    for file in unarchived:
        is_safe = is_same_file(present.get(file.key, ""), file.signature) or (*file.key[:2], file.signature) in done
        if not is_safe and file.source in sources and file.id not in lost:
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
