"""Nest thermostats: `HvacRuntime.jsonl` from Google Takeout."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from pydantic import AwareDatetime, BaseModel

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Container, Sample, identify
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

_SENSORS = Layout({name: [name] for name in ("Date", "Time", "avg(temp)")}, [["Date"], ["Time"], ["avg(temp)"]])


class RuntimeRecord(BaseModel):
    """Times are seconds, and temperatures Celsius."""

    device_id: str
    interval_start: AwareDatetime
    interval_end: AwareDatetime
    cooling_time: float | None = None
    heating_time: float | None = None
    aux_heat_time: float | None = None
    cool_mode_time: float | None = None
    heat_mode_time: float | None = None
    heatcool_mode_time: float | None = None
    off_mode_time: float | None = None
    indoor_temp: float | None = None
    outdoor_temp: float | None = None
    cooling_target: float | None = None
    heating_target: float | None = None


class Nest(MessageConnector):
    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT
    manufacturer = "Nest"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        is_runtime = sample.container is Container.JSON and {"interval_start", "cooling_time"} <= set(sample.headers[0])
        return is_runtime or _why_unusable(sample) is not None

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if cause := _why_unusable(identify(file)):
            raise UnreadableFile(cause, "Use HvacRuntime.jsonl from the same Takeout.")
        return super().read(file)

    def translate(self, message: Message) -> Iterable[Row]:
        record = RuntimeRecord.model_validate(message)
        length = (record.interval_end - record.interval_start).total_seconds()
        row = {
            "device_id": record.device_id,
            "timestamp": record.interval_start.isoformat(),
            "interval_seconds": length,
        }
        modes = {
            "cool": record.cool_mode_time,
            "heat": record.heat_mode_time,
            "auto": record.heatcool_mode_time,
            "off": record.off_mode_time,
        }
        seconds_in = {mode: seconds for mode, seconds in modes.items() if seconds is not None}
        observed = min(length, sum(seconds_in.values())) if seconds_in else length
        if observed <= 0:
            return [row]
        return [
            row
            | {
                "observed_seconds": observed,
                "cool_seconds": record.cooling_time,
                "heat_seconds": record.heating_time,
                "aux_seconds": record.aux_heat_time,
                "mode": max(seconds_in, key=seconds_in.__getitem__, default=None),
                "indoor_temp_c": record.indoor_temp,
                "outdoor_temp_c": record.outdoor_temp,
                "cool_setpoint_c": record.cooling_target,
                "heat_setpoint_c": record.heating_target,
            }
        ]


def _why_unusable(sample: Sample) -> str | None:
    if sample.container is Container.JSON and ('"cycles"' in sample.text or '"totalCoolingSeconds"' in sample.text):
        return "this is Nest's summary.json, whose cycles include phantom ones of 23 hours"
    if sample.container is not Container.JSON and sample.fits(_SENSORS):
        return "this is Nest's sensors.csv, which has no runtime"
    return None
