"""Fill in the manifest's entry for a file that has been read, and derive the conversion's context from the entries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pyarrow as pa

from quarterhour.connectors.records.from_file import Tally
from quarterhour.conversion.carry_over.outages import HourlyActivity, find_outages
from quarterhour.conversion.convert import ConversionContext
from quarterhour.conversion.devices.roster import Roster
from quarterhour.schemas.arrays import as_dictionary_array, to_list
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.program.model import Program
from quarterhour.store.state.manifest import FileEntry, Manifest, day_runs
from quarterhour.store.state.segments import FileExtent
from quarterhour.store.state.staged import file_ranks


def context_of(
    program: Program,
    reference: Reference,
    files: Sequence[FileEntry],
    watermarks: Mapping[str, int] | None = None,
    next_file_id: int = 0,
) -> ConversionContext:
    """Gather all that the conversion of these files' records depends on.

    Args:
        program: The program's settings.
        reference: The enrollment, the model catalogue and the weather.
        files: The entry of every file that has been read.
        watermarks: By source name, the stream's watermark in milliseconds since 1970.
        next_file_id: The first unused file id. Staged records can still carry the ids of files that are gone.
    """
    manifest = Manifest(files=list(files))
    horizons = manifest.horizons(watermarks or {})
    ranks = file_ranks(files, max(next_file_id, 1 + max((file.id for file in files), default=0)))
    outages = {name: find_outages(manifest.activity(name), horizon) for name, horizon in horizons.items()}
    return ConversionContext(program, Roster(program, reference, manifest.spellings), ranks, horizons, outages)


def manufacturers_in(records: pa.Table) -> list[str]:
    """The manufacturers that the records themselves name."""
    if "manufacturer" not in records.column_names:
        return []
    return to_list(as_dictionary_array(records["manufacturer"]).dictionary)


def describe_file(entry: FileEntry, tally: Tally, extents: Sequence[FileExtent], manufacturers: set[str]) -> None:
    """Write into `entry` the days that a file covers and what became of its rows."""
    entry.days = day_runs(sorted({day for extent in extents for day in extent.days}))
    entry.latest = max((extent.latest for extent in extents), default=None)
    entry.packed_activity = HourlyActivity.join([extent.activity for extent in extents]).pack()
    entry.manufacturers = sorted(manufacturers)
    entry.read = tally.read
    entry.blank = tally.blank
    entry.excluded = tally.excluded
    entry.rejected = len(tally.rejected)
    entry.valid_from = tally.valid_from
    if tally.rejected:
        first = tally.rejected[0]
        entry.first_rejection = f"{'message' if entry.is_journal else 'line'} {first.line}, {first.reason}"
