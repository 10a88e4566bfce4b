"""SmartThings' events, history and status replies. One connector reads their energy, and another their states."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any

from pydantic import AliasChoices, AliasPath, AwareDatetime, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.units import to_fahrenheit
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Container, Sample
from quarterhour.connectors.tables.sheet import Row, Sheet
from quarterhour.schemas.vocabulary import DeviceType, Shape

_LONGEST_REPORT = timedelta(days=7)  # a device's first report starts in 1970
_WORDS = {
    "switch": "power",
    "airConditionerMode": "mode",
    "thermostatMode": "mode",
    "thermostatOperatingState": "action",
    "DeviceWatch-DeviceStatus": "online",
}
_TEMPERATURES = {
    "temperature": "ambient_temp_f",
    "coolingSetpoint": "target_temp_f",
    "heatingSetpoint": "heat_target_f",
}


class Attribute(BaseModel):
    device_id: str | None = Field(None, alias="deviceId")
    component: str = Field("main", validation_alias=AliasChoices("componentId", "component"))
    attribute: str
    value: Any = None
    unit: str | None = None
    time: str | None = Field(None, validation_alias=AliasChoices("time", "timestamp"))


class Consumption(BaseModel):
    """`power` is not read: it can be 0 beside any energy."""

    watt_hours: float = Field(alias="deltaEnergy")
    start: AwareDatetime
    end: AwareDatetime


class _SmartThings(MessageConnector):
    splittable = False

    @abstractmethod
    def row(self, attribute: Attribute) -> Row | None: ...

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        signs = ('"deviceEvent"', '"deviceHealthEvent"', '"components"', '"capability"')
        is_theirs = sample.container is Container.JSON and any(sign in sample.text for sign in signs)
        return is_theirs and (cls.shape is Shape.ENERGY) == ('"deltaEnergy"' in sample.text)

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in super().read(file):
            ids = sheet.columns.get("device_id")
            if ids is not None and ids.null_count:
                sheet.columns["device_id"] = ids.fill_null(self.sole_device(file, sheet.notes))
            if self.shape is Shape.ENERGY and not len(sheet):
                sheet.notes.append(
                    "no device reports its energy. To use their states, set connector = 'smartthings_states'"
                )
            yield sheet

    def translate(self, message: Message) -> Iterable[Row]:
        attributes = (one for one in _attributes(message) if one.component == "main" and one.value is not None)
        return [
            {"device_id": one.device_id or self.source.device_id} | dict(row)
            for one in attributes
            if (row := self.row(one))
        ]


class SmartThingsEnergy(_SmartThings):
    shape = Shape.ENERGY
    device_type = DeviceType.MINI_SPLIT

    def row(self, attribute: Attribute) -> Row | None:
        if attribute.attribute != "powerConsumption":
            return None
        report = Consumption.model_validate(attribute.value)
        if not timedelta() < report.end - report.start <= _LONGEST_REPORT:
            return None
        seconds = (report.end - report.start).total_seconds()
        seconds += seconds % 60 == 59  # an end can be a second short of the next start
        return {"timestamp": report.start.isoformat(), "interval_seconds": seconds, "wh": report.watt_hours}


class SmartThingsStates(_SmartThings):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.THERMOSTAT

    def row(self, attribute: Attribute) -> Row | None:
        if name := _WORDS.get(attribute.attribute):
            word = "unknown" if attribute.value == "UNHEALTHY" else attribute.value
            # A thermostat has no switch, and is on even while its equipment rests.
            return {"timestamp": attribute.time, name: word} | ({"power": "on"} if name == "action" else {})
        if name := _TEMPERATURES.get(attribute.attribute):
            return {"timestamp": attribute.time, name: to_fahrenheit(float(str(attribute.value)), attribute.unit)}
        return None


def _attributes(message: Message) -> Iterator[Attribute]:
    """Whatever the envelope. A webhook's `authToken` is never read."""
    events = message["eventData"].get("events") if isinstance(message.get("eventData"), dict) else message.get("items")
    if isinstance(events, list):
        yield from (one for event in events if isinstance(event, dict) for one in _attributes(event))
    elif isinstance(event := message.get("deviceEvent"), dict):
        yield Attribute.model_validate({"time": message.get("eventTime")} | event)
    elif isinstance(health := message.get("deviceHealthEvent"), dict):
        stated = {
            "attribute": "DeviceWatch-DeviceStatus",
            "value": health.get("status"),
            "time": message.get("eventTime"),
        }
        yield Attribute.model_validate(health | stated)
    elif "attribute" in message:
        yield Attribute.model_validate(message)
    elif "components" in message:
        main = _Status.model_validate(message).main
        device_id = message.get("deviceId") or main.get("ocf", {}).get("di", {}).get("value")
        for name, fields in (item for capability in main.values() for item in capability.items()):
            yield Attribute.model_validate(fields | {"attribute": name, "deviceId": device_id})
    elif not message.keys() & {"eventType", "lifecycle", "messageType"}:
        raise ValueError("this is no SmartThings event, history or status")


class _Status(BaseModel):
    main: dict[str, dict[str, dict[str, Any]]] = Field(validation_alias=AliasPath("components", "main"))
