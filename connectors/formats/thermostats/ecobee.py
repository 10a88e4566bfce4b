"""ecobee thermostats: the Home IQ download, and the API's runtimeReport."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from pydantic import BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.cells import MANGLED_ID, map_text, matches
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Container, Sample, identify, read_table
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

ROW_SECONDS = "300"

_TEMPERATURES = {
    "indoor_temp": "Current Temp",
    "outdoor_temp": "Outdoor Temp",
    "cool_setpoint": "Cool Set Temp",
    "heat_setpoint": "Heat Set Temp",
}
# Stage 1 includes stage 2, so stage 2 is never read. `System Mode` is a snapshot; `System Setting` is the mode.
_DOWNLOAD = Layout(
    names={
        "date": ["Date"],
        "time": ["Time"],
        "mode": ["System Setting"],
        "cool_seconds": ["Cool Stage 1 (sec)"],
        "heat_seconds": ["Heat Stage 1 (sec)"],
        "aux_seconds": ["Aux Heat 1 (sec)"],
        **{f"{ours}_{unit}": [f"{theirs} ({unit})"] for ours, theirs in _TEMPERATURES.items() for unit in "fc"},
    },
    required=[["date"], ["time"], ["cool_seconds", "heat_seconds", "aux_seconds"]],
    fix="Download the report from Home IQ again.",
)
_API_RUNTIMES = {"compCool1": "cool_seconds", "compHeat1": "heat_seconds", "auxHeat1": "aux_seconds"}
_API_COLUMNS = _API_RUNTIMES | {
    "hvacMode": "mode",
    "zoneAveTemp": "indoor_temp_f",
    "zoneCoolTemp": "cool_setpoint_f",
    "zoneHeatTemp": "heat_setpoint_f",
    "outdoorTemp": "outdoor_temp_f",
}


class ThermostatRows(BaseModel):
    identifier: str = Field(alias="thermostatIdentifier")
    rows: list[str] = Field([], alias="rowList")


class RuntimeReport(BaseModel):
    columns: str
    thermostats: list[ThermostatRows] = Field(alias="reportList")


class Ecobee(MessageConnector):
    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT
    manufacturer = "ecobee"
    splittable = False

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        if sample.container is Container.JSON:
            return '"reportList"' in sample.text
        return sample.fits(_DOWNLOAD) or "#,Thermostat,identifier" in sample.text

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if identify(file).container is Container.JSON:
            yield from super().read(file)
            return
        for sheet in read_table(file, _DOWNLOAD):
            sheet.skip(matches(sheet.columns["date"], "^#?$") & matches(sheet.columns["time"], r"^\D*$"))
            if "cool_seconds" not in sheet.columns:  # no air conditioner is installed
                heat = sheet.columns.get("heat_seconds", sheet.columns.get("aux_seconds"))
                sheet.columns["cool_seconds"] = map_text(heat, lambda seconds: "0" if seconds else None)
            sheet.columns["device_id"] = sheet.constant(self.source.device_id or _device_id(sheet, file))
            sheet.columns["interval_seconds"] = sheet.constant(ROW_SECONDS)
            yield sheet

    def translate(self, message: Message) -> Iterable[Row]:
        report = RuntimeReport.model_validate(message)
        spelled = {name.lower(): name for name in _API_COLUMNS}  # asked for hvacMode, it answers HVACmode
        names = [spelled.get(name.strip().lower(), name.strip()) for name in report.columns.split(",")]
        if not _API_RUNTIMES.keys() & names:
            cause = f"the report has no runtime column (found: {', '.join(names)})"
            raise UnreadableFile(cause, "Request compCool1, compHeat1 and auxHeat1.")
        signs_of_life = [name for name in names if name.lower() in ("hvacmode", "zonehvacmode", "zoneavetemp")]
        for thermostat in report.thermostats:
            for text in thermostat.rows:
                day, time, *values = [*text.split(","), ""]
                theirs = dict(zip(names, values, strict=False))
                row = {ours: theirs[name] for name, ours in _API_COLUMNS.items() if name in theirs}
                # Past ecobee's retention period, rows come back as zeros with nothing else. That is missing.
                has_expired = signs_of_life and not any(theirs.get(name) for name in signs_of_life)
                if has_expired and all(theirs.get(name, "") in ("", "0") for name in _API_RUNTIMES):
                    row = {}
                yield row | {
                    "device_id": thermostat.identifier,
                    "timestamp": f"{day} {time}",
                    "interval_seconds": ROW_SECONDS,
                }


def _device_id(sheet: Sheet, file: InputFile) -> str:
    stated = next((row[3] for row in sheet.preamble if len(row) > 3 and row[2].lower() == "identifier"), "")
    if stated and not re.match(MANGLED_ID, stated):
        return stated
    named = re.search(r"report-(\d+)-", file.stem)
    device_id = named[1] if named else file.stem
    problem = f"Excel rounded the thermostat's id to {stated}" if stated else "the thermostat's id has been cut off"
    fix = "" if named else ". Name the file report-<id>-<anything>.csv, or download it again"
    if stated or not named:
        sheet.notes.append(f"{problem}, so the id {device_id!r} was taken from the file name{fix}")
    return device_id
