"""Read the inputs that are new or have changed, and forget the inputs that are gone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from quarterhour.connectors.inbox import signature
from quarterhour.pipelines.backfill.run import Run
from quarterhour.pipelines.staging.files import BundleReader, read_inputs
from quarterhour.pipelines.staging.inputs import Input, restored
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.archive.objects import Objects
from quarterhour.store.rejected import rejected_path
from quarterhour.store.state.manifest import FileEntry

MOST_RESTORED_BYTES = 4 << 30  # about 4 GiB of the archive's deliveries are decompressed on the disk at one time


def stage_inputs(run: Run, inputs: Sequence[Input], reference: Reference, reader: BundleReader) -> list[FileEntry]:
    """Make the manifest list exactly these inputs, reading those that need it. Returns the entries of those read."""
    program, manifest, store = run.program, run.manifest, run.store
    settings = SettingsByInput(program, reference, run.now)
    kept_entries, to_read = _choose_inputs_to_read(run, inputs, settings)
    read_entries: list[FileEntry] = []
    scratch = Objects(program.path(program.archive)).work if program.archive else None
    for group in _groups_to_restore(to_read):
        with restored(group, program, scratch) as readable:
            read_entries += read_inputs(program, store, manifest, readable, settings, reader)
    manifest.replace_files([*kept_entries, *read_entries])
    manifest.save(store)
    current_rejected_files = {rejected_path(store, *file.key) for file in manifest.files if file.rejected}
    for path in set(store.rejected.glob("*.parquet")) - current_rejected_files:
        path.unlink()
    return read_entries


def _choose_inputs_to_read(
    run: Run, inputs: Sequence[Input], settings: SettingsByInput
) -> tuple[list[FileEntry], list[Input]]:
    """Returns the entries of the inputs that need no reading or cannot be read, and the inputs to read."""
    manifest = run.manifest
    entry_by_key, lost_file_ids = {file.key: file for file in manifest.files}, manifest.ids_of_lost_files(run.store)
    kept_entries, to_read = [], []
    for item in inputs:
        entry = entry_by_key.get(item.key)
        if entry and not run.options.full and entry.id not in lost_file_ids and _is_current(entry, item, settings, run):
            kept_entries.append(entry.model_copy(update={"damage": item.damage}))
        elif not item.damage:
            to_read.append(item)
        elif entry and entry.days:
            cause = f"{item.file.label} must be read again, and its copy in the archive cannot be: {item.damage}"
            raise QuarterhourError(cause, "Restore that file from a backup, or give the delivery up in [[exclusions]].")
        else:
            kept_entries.append(item.entry(manifest.next_file_id).model_copy(update={"damage": item.damage}))
            manifest.next_file_id += 1
    return kept_entries, to_read


def _is_current(entry: FileEntry, item: Input, settings: SettingsByInput, run: Run) -> bool:
    """True if reading the input again would give the records that are already staged."""
    companion_signature = "" if item.delivery else signature(*map(Path, entry.companions))
    has_same_content = entry.signature == item.signature + companion_signature
    has_same_settings = entry.settings == settings.digest(entry.source, item.name_for_exclusions)
    has_rows_no_longer_future = entry.valid_from and entry.valid_from <= run.now
    return has_same_content and has_same_settings and not has_rows_no_longer_future


def _groups_to_restore(inputs: Sequence[Input]) -> Iterator[list[Input]]:
    """Cut the inputs into groups that take about `MOST_RESTORED_BYTES` each once they are decompressed."""
    group: list[Input] = []
    group_bytes = 0
    for item in inputs:
        group.append(item)
        if item.delivery:
            group_bytes += item.delivery.size // max(1, len(item.delivery.members))
        if group_bytes >= MOST_RESTORED_BYTES:
            yield group
            group, group_bytes = [], 0
    yield group
