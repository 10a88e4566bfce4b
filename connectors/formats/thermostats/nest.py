"""Nest thermostats: `HvacRuntime.jsonl`, or the older `EnergySummaryTrait.FifteenMin.jsonl`, from Google Takeout."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from pydantic import AliasPath, AwareDatetime, BaseModel, Field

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
    emergency_heat_time: float | None = None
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
        is_runtime |= "ENERGY_SUMMARY_DURATION_TYPE" in sample.text
        return is_runtime or _why_unusable(sample) is not None

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if cause := _why_unusable(identify(file)):
            raise UnreadableFile(cause, "Use HvacRuntime.jsonl from the same Takeout.")
        return super().read(file)

    def translate(self, message: Message) -> Iterable[Row]:
        record = RuntimeRecord.model_validate(_from_samples(message) if "resource" in message else message)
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
                # Whether one includes the other is unknown, so they count once.
                "aux_seconds": max(
                    (s for s in (record.aux_heat_time, record.emergency_heat_time) if s is not None), default=None
                ),
                "mode": max(seconds_in, key=seconds_in.__getitem__, default=None),
                "indoor_temp_c": record.indoor_temp,
                "outdoor_temp_c": record.outdoor_temp,
                "cool_setpoint_c": record.cooling_target,
                "heat_setpoint_c": record.heating_target,
            }
        ]


class Sampled(BaseModel):
    type: str
    value: float | dict[str, float] = 0


class SummaryReport(BaseModel):
    interval_start_time: str
    interval_end_time: str
    mean_samples: list[Sampled] = []
    duration_samples: list[Sampled] = []


class EnergySummary(BaseModel):
    resource: str
    report: SummaryReport = Field(validation_alias=AliasPath("value", "report"))


_SAMPLES = {
    "COOLING": "cooling_time",
    "HEATING": "heating_time",
    "AUX_HEAT": "aux_heat_time",
    "EMERGENCY_HEAT": "emergency_heat_time",
    "INDOOR_TEMPERATURE": "indoor_temp",
    "COOL_TARGET_TEMPERATURE": "cooling_target",
    "HEAT_TARGET_TEMPERATURE": "heating_target",
    **{f"{mode}_MODE": f"{mode.replace('_', '').lower()}_mode_time" for mode in ("COOL", "HEAT", "HEAT_COOL", "OFF")},
}


def _from_samples(message: Message) -> dict[str, object]:
    """A report lists only what happened, so one with a mode and no runtime is a zero."""
    summary = EnergySummary.model_validate(message)
    report, fields = summary.report, dict[str, object]()
    for sample in (*report.mean_samples, *report.duration_samples):
        kind = sample.type.partition("_TYPE_")[2]
        if name := _SAMPLES.get(kind, "heatcool_mode_time" if kind.endswith("_MODE") else None):
            fields[name] = sample.value.get("seconds", 0) if isinstance(sample.value, dict) else sample.value
    zeros = {"cooling_time": 0, "heating_time": 0} if any(name.endswith("mode_time") for name in fields) else {}
    times = {"interval_start": report.interval_start_time, "interval_end": report.interval_end_time}
    return {"device_id": summary.resource} | times | zeros | fields


def _why_unusable(sample: Sample) -> str | None:
    if sample.container is Container.JSON and ('"cycles"' in sample.text or '"totalCoolingSeconds"' in sample.text):
        return "this is Nest's summary.json, whose cycles include phantom ones of 23 hours"
    if sample.container is not Container.JSON and sample.fits(_SENSORS):
        return "this is Nest's sensors.csv, which has no runtime"
    return None
