"""A source, with what its connector says about it."""

from __future__ import annotations

from dataclasses import dataclass

from quarterhour.connectors.registry import connector_class
from quarterhour.schemas.program import Source
from quarterhour.schemas.vocabulary import DeviceType, Shape


@dataclass(frozen=True)
class Feed:
    source: Source
    shape: Shape
    device_type: DeviceType
    manufacturer: str | None

    @classmethod
    def of(cls, source: Source) -> Feed:
        connector = connector_class(source.connector)
        device_type = source.device_type or connector.device_type
        return cls(source, connector.shape, device_type, source.manufacturer or connector.manufacturer)

    @property
    def name(self) -> str:
        return self.source.name
