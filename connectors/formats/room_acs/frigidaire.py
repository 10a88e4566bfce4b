"""Frigidaire air conditioners, from Electrolux's API.

A message is either an appliance's whole state, or an event that changes one property. Neither kind carries a time.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name

_POWER_OF_APPLIANCE_STATE = {"running": "on", "off": "off", "delayedstart": "off"}
_TEMPERATURE_PROPERTIES = {  # by our name for the column
    "target_temp_f": "targetTemperatureF",
    "target_temp_c": "targetTemperatureC",
    "ambient_temp_f": "ambientTemperatureF",
    "ambient_temp_c": "ambientTemperatureC",
}


class Frigidaire(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    manufacturer = "Frigidaire"
    stamps_on_receipt = True

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        has_properties = '"reported"' in sample.text or '"property"' in sample.text
        return '"applianceState"' in sample.text or ('"applianceId"' in sample.text and has_properties)

    def translate(self, message: Message) -> Iterable[Row]:
        properties = _reported_properties(message)
        is_dehumidifier = "targetHumidity" in properties
        if is_dehumidifier:
            return []
        if not (device_id := message.get("applianceId", self.source.device_id)):
            raise ValueError("the message has no applianceId. Set device_id (--device-id)")
        if "timestamp" not in message:
            raise ValueError(
                "Frigidaire's messages carry no time. Add a top-level 'timestamp' to each when you save it"
            )
        mode = _word(properties, "modeState") or _word(properties, "mode")  # the mode in effect, or else the setting
        connection = properties.get("connectivityState") or properties.get("connectionState")
        row = {
            "device_id": device_id,
            "timestamp": message["timestamp"],
            "power": _power(properties, is_whole_state="property" not in message),
            "mode": None if mode == "off" else mode,
            "online": message.get("connectionState") or connection,
        }
        return [row | {column: properties.get(name) for column, name in _TEMPERATURE_PROPERTIES.items()}]


def _reported_properties(message: Message) -> Mapping[str, object]:
    """The properties in an event, in a whole state's `properties.reported`, or else at the message's top level."""
    if "property" in message:
        return {str(message["property"]): message.get("value")}
    properties = message.get("properties", {"reported": message})
    reported = properties.get("reported") if isinstance(properties, dict) else None
    if not isinstance(reported, dict):
        raise ValueError("the message has no properties.reported")
    return reported


def _power(properties: Mapping[str, object], is_whole_state: bool) -> str | None:
    """Whether the unit is on, from its `applianceState` or else from its mode. None if the message does not say.

    The mode can stay COOL while a unit is off. So a mode means "on" only in a whole state without an `applianceState`.
    """
    if state := _word(properties, "applianceState"):
        return _POWER_OF_APPLIANCE_STATE.get(state, state)
    mode = _word(properties, "mode")
    if mode == "off":
        return "off"
    return "on" if mode and is_whole_state else None


def _word(properties: Mapping[str, object], name: str) -> str:
    """A property's value in lower case and without separators, or a blank if the property is absent."""
    if isinstance(value := properties.get(name), dict | list):
        raise ValueError(f"{name} must be a single value")
    return fold_name(str(value or ""))
