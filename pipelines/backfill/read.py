"""Read the inputs that are new or have changed, and forget those that are gone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from quarterhour.connectors.inbox import signature
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.backfill.workers.job import Job
from quarterhour.pipelines.staging.bundle import Bundle, stage_bundle
from quarterhour.pipelines.staging.file_entries import read_settings, settings_digest
from quarterhour.pipelines.staging.files import Reader, read_inputs
from quarterhour.pipelines.staging.inputs import Input
from quarterhour.schemas.enrollment import Reference
from quarterhour.store.rejected import rejected_path
from quarterhour.store.state.manifest import FileEntry


@dataclass(frozen=True)
class Staging:
    read: list[FileEntry]
    withdrawn: list[FileEntry]  # the earlier entries of files that are gone, or can no longer be read


def stage_inputs(run: Run, inputs: Sequence[Input], reference: Reference, reader: Reader) -> Staging:
    """Bring the manifest's files up to the inputs, and save it."""
    manifest, store = run.manifest, run.store
    settings = {source.name: read_settings(run.program, source, reference, run.now) for source in run.program.sources}
    digests = {name: settings_digest(run.program, of_source) for name, of_source in settings.items()}
    known = {(file.source, file.label): file for file in manifest.files}
    lost = manifest.lost_files(store)

    kept, to_read = [], []
    for item in inputs:
        entry = known.get(item.key)
        if entry and not run.options.full and entry.id not in lost and _is_current(entry, item, digests, run.now):
            kept.append(entry)
        else:
            to_read.append(item)

    read = read_inputs(run.program, store, manifest, to_read, settings, reader, kept)
    wanted = {rejected_path(store, file.source, file.label) for file in manifest.files if file.rejected}
    for path in set(store.rejected.glob("*.parquet")) - wanted:
        path.unlink()
    readable = {(file.source, file.label) for file in manifest.files if not file.error}
    withdrawn = [file for key, file in known.items() if key not in readable and not file.error]
    return Staging(read, withdrawn)


def _is_current(entry: FileEntry, item: Input, digests: dict[str, str], now: int) -> bool:
    is_same = entry.signature == item.signature + signature(*map(Path, entry.companions))
    return is_same and entry.settings == digests[entry.source] and not (entry.valid_from and entry.valid_from <= now)


def read_bundle(bundle: Bundle, job: Job) -> None:
    """A worker's task."""
    job.finish(bundle.name, stage_bundle(bundle, job.store, job.program.timezone))
