"""SmartThings' events, history and status replies. One connector reads their energy, and another their states."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from datetime import timedelta

from pydantic import AliasChoices, AliasPath, AwareDatetime, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.fields.units import to_fahrenheit
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Container, Sample
from quarterhour.connectors.tables.sheet import Row, Sheet
from quarterhour.schemas.vocabulary import DeviceType, Shape

LONGEST_ENERGY_REPORT = timedelta(days=7)  # this leaves out a device's first report, which starts in 1970

_HEALTH_ATTRIBUTE = "DeviceWatch-DeviceStatus"
# Our column for each attribute that is read.
_WORD_ATTRIBUTES = {
    "switch": "power",
    "airConditionerMode": "mode",
    "thermostatMode": "mode",
    "thermostatOperatingState": "action",
    _HEALTH_ATTRIBUTE: "online",
}
_TEMPERATURE_ATTRIBUTES = {
    "temperature": "ambient_temp_f",
    "coolingSetpoint": "target_temp_f",
    "heatingSetpoint": "heat_target_f",
}
_TELLTALE_KEYS = ('"deviceEvent"', '"deviceHealthEvent"', '"components"', '"capability"')
_KEYS_OF_OTHER_MESSAGES = {"eventType", "lifecycle", "messageType"}  # SmartThings' own, but with no telemetry


class Attribute(BaseModel):
    """One value of one device at one time, such as its `switch` being "on"."""

    device_id: str | None = Field(None, alias="deviceId")
    component: str = Field("main", validation_alias=AliasChoices("componentId", "component"))
    name: str = Field(alias="attribute")
    value: object = None
    unit: str | None = None
    time: str | None = Field(None, validation_alias=AliasChoices("time", "timestamp"))


class Consumption(BaseModel):
    """The value of the attribute `powerConsumption`. Its `power` is not read, as that can be 0 beside any energy."""

    watt_hours: float = Field(alias="deltaEnergy")
    start: AwareDatetime
    end: AwareDatetime


class StatusReply(BaseModel):
    """A device's whole status: the fields of each attribute, by capability and then by attribute."""

    capabilities: dict[str, dict[str, dict[str, object]]] = Field(validation_alias=AliasPath("components", "main"))


class _SmartThings(MessageConnector):
    """Finds the attributes in any kind of message. A subclass picks the attributes of its own record shape."""

    splittable = False

    @abstractmethod
    def translate_attribute(self, attribute: Attribute) -> Row | None:
        """The row for an attribute, without its device's id. None if this connector does not read the attribute."""

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        if sample.container is not Container.JSON or not any(key in sample.text for key in _TELLTALE_KEYS):
            return False
        has_energy = '"deltaEnergy"' in sample.text
        return has_energy if cls.shape is Shape.ENERGY else not has_energy

    def read(self, file: InputFile) -> Iterator[Sheet]:
        for sheet in super().read(file):
            device_ids = sheet.columns.get("device_id")
            if device_ids is not None and device_ids.null_count:
                sheet.columns["device_id"] = device_ids.fill_null(self.sole_device(file, sheet.notes))
            if self.shape is Shape.ENERGY and not len(sheet):
                note = "no device reports its energy. To use their states, set connector = 'smartthings_states'"
                sheet.notes.append(note)
            yield sheet

    def translate(self, message: Message) -> Iterable[Row]:
        rows = []
        for attribute in _attributes_in(message):
            has_main_value = attribute.component == "main" and attribute.value is not None
            if has_main_value and (row := self.translate_attribute(attribute)):
                rows.append({"device_id": attribute.device_id or self.source.device_id, **row})
        return rows


class SmartThingsEnergy(_SmartThings):
    shape = Shape.ENERGY
    device_type = DeviceType.MINI_SPLIT

    def translate_attribute(self, attribute: Attribute) -> Row | None:
        if attribute.name != "powerConsumption":
            return None
        report = Consumption.model_validate(attribute.value)
        length = report.end - report.start
        if not timedelta() < length <= LONGEST_ENERGY_REPORT:
            return None
        seconds = length.total_seconds()
        if seconds % 60 == 59:  # a report can end one second before the next report starts
            seconds += 1
        return {"timestamp": report.start.isoformat(), "interval_seconds": seconds, "wh": report.watt_hours}


class SmartThingsStates(_SmartThings):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.THERMOSTAT

    def translate_attribute(self, attribute: Attribute) -> Row | None:
        if column := _WORD_ATTRIBUTES.get(attribute.name):
            row = {
                "timestamp": attribute.time,
                column: "unknown" if attribute.value == "UNHEALTHY" else attribute.value,
            }
            if column == "action":
                row["power"] = "on"  # a thermostat has no switch, and is on even while its equipment is idle
            return row
        if column := _TEMPERATURE_ATTRIBUTES.get(attribute.name):
            return {"timestamp": attribute.time, column: to_fahrenheit(float(str(attribute.value)), attribute.unit)}
        return None


def _attributes_in(message: Message) -> Iterator[Attribute]:
    """The attributes in a list of events, a single event or a status reply. A webhook's `authToken` is never read."""
    is_webhook = isinstance(message.get("eventData"), dict)
    events = message["eventData"].get("events") if is_webhook else message.get("items")
    if isinstance(events, list):
        for listed_event in events:
            if isinstance(listed_event, dict):
                yield from _attributes_in(listed_event)
    elif isinstance(event := message.get("deviceEvent"), dict):
        yield Attribute.model_validate({"time": message.get("eventTime")} | event)
    elif isinstance(health := message.get("deviceHealthEvent"), dict):
        as_attribute = {"attribute": _HEALTH_ATTRIBUTE, "value": health.get("status"), "time": message.get("eventTime")}
        yield Attribute.model_validate(health | as_attribute)
    elif "attribute" in message:  # an item of a device's history
        yield Attribute.model_validate(message)
    elif "components" in message:
        yield from _attributes_in_status(message)
    elif message.keys().isdisjoint(_KEYS_OF_OTHER_MESSAGES):
        raise ValueError("this is no SmartThings event, history or status")


def _attributes_in_status(message: Message) -> Iterator[Attribute]:
    """The attributes of a status reply. A reply without a `deviceId` may give the id as the attribute `ocf.di`."""
    capabilities = StatusReply.model_validate(message).capabilities
    device_id = message.get("deviceId") or capabilities.get("ocf", {}).get("di", {}).get("value")
    for attributes in capabilities.values():
        for name, fields in attributes.items():
            yield Attribute.model_validate(fields | {"attribute": name, "deviceId": device_id})
