"""LG air conditioners, from ThinQ Connect's status pushes. A push holds only part of the state, and carries no time."""

from __future__ import annotations

from collections.abc import Iterable

from pydantic import AliasPath, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.fields.units import ROOM_RANGE_F, to_fahrenheit
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Sample
from quarterhour.connectors.tables.sheet import Row
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape


class Temperatures(BaseModel):
    """A group of temperatures in one unit."""

    current: float | None = Field(None, alias="currentTemperature")
    target: float | None = Field(None, alias="targetTemperature")
    cool_target: float | None = Field(None, alias="coolTargetTemperature")
    heat_target: float | None = Field(None, alias="heatTargetTemperature")
    uses_two_setpoints: bool | None = Field(None, alias="twoSetEnabled")
    unit: str | None = None


class Report(BaseModel):
    """The state in a push. A unit has one setpoint, or two for heating and cooling, and may list each in both units."""

    power: str | None = Field(None, validation_alias=AliasPath("operation", "airConOperationMode"))
    mode: str | None = Field(None, validation_alias=AliasPath("airConJobMode", "currentJobMode"))
    one_setpoint: Temperatures | list[Temperatures] = Field([], alias="temperature")
    one_setpoint_in_units: list[Temperatures] = Field([], alias="temperatureInUnits")
    two_setpoints: Temperatures | list[Temperatures] = Field([], alias="twoSetTemperature")
    two_setpoints_in_units: list[Temperatures] = Field([], alias="twoSetTemperatureInUnits")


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
        row = {"device_id": push.device_id, "timestamp": timestamp, "power": report.power, "mode": report.mode}
        return [row | _temperature_columns(report)]


def _temperature_columns(report: Report) -> dict[str, float | str | None]:
    """A report's temperatures in Fahrenheit. None leaves a value as it was, and "unknown" clears the value."""
    single = [*_as_list(report.one_setpoint), *report.one_setpoint_in_units]
    paired = [*_as_list(report.two_setpoints), *report.two_setpoints_in_units]
    columns: dict[str, float | str | None] = {
        "ambient_temp_f": _first_plausible_f((group.current, group.unit) for group in (*single, *paired)),
        "target_temp_f": _first_plausible_f((group.target, group.unit) for group in single),
    }
    if any(group.uses_two_setpoints is False for group in paired):
        return columns | {"cool_target_f": "unknown", "heat_target_f": "unknown"}
    columns["cool_target_f"] = _first_plausible_f((group.cool_target, group.unit) for group in paired)
    columns["heat_target_f"] = _first_plausible_f((group.heat_target, group.unit) for group in paired)
    return columns


def _as_list(groups: Temperatures | list[Temperatures]) -> list[Temperatures]:
    return groups if isinstance(groups, list) else [groups]


def _first_plausible_f(readings: Iterable[tuple[float | None, str | None]]) -> float | None:
    """The first of some (degrees, unit) pairs that a room could have, in Fahrenheit.

    LG's values flip between Celsius and Fahrenheit while their unit stays the same, so some readings are absurd.
    """
    coldest_f, hottest_f = ROOM_RANGE_F
    readings_f = (to_fahrenheit(degrees, unit) for degrees, unit in readings if degrees is not None)
    return next((degrees_f for degrees_f in readings_f if coldest_f <= degrees_f <= hottest_f), None)
