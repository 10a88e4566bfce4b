"""Nest thermostats, from the events of Google's Device Access. An event may come inside a Pub/Sub envelope."""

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

MOST_PAYLOADS_SAMPLED = 20  # when a file's format is detected
BASE64_GROUP_CHARACTERS = 4


def _trait(name: str, field: str) -> AliasPath:
    """The path in an event to a field of a trait, which is Google's word for a group of a device's properties."""
    return AliasPath("resourceUpdate", "traits", f"sdm.devices.traits.{name}", field)


class ResourceEvent(BaseModel):
    """A change to some of one device's traits."""

    timestamp: str
    device_path: str = Field(validation_alias=AliasPath("resourceUpdate", "name"))  # enterprises/PROJECT/devices/ID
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
        payloads = re.findall(r'"data"\s*:\s*"([\w+/=-]{40,})', sample.text)[:MOST_PAYLOADS_SAMPLED]
        return any(b"Update" in _decode_whole_groups(payload) for payload in payloads)

    def translate(self, message: Message) -> Iterable[Row]:
        if isinstance(pulled := message.get("receivedMessages"), list):  # the reply to a pull from Pub/Sub
            return [row for received in pulled if isinstance(received, dict) for row in self.translate(received)]
        if isinstance(envelope := message.get("message"), dict):
            message = _open_envelope(envelope)
        if "relationUpdate" in message:  # a device was added, moved or removed
            return []
        event = ResourceEvent.model_validate(message)
        return [
            {
                "device_id": event.device_path.rpartition("/")[2],
                "timestamp": event.timestamp,
                "power": "on" if event.hvac else None,  # the thermostat is on even while its equipment is idle
                "action": event.hvac,
                "online": event.connection,
                "ambient_temp_c": event.ambient_c,
            }
        ]


def _open_envelope(envelope: Message) -> Message:
    """The event inside a Pub/Sub message. The envelope's own time is the time of publishing, and is not read."""
    padded = str(envelope.get("data", "")) + "=="
    event = decode_json(base64.urlsafe_b64decode(padded).decode())
    if not isinstance(event, dict):
        raise ValueError("the Pub/Sub message holds no event")
    return event


def _decode_whole_groups(payload: str) -> bytes:
    """Decode base64 text that may be cut short, as the last payload in a sample is."""
    return base64.urlsafe_b64decode(payload[: len(payload) - len(payload) % BASE64_GROUP_CHARACTERS])
