"""Nest thermostats, from Google Takeout's `HvacRuntime.jsonl` or its older `EnergySummaryTrait.FifteenMin.jsonl`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from pydantic import AliasPath, AwareDatetime, BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Container, Sample, identify_container
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

_SENSORS_HEADERS = ("Date", "Time", "avg(temp)")
_SENSORS_LAYOUT = Layout({header: [header] for header in _SENSORS_HEADERS}, [[header] for header in _SENSORS_HEADERS])
_FIELD_OF_SAMPLE_TYPE = {  # from the end of an energy summary's type of sample, to the field of `RuntimeRecord`
    "COOLING": "cooling_time",
    "HEATING": "heating_time",
    "AUX_HEAT": "aux_heat_time",
    "EMERGENCY_HEAT": "emergency_heat_time",
    "INDOOR_TEMPERATURE": "indoor_temp",
    "COOL_TARGET_TEMPERATURE": "cooling_target",
    "HEAT_TARGET_TEMPERATURE": "heating_target",
    "COOL_MODE": "cool_mode_time",
    "HEAT_MODE": "heat_mode_time",
    "HEAT_COOL_MODE": "heatcool_mode_time",
    "OFF_MODE": "off_mode_time",
}


class RuntimeRecord(BaseModel):
    """One line of `HvacRuntime.jsonl`. Each `_time` is in seconds, and temperatures are in Celsius."""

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

    def seconds_in_each_mode(self) -> dict[str, float]:
        """The seconds that the thermostat spent in each mode that the record lists, by our word for the mode."""
        modes = {
            "cool": self.cool_mode_time,
            "heat": self.heat_mode_time,
            "auto": self.heatcool_mode_time,
            "off": self.off_mode_time,
        }
        return {mode: seconds for mode, seconds in modes.items() if seconds is not None}

    def aux_seconds(self) -> float | None:
        """The longer of auxiliary and emergency heat. They are not added, since either may include the other."""
        stated = [seconds for seconds in (self.aux_heat_time, self.emergency_heat_time) if seconds is not None]
        return max(stated, default=None)


class Sampled(BaseModel):
    """One quantity in an energy summary: a mean temperature, or a duration such as `{"seconds": 300}`."""

    type: str
    value: float | dict[str, float] = 0


class SummaryReport(BaseModel):
    interval_start_time: str
    interval_end_time: str
    mean_samples: list[Sampled] = []
    duration_samples: list[Sampled] = []


class EnergySummary(BaseModel):
    """One line of `EnergySummaryTrait.FifteenMin.jsonl`."""

    device_id: str = Field(alias="resource")
    report: SummaryReport = Field(validation_alias=AliasPath("value", "report"))


class Nest(MessageConnector):
    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT
    manufacturer = "Nest"

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        """True for the two files that are read, and for Takeout's other files, which `read` refuses with a reason."""
        is_runtime = sample.container is Container.JSON and {"interval_start", "cooling_time"} <= set(sample.headers[0])
        is_energy_summary = "ENERGY_SUMMARY_DURATION_TYPE" in sample.text
        return is_runtime or is_energy_summary or _why_unusable(sample) is not None

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if cause := _why_unusable(identify_container(file)):
            raise UnreadableFile(cause, "Use HvacRuntime.jsonl from the same Takeout.")
        return super().read(file)

    def translate(self, message: Message) -> Iterable[Row]:
        is_energy_summary = "resource" in message
        record = RuntimeRecord.model_validate(_as_runtime_fields(message) if is_energy_summary else message)
        interval_seconds = (record.interval_end - record.interval_start).total_seconds()
        blank_row = {
            "device_id": record.device_id,
            "timestamp": record.interval_start.isoformat(),
            "interval_seconds": interval_seconds,
        }
        # A thermostat is always in some mode, so any time that is in no mode was not observed.
        seconds_in_mode = record.seconds_in_each_mode()
        observed_seconds = min(interval_seconds, sum(seconds_in_mode.values())) if seconds_in_mode else interval_seconds
        if observed_seconds <= 0:
            return [blank_row]
        readings = {
            "observed_seconds": observed_seconds,
            "cool_seconds": record.cooling_time,
            "heat_seconds": record.heating_time,
            "aux_seconds": record.aux_seconds(),
            "mode": max(seconds_in_mode, key=seconds_in_mode.__getitem__, default=None),
            "indoor_temp_c": record.indoor_temp,
            "outdoor_temp_c": record.outdoor_temp,
            "cool_setpoint_c": record.cooling_target,
            "heat_setpoint_c": record.heating_target,
        }
        return [blank_row | readings]


def _as_runtime_fields(message: Message) -> dict[str, object]:
    """An energy summary as the fields of a `RuntimeRecord`.

    A summary lists only what happened. So if a summary lists a mode and no runtime, the runtime is zero.
    """
    summary = EnergySummary.model_validate(message)
    report = summary.report
    fields: dict[str, object] = {
        "device_id": summary.device_id,
        "interval_start": report.interval_start_time,
        "interval_end": report.interval_end_time,
    }
    for sample in (*report.mean_samples, *report.duration_samples):
        sample_type = sample.type.partition("_TYPE_")[2]
        field_of_unknown_type = "heatcool_mode_time" if sample_type.endswith("_MODE") else None
        if name := _FIELD_OF_SAMPLE_TYPE.get(sample_type, field_of_unknown_type):
            fields[name] = sample.value.get("seconds", 0) if isinstance(sample.value, dict) else sample.value
    if any(name.endswith("mode_time") for name in fields):
        fields.setdefault("cooling_time", 0)
        fields.setdefault("heating_time", 0)
    return fields


def _why_unusable(sample: Sample) -> str | None:
    """The reason that a file from the same Takeout cannot give runtime, or None if this is no such file."""
    if sample.container is Container.JSON and ('"cycles"' in sample.text or '"totalCoolingSeconds"' in sample.text):
        return "this is Nest's summary.json, whose cycles include phantom ones of 23 hours"
    if sample.container is not Container.JSON and sample.fits(_SENSORS_LAYOUT):
        return "this is Nest's sensors.csv, which has no runtime"
    return None
