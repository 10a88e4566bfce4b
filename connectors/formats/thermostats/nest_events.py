"""Nest thermostats: events from Google's Device Access."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from pydantic import AliasPath, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.vocabulary import DeviceType, Shape


def _trait(name: str, field: str) -> AliasPath:
    return AliasPath("resourceUpdate", "traits", f"sdm.devices.traits.{name}", field)


class ResourceEvent(BaseModel):
    timestamp: str
    name: str = Field(validation_alias=AliasPath("resourceUpdate", "name"))
    hvac: Literal["OFF", "HEATING", "COOLING"] | None = Field(None, validation_alias=_trait("ThermostatHvac", "status"))
    connection: Literal["ONLINE", "OFFLINE"] | None = Field(None, validation_alias=_trait("Connectivity", "status"))
    ambient_c: float | None = Field(None, validation_alias=_trait("Temperature", "ambientTemperatureCelsius"))


class NestEvents(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.THERMOSTAT
    manufacturer = "Nest"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return '"resourceUpdate"' in sample.text

    def translate(self, message: Message) -> Iterable[Row]:
        if "relationUpdate" in message:  # a device was added, moved or removed
            return []
        event = ResourceEvent.model_validate(message)
        return [
            {
                "device_id": event.name.rpartition("/")[2],
                "timestamp": event.timestamp,
                "power": "on" if event.hvac else None,  # the thermostat is on even while its equipment rests
                "action": event.hvac,
                "online": event.connection,
                "ambient_temp_c": event.ambient_c,
            }
        ]
