"""LG air conditioners: ThinQ Connect's status pushes. They are partial, and carry no time."""

from __future__ import annotations

from collections.abc import Iterable

from pydantic import AliasPath, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.units import ROOM_RANGE_F, to_fahrenheit
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape


class Temperatures(BaseModel):
    current: float | None = Field(None, alias="currentTemperature")
    target: float | None = Field(None, alias="targetTemperature")
    cool: float | None = Field(None, alias="coolTargetTemperature")
    heat: float | None = Field(None, alias="heatTargetTemperature")
    has_two: bool | None = Field(None, alias="twoSetEnabled")
    unit: str | None = None


class Report(BaseModel):
    power: str | None = Field(None, validation_alias=AliasPath("operation", "airConOperationMode"))
    mode: str | None = Field(None, validation_alias=AliasPath("airConJobMode", "currentJobMode"))
    temperature: Temperatures | list[Temperatures] = []
    in_units: list[Temperatures] = Field([], alias="temperatureInUnits")
    two_set: Temperatures | list[Temperatures] = Field([], alias="twoSetTemperature")
    two_set_in_units: list[Temperatures] = Field([], alias="twoSetTemperatureInUnits")


class StatusPush(BaseModel):
    device_id: str = Field(alias="deviceId")
    report: Report


class LgThinq(MessageConnector):
    shape = Shape.STATE_CHANGE
    device_type = DeviceType.WINDOW_AC
    manufacturer = "LG"
    stamps_on_receipt = True

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return '"pushType"' in sample.text or '"airConJobMode"' in sample.text

    def translate(self, message: Message) -> Iterable[Row]:
        body = message["event"] if isinstance(message.get("event"), dict) else message
        if "pushType" not in body:
            if "airConJobMode" in body:
                fix = "Wrap it as {pushType, deviceId, timestamp, report}."
                raise UnreadableFile("this is a bare LG report, with no device id and no time", fix)
            raise ValueError("the message has no pushType")
        if body["pushType"] != "DEVICE_STATUS":
            return []
        push = StatusPush.model_validate(body)
        timestamp = message.get("timestamp", body.get("timestamp"))
        if timestamp is None:
            raise ValueError("LG's reports carry no time. Add a top-level 'timestamp' to each when you save it")
        report = push.report
        readings = [
            *(report.temperature if isinstance(report.temperature, list) else [report.temperature]),
            *report.in_units,
        ]
        pairs = [*(report.two_set if isinstance(report.two_set, list) else [report.two_set]), *report.two_set_in_units]
        has_one = any(pair.has_two is False for pair in pairs)
        return [
            {
                "device_id": push.device_id,
                "timestamp": timestamp,
                "power": report.power,
                "mode": report.mode,
                "ambient_temp_f": _first_plausible((r.current, r.unit) for r in (*readings, *pairs)),
                "cool_target_f": "unknown" if has_one else _first_plausible((r.cool, r.unit) for r in pairs),
                "heat_target_f": "unknown" if has_one else _first_plausible((r.heat, r.unit) for r in pairs),
                "target_temp_f": _first_plausible((r.target, r.unit) for r in readings),
            }
        ]


def _first_plausible(readings: Iterable[tuple[float | None, str | None]]) -> float | None:
    """Readings flip between Celsius and Fahrenheit under one label. One that cannot be a room's is passed over."""
    degrees = (to_fahrenheit(value, unit) for value, unit in readings if value is not None)
    return next((value for value in degrees if ROOM_RANGE_F[0] <= value <= ROOM_RANGE_F[1]), None)
