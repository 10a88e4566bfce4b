"""A feed is a source of the program file, completed with what its connector knows."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from quarterhour.connectors.registry import connector_class
from quarterhour.schemas.clock import HOURS_PER_DAY
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape


@dataclass(frozen=True)
class Feed:
    """A source's settings, with the connector's device type and manufacturer where the source gives none."""

    source: Source
    shape: Shape
    device_type: DeviceType
    manufacturer: str | None
    is_type_certain: bool  # False if `device_type` is only the connector's guess

    @classmethod
    def of(cls, source: Source) -> Feed:
        connector = connector_class(source.connector)
        return cls(
            source=source,
            shape=connector.shape,
            device_type=source.device_type or connector.device_type,
            manufacturer=source.manufacturer or connector.manufacturer,
            is_type_certain=connector.is_type_certain or bool(source.device_type),
        )

    @property
    def name(self) -> str:
        return self.source.name

    def days_reached(self, days: Collection[int], last_day: int) -> set[int]:
        """The days that a state or a register reading on one of `days` can last into, up to `last_day`.

        All days are day numbers. For example, with `max_gap_hours = 48`, a reading on day 10 reaches days 10 to 13.
        """
        if self.shape is Shape.STATE_CHANGE:
            longest_hours = max(self.source.max_hold_on_hours, self.source.max_hold_off_hours)
        else:
            longest_hours = self.source.max_gap_hours
        reach_days = math.ceil(longest_hours / HOURS_PER_DAY) + 1  # one more, since a local day may have only 23 hours
        reached: set[int] = set()
        ordered = sorted(days)
        for day, next_day in zip(ordered, [*ordered[1:], last_day], strict=False):
            reached.update(range(day, min(day + reach_days, next_day) + 1))
        return reached
