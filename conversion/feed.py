"""A source, with what its connector says about it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from quarterhour.connectors.registry import connector_class
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape


@dataclass(frozen=True)
class Feed:
    source: Source
    shape: Shape
    device_type: DeviceType
    manufacturer: str | None
    is_type_certain: bool

    @classmethod
    def of(cls, source: Source) -> Feed:
        connector = connector_class(source.connector)
        device_type = source.device_type or connector.device_type
        return cls(
            source,
            connector.shape,
            device_type,
            source.manufacturer or connector.manufacturer,
            connector.is_type_certain or bool(source.device_type),
        )

    @property
    def name(self) -> str:
        return self.source.name

    def days_reached(self, days: Collection[int], last_day: int) -> set[int]:
        """The day numbers that a state or a register reading on one of `days` can last into, up to `last_day`."""
        source = self.source
        is_state = self.shape is Shape.STATE_CHANGE
        hours = max(source.max_hold_on_hours, source.max_hold_off_hours) if is_state else source.max_gap_hours
        reach, ordered = math.ceil(hours / 24) + 1, sorted(days)
        limits = zip(ordered, [*ordered[1:], last_day], strict=False)
        return {reached for day, limit in limits for reached in range(day, min(day + reach, limit) + 1)}
