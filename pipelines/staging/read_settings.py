"""Work out the settings that each input of a program is read with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.code_version import code_version
from quarterhour.schemas.arrays import is_among
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Exclusion
from quarterhour.schemas.vocabulary import DeviceType, Shape
from quarterhour.store.disk import digest

# The keys of a source that affect its records. A change to any other key does not have its files read again.
_KEYS_THAT_AFFECT_READING = {
    *("connector", "timezone", "date_order", "columns", "values", "interval_minutes", "timestamp_marks"),
    *("absent", "device_id_level", "id_prefix", "device_id", "day", "max_gap_hours"),
}


class _SettingsAndDigest(NamedTuple):
    settings: ReadSettings
    digest: str


class SettingsByInput:
    """The `ReadSettings` of each input. They depend on its source, the exclusions that name it, and the enrollment.

    `now` is in milliseconds since 1970. A row that is dated well after it is rejected as lying in the future.
    """

    def __init__(self, program: Program, reference: Reference, now: int) -> None:
        self._program, self._enrollment, self._now = program, reference.enrollment, now
        self._cache: dict[tuple[str, tuple[Exclusion, ...]], _SettingsAndDigest] = {}

    def get(self, source: str, file: str | None) -> ReadSettings:
        """The settings of a source's file, or with None of its MQTT messages. Inputs read alike share one object."""
        return self._cached(source, file).settings

    def digest(self, source: str, file: str | None) -> str:
        """A digest of those settings and of the code. An input must be read again when its digest changes."""
        return self._cached(source, file).digest

    def _cached(self, source: str, file: str | None) -> _SettingsAndDigest:
        exclusions = self._program.exclusions_for(source, file)
        if (source, exclusions) not in self._cache:
            self._cache[source, exclusions] = self._build(Feed.of(self._program.source(source)), exclusions)
        return self._cache[source, exclusions]

    def _build(self, feed: Feed, exclusions: Sequence[Exclusion]) -> _SettingsAndDigest:
        day_zone, max_kw, zones = self._program.timezone, self._max_kw(feed), self._other_time_zones(feed)
        counts_heat = feed.shape is Shape.RUNTIME and self._has_heating_loads()
        settings = ReadSettings(
            feed.source,
            feed.shape,
            self._now,
            max_kw,
            exclusions=exclusions,
            day_zone=day_zone,
            zones=zones or None,
            counts_heat=counts_heat,
        )
        source_keys = feed.source.model_dump(include=_KEYS_THAT_AFFECT_READING)
        is_mark_stated = "timestamp_marks" in feed.source.model_fields_set
        excluded = [exclusion.model_dump(exclude={"reason"}) for exclusion in exclusions]
        parts = (day_zone, source_keys, is_mark_stated, max_kw, counts_heat, excluded, zones.to_pydict())
        return _SettingsAndDigest(settings, digest(code_version(), *parts))

    def _max_kw(self, feed: Feed) -> float:
        """The largest believable kW of an energy source. If the program has any meter, a meter's limit applies."""
        if feed.shape is not Shape.ENERGY:
            return math.inf
        enrolled_types = self._enrollment["device_type"].unique().to_pylist()
        has_meters = any(name and DeviceType(name).is_metered for name in enrolled_types)
        return self._program.thresholds.kw_limit(DeviceType.METER if has_meters else feed.device_type)

    def _other_time_zones(self, feed: Feed) -> pa.Table:
        """Every enrollment row of the devices that, on some day, keep another time zone than their source's."""
        zones = self._enrollment.select(["device_id", "enrolled_on", "timezone"])
        ids_elsewhere = zones["device_id"].filter(pc.not_equal(zones["timezone"], feed.source.timezone or ""))
        return zones.filter(is_among(zones["device_id"], ids_elsewhere))

    def _has_heating_loads(self) -> bool:
        columns = (self._enrollment[name] for name in ("heat_load_kw", "aux_load_kw"))
        return any(column.null_count < len(column) for column in columns)
