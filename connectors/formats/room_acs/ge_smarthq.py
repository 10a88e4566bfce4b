"""GE air conditioners: SmartHQ's messages, each of which sets one numbered field."""

from __future__ import annotations

import re
from collections.abc import Iterable

from pydantic import BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.times import as_utc
from quarterhour.connectors.records.units import to_fahrenheit
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.vocabulary import DeviceType, Shape

_POWER, _MODE, _AMBIENT, _SETPOINT = "0x7a0f", "0x7a01", "0x7a02", "0x7003"
_POWER_WORDS = {0: "off", 1: "on", 0xFF: "unknown"}
_MODE_WORDS = {0: "cool", 1: "fan", 2: "energy saver", 3: "heat", 4: "dry", 5: "auto", 0xFF: "unknown"}


class Item(BaseModel):
    appliance_id: str = Field(alias="applianceId")
    erd: str
    time: str
    value: str


class Publication(BaseModel):
    item: Item


class GeSmartHq(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    manufacturer = "GE"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return '"publish#erd"' in sample.text or '"websocket#' in sample.text

    def translate(self, message: Message) -> Iterable[Row]:
        if "kind" not in message:
            raise ValueError("the message has no kind")
        if message["kind"] != "publish#erd":
            return []
        item = Publication.model_validate(message).item
        code = item.erd.lower()
        if code not in (_POWER, _MODE, _AMBIENT, _SETPOINT):
            return []
        if not re.fullmatch(r"(0x)?[0-9a-fA-F]{1,8}", item.value):
            raise ValueError(f"the value {item.value[:20]!r} of {item.erd} is not a hexadecimal number")
        number = int(item.value, 16)
        field: Row
        if code == _POWER:
            field = {"power": _POWER_WORDS.get(number, f"code {number}")}
        elif code == _MODE:
            field = {"mode": _MODE_WORDS.get(number, f"code {number}")}
        elif code == _AMBIENT:
            field = {"ambient_temp_f": number}
        else:
            # The display unit comes in a message of its own, perhaps months earlier. The ranges do not overlap.
            field = {"target_temp_f": to_fahrenheit(number)}
        return [{"device_id": item.appliance_id, "timestamp": as_utc(item.time), **field}]
