"""The settings that a file is read with, and what the manifest then says of it."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.from_file import Tally
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.code_version import code_version
from quarterhour.schemas.arrays import single
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.program import Program, Source
from quarterhour.schemas.vocabulary import DeviceType, Shape
from quarterhour.store.disk import digest
from quarterhour.store.state.manifest import FileEntry, day_runs
from quarterhour.store.state.segments import Extent

_READ_OPTIONS = {
    *("connector", "timezone", "date_order", "columns", "values"),
    *("interval_minutes", "timestamp_marks", "absent", "device_id_level"),
}


def read_settings(program: Program, source: Source, reference: Reference, now: int) -> ReadSettings:
    feed = Feed.of(source)
    if feed.shape is not Shape.ENERGY:
        return ReadSettings(source, feed.shape, now)
    has_meters = pc.any(pc.equal(reference.enrollment["device_type"], str(DeviceType.METER))).as_py()
    return ReadSettings(
        source, feed.shape, now, program.thresholds.kw_limit(DeviceType.METER if has_meters else feed.device_type)
    )


def settings_digest(program: Program, settings: ReadSettings) -> str:
    return digest(code_version(), program.timezone, settings.source.model_dump(include=_READ_OPTIONS), settings.max_kw)


def manufacturers_in(records: pa.Table) -> list[str]:
    return single(records["manufacturer"]).dictionary.to_pylist() if "manufacturer" in records.column_names else []


def describe_file(entry: FileEntry, tally: Tally, extents: Sequence[Extent], manufacturers: set[str]) -> None:
    entry.days = day_runs(sorted({day for extent in extents for day in extent.days}))
    entry.latest = max((extent.latest for extent in extents), default=None)
    entry.manufacturers = sorted(manufacturers)
    entry.read, entry.blank, entry.rejected, entry.valid_from = (
        tally.read,
        tally.blank,
        len(tally.rejected),
        tally.valid_from,
    )
    if tally.rejected:
        entry.first_rejection = (
            f"{'message' if entry.is_journal else 'line'} {tally.rejected[0].line}, {tally.rejected[0].reason}"
        )
