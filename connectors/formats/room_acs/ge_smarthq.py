"""GE air conditioners: SmartHQ's messages, each of which sets one numbered field."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.times import as_utc
from quarterhour.connectors.records.units import to_fahrenheit
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.vocabulary import DeviceType, Shape

_POWER, _MODE, _AMBIENT, _SETPOINT, _HEAT_SETPOINT = "0x7a0f", "0x7a01", "0x7a02", "0x7003", "0x7002"
_READ = (_POWER, _MODE, _AMBIENT, _SETPOINT, _HEAT_SETPOINT)
_POWER_WORDS = {0: "off", 1: "on", 0xFF: "unknown"}
_MODE_WORDS = {0: "cool", 1: "fan", 2: "energy saver", 3: "heat", 4: "dry", 5: "auto", 0xFF: "unknown"}


class Item(BaseModel):
    appliance_id: str = Field(alias="applianceId")
    erd: str
    time: str
    value: str


class Publication(BaseModel):
    item: Item


class ErdList(BaseModel):
    appliance_id: str = Field(alias="applianceId")
    items: list[dict[str, Any]]


class GeSmartHq(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    manufacturer = "GE"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return '"publish#erd"' in sample.text or '#erdList"' in sample.text or '"websocket#' in sample.text

    def translate(self, message: Message) -> Iterable[Row]:
        if "kind" not in message:
            raise ValueError("the message has no kind")
        body = message["body"] if isinstance(message.get("body"), dict) else message
        if body.get("kind") == "appliance#erdList":  # the whole state, after which only changes come
            listed = ErdList.model_validate(body)
            items = (
                Item.model_validate({"applianceId": listed.appliance_id} | item)
                for item in listed.items
                if str(item.get("erd")).lower() in _READ
            )
            return [row for item in items for row in self._rows(item)]
        return self._rows(Publication.model_validate(message).item) if message["kind"] == "publish#erd" else []

    @staticmethod
    def _rows(item: Item) -> list[Row]:
        code = item.erd.lower()
        if code not in _READ:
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
            field = {"heat_target_f" if code == _HEAT_SETPOINT else "target_temp_f": to_fahrenheit(number)}
        return [{"device_id": item.appliance_id, "timestamp": as_utc(item.time), **field}]
