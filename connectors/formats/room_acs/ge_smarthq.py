"""GE air conditioners, from SmartHQ's websocket.

An appliance's state is a set of numbered fields, which GE calls ERDs, with hexadecimal values. One message lists all of
the fields, and each later message publishes a change to one field.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from pydantic import BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.fields.units import to_fahrenheit
from quarterhour.connectors.records.timing.times import as_utc
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.vocabulary import DeviceType, Shape

MOST_VALUE_CHARACTERS_SHOWN = 20  # in a message

_COLUMN_OF_ERD = {
    "0x7a0f": "power",
    "0x7a01": "mode",
    "0x7a02": "ambient_temp_f",
    "0x7003": "target_temp_f",
    "0x7002": "heat_target_f",
}
_WORDS_OF_COLUMN = {
    "power": {0: "off", 1: "on", 0xFF: "unknown"},
    "mode": {0: "cool", 1: "fan", 2: "energy saver", 3: "heat", 4: "dry", 5: "auto", 0xFF: "unknown"},
}


class Item(BaseModel):
    """The value of one field at one time."""

    appliance_id: str = Field(alias="applianceId")
    erd: str
    time: str
    value: str


class Publication(BaseModel):
    """A change to one field."""

    item: Item


class ErdList(BaseModel):
    """An appliance's whole state. Only the items that are read get validated."""

    appliance_id: str = Field(alias="applianceId")
    items: list[dict[str, object]]


class GeSmartHq(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    manufacturer = "GE"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return any(kind in sample.text for kind in ('"publish#erd"', '#erdList"', '"websocket#'))

    def translate(self, message: Message) -> Iterable[Row]:
        if "kind" not in message:
            raise ValueError("the message has no kind")
        body = message["body"] if isinstance(message.get("body"), dict) else message
        if body.get("kind") == "appliance#erdList":
            state = ErdList.model_validate(body)
            items_read = (item for item in state.items if str(item.get("erd")).lower() in _COLUMN_OF_ERD)
            return [_to_row(Item.model_validate({"applianceId": state.appliance_id, **item})) for item in items_read]
        if message["kind"] != "publish#erd":
            return []
        change = Publication.model_validate(message).item
        return [_to_row(change)] if change.erd.lower() in _COLUMN_OF_ERD else []


def _to_row(item: Item) -> Row:
    if not re.fullmatch(r"(0x)?[0-9a-fA-F]{1,8}", item.value):
        shown = item.value[:MOST_VALUE_CHARACTERS_SHOWN]
        raise ValueError(f"the value {shown!r} of {item.erd} is not a hexadecimal number")
    column = _COLUMN_OF_ERD[item.erd.lower()]
    return {
        "device_id": item.appliance_id,
        "timestamp": as_utc(item.time),
        column: _decode(column, int(item.value, 16)),
    }


def _decode(column: str, number: int) -> str | float:
    """The word, or the temperature in Fahrenheit, that a field's number stands for."""
    if words := _WORDS_OF_COLUMN.get(column):
        return words.get(number, f"code {number}")
    if column == "ambient_temp_f":
        return number
    # A setpoint is in the display's unit, which comes in a message of its own, perhaps months earlier. Setpoints in
    # Celsius and in Fahrenheit do not overlap, so the number's size tells its unit.
    return to_fahrenheit(number)
