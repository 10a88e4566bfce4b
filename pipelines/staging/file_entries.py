"""The settings that a file is read with, and what the manifest then says of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.from_file import Tally
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.conversion.convert import Context
from quarterhour.conversion.feed import Feed
from quarterhour.conversion.outages import HourlyActivity, find_outages
from quarterhour.conversion.ratings import Roster
from quarterhour.pipelines.code_version import code_version
from quarterhour.schemas.arrays import as_one_array, is_among
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Exclusion
from quarterhour.schemas.vocabulary import DeviceType, Shape
from quarterhour.store.disk import digest
from quarterhour.store.state.manifest import FileEntry, Manifest, day_runs
from quarterhour.store.state.segments import Extent
from quarterhour.store.state.staged import file_ranks

_READ_OPTIONS = {
    *("connector", "timezone", "date_order", "columns", "values"),
    *("interval_minutes", "timestamp_marks", "absent", "device_id_level", "id_prefix", "device_id", "day"),
}


class Readers:
    """The settings that each input of a program is read with."""

    def __init__(self, program: Program, reference: Reference, now: int) -> None:
        self._program, self._enrollment, self._now = program, reference.enrollment, now
        self._made: dict[tuple[str, tuple[Exclusion, ...]], tuple[ReadSettings, str]] = {}

    def settings(self, source: str, file: str | None) -> ReadSettings:
        """`file` is None for MQTT messages. Inputs that are read alike share one object."""
        return self._find(source, file)[0]

    def digest(self, source: str, file: str | None) -> str:
        return self._find(source, file)[1]

    def _find(self, source: str, file: str | None) -> tuple[ReadSettings, str]:
        key = source, self._program.exclusions_for(source, file)
        if key not in self._made:
            self._made[key] = self._make(Feed.of(self._program.source(source)), key[1])
        return self._made[key]

    def _make(self, feed: Feed, exclusions: Sequence[Exclusion]) -> tuple[ReadSettings, str]:
        program, enrollment, max_kw = self._program, self._enrollment, math.inf
        if feed.shape is Shape.ENERGY:
            has_meters = any(
                kind and DeviceType(kind).is_metered for kind in enrollment["device_type"].unique().to_pylist()
            )
            max_kw = program.thresholds.kw_limit(DeviceType.METER if has_meters else feed.device_type)
        elsewhere = enrollment["device_id"].filter(pc.not_equal(enrollment["timezone"], feed.source.timezone or ""))
        zones = enrollment.select(["device_id", "enrolled_on", "timezone"])
        zones = zones.filter(is_among(zones["device_id"], elsewhere))
        heats = feed.shape is Shape.RUNTIME and any(
            enrollment[name].null_count < len(enrollment) for name in ("heat_load_kw", "aux_load_kw")
        )
        settings = ReadSettings(
            feed.source,
            feed.shape,
            self._now,
            max_kw,
            exclusions=exclusions,
            day_zone=program.timezone,
            zones=zones or None,
            counts_heat=heats,
        )
        options = (
            feed.source.model_dump(include=_READ_OPTIONS | {"max_gap_hours"}),
            "timestamp_marks" in feed.source.model_fields_set,
        )
        excluded = [exclusion.model_dump(exclude={"reason"}) for exclusion in exclusions]
        return settings, digest(code_version(), program.timezone, options, max_kw, heats, excluded, zones.to_pydict())


def context_of(
    program: Program,
    reference: Reference,
    files: Sequence[FileEntry],
    watermarks: Mapping[str, int] | None = None,
    ids: int = 0,
) -> Context:
    """What converting the records of these files depends on. `ids` is how many file ids have been given out."""
    manifest = Manifest(files=list(files))
    horizons = manifest.horizons(watermarks or {})
    ranks = file_ranks(files, max(ids, 1 + max((file.id for file in files), default=0)))
    outages = {name: find_outages(manifest.activity(name), horizon) for name, horizon in horizons.items()}
    return Context(program, Roster(program, reference, manifest.spellings), ranks, horizons, outages)


def manufacturers_in(records: pa.Table) -> list[str]:
    return (
        as_one_array(records["manufacturer"]).dictionary.to_pylist() if "manufacturer" in records.column_names else []
    )


def describe_file(entry: FileEntry, tally: Tally, extents: Sequence[Extent], manufacturers: set[str]) -> None:
    entry.days = day_runs(sorted({day for extent in extents for day in extent.days}))
    entry.latest = max((extent.latest for extent in extents), default=None)
    entry.packed_activity = HourlyActivity.join([extent.activity for extent in extents]).pack()
    entry.excluded = tally.excluded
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
