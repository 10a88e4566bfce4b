"""Read the inputs that are new or have changed, and forget those that are gone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from quarterhour.connectors.inbox import signature
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.job import Job
from quarterhour.pipelines.staging.bundle import Bundle, stage_bundle
from quarterhour.pipelines.staging.file_entries import Readers
from quarterhour.pipelines.staging.files import Reader, read_inputs
from quarterhour.pipelines.staging.inputs import Input, restored
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.archive.objects import Objects
from quarterhour.store.rejected import rejected_path
from quarterhour.store.state.manifest import FileEntry

RESTORED_BYTES = 4 << 30  # of the archive's deliveries, unpacked at one time


def stage_inputs(run: Run, inputs: Sequence[Input], reference: Reference, reader: Reader) -> list[FileEntry]:
    """Bring the manifest's files up to the inputs, and save it. Returns the entries of those that were read."""
    program, manifest, store = run.program, run.manifest, run.store
    readers, known, lost = (
        Readers(program, reference, run.now),
        {f.key: f for f in manifest.files},
        manifest.lost_files(store),
    )
    kept, to_read = [], []
    for item in inputs:
        entry = known.get(item.key)
        if entry and not run.options.full and entry.id not in lost and _is_current(entry, item, readers, run.now):
            kept.append(entry.model_copy(update={"damage": item.damage}))
        elif not item.damage:
            to_read.append(item)
        elif entry and entry.days:
            cause = f"{item.file.label} must be read again, and its copy in the archive cannot be: {item.damage}"
            raise QuarterhourError(cause, "Restore that file from a backup, or give the delivery up in [[exclusions]].")
        else:
            kept.append(item.entry(manifest.next_file_id).model_copy(update={"damage": item.damage}))
            manifest.next_file_id += 1
    read: list[FileEntry] = []
    scratch = Objects(program.path(program.archive)).work if program.archive else None
    for wave in _waves(to_read):
        with restored(wave, program, scratch) as readable:
            read += read_inputs(program, store, manifest, readable, readers, reader)
    manifest.keep_only([*kept, *read])
    manifest.save(store)
    wanted = {rejected_path(store, *file.key) for file in manifest.files if file.rejected}
    for path in set(store.rejected.glob("*.parquet")) - wanted:
        path.unlink()
    return read


def _is_current(entry: FileEntry, item: Input, readers: Readers, now: int) -> bool:
    companions = "" if item.delivery else signature(*map(Path, entry.companions))
    is_same = entry.signature == item.signature + companions
    is_same &= entry.settings == readers.digest(entry.source, item.name_for_exclusions)
    return is_same and not (entry.valid_from and entry.valid_from <= now)


def _waves(inputs: Sequence[Input]) -> Iterator[list[Input]]:
    wave, total = list[Input](), 0
    for item in inputs:
        wave.append(item)
        total += item.delivery.size // max(1, len(item.delivery.members)) if item.delivery else 0
        if total >= RESTORED_BYTES:
            yield wave
            wave, total = [], 0
    yield wave


def read_bundle(bundle: Bundle, job: Job) -> None:
    """A worker's task."""
    job.finish(bundle.name, stage_bundle(bundle, job.store, job.program.timezone))
