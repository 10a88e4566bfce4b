"""Frigidaire air conditioners: Electrolux's appliance states, and events of one property. Neither has a time."""

from __future__ import annotations

from collections.abc import Iterable

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.vocabulary import DeviceType, Shape, fold_name

_POWER = {"running": "on", "off": "off", "delayedstart": "off"}
_TEMPERATURES = {
    f"{ours}_temp_{unit}": f"{ours}Temperature{unit.upper()}" for ours in ("target", "ambient") for unit in "fc"
}


class Frigidaire(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    manufacturer = "Frigidaire"
    stamps_on_receipt = True

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        has_state = '"reported"' in sample.text or '"property"' in sample.text
        return '"applianceState"' in sample.text or ('"applianceId"' in sample.text and has_state)

    def translate(self, message: Message) -> Iterable[Row]:
        reported: object
        if "property" in message:
            reported = {str(message["property"]): message.get("value")}
        else:
            properties = message.get("properties", {"reported": message})
            reported = properties.get("reported") if isinstance(properties, dict) else None
        if not isinstance(reported, dict):
            raise ValueError("the message has no properties.reported")
        if "targetHumidity" in reported:  # a dehumidifier
            return []
        if not (device_id := message.get("applianceId", self.source.device_id)):
            raise ValueError("the message has no applianceId. Set device_id (--device-id)")
        if "timestamp" not in message:
            raise ValueError(
                "Frigidaire's messages carry no time. Add a top-level 'timestamp' to each when you save it"
            )
        state, mode = (fold_name(str(reported.get(name) or "")) for name in ("applianceState", "mode"))
        running = fold_name(str(reported.get("modeState") or "")) or mode
        # The mode can stay COOL while a unit is off. Only a whole state that lacks applianceState lets it say more.
        by_mode = "off" if mode == "off" else "on" if mode and "property" not in message else None
        row = {
            "device_id": device_id,
            "timestamp": message["timestamp"],
            "power": _POWER.get(state, state) or by_mode,
            "mode": None if running == "off" else running,
            "online": message.get("connectionState")
            or reported.get("connectivityState")
            or reported.get("connectionState"),
        }
        return [row | {ours: reported.get(theirs) for ours, theirs in _TEMPERATURES.items()}]
