"""Nest thermostats: events from Google's Device Access."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable
from typing import Literal

from pydantic import AliasPath, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.messages import Message, decode_json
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
        if '"resourceUpdate"' in sample.text:
            return True
        payloads = re.findall(r'"data"\s*:\s*"([\w+/=-]{40,})', sample.text)[:20]
        return any(b"Update" in base64.urlsafe_b64decode(data[: len(data) // 4 * 4]) for data in payloads)

    def translate(self, message: Message) -> Iterable[Row]:
        if isinstance(pulled := message.get("receivedMessages"), list):
            return [row for one in pulled if isinstance(one, dict) for row in self.translate(one)]
        if isinstance(envelope := message.get("message"), dict):  # Pub/Sub's, whose own time is that of publishing
            message = decode_json(base64.urlsafe_b64decode(str(envelope.get("data", "")) + "==").decode())
            if not isinstance(message, dict):
                raise ValueError("the Pub/Sub message holds no event")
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
