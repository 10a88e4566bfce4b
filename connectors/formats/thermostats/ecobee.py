"""ecobee thermostats, from the CSV that Home IQ lets customers download, and from the API's runtimeReport."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping

from pydantic import BaseModel, Field

from quarterhour.connectors.contract import MessageConnector
from quarterhour.connectors.records.fields.cells import MANGLED_ID, map_text, matches
from quarterhour.connectors.tables.files import InputFile
from quarterhour.connectors.tables.messages import Message
from quarterhour.connectors.tables.reader import Container, Sample, identify_container, read_table
from quarterhour.connectors.tables.sheet import Layout, Row, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

ROW_SECONDS = "300"  # in both formats

_TEMPERATURE_HEADERS = {  # by our name for the column. Both are followed by the unit
    "indoor_temp": "Current Temp",
    "outdoor_temp": "Outdoor Temp",
    "cool_setpoint": "Cool Set Temp",
    "heat_setpoint": "Heat Set Temp",
}
# Stage 1's runtime includes stage 2's, so stage 2 is never read. `System Setting` is the thermostat's mode, whereas
# `System Mode` only says what the equipment was doing at one instant.
_DOWNLOAD_LAYOUT = Layout(
    names={
        "date": ["Date"],
        "time": ["Time"],
        "mode": ["System Setting"],
        "cool_seconds": ["Cool Stage 1 (sec)"],
        "heat_seconds": ["Heat Stage 1 (sec)"],
        "aux_seconds": ["Aux Heat 1 (sec)"],
        **{f"{name}_{unit}": [f"{header} ({unit})"] for name, header in _TEMPERATURE_HEADERS.items() for unit in "fc"},
    },
    required=[["date"], ["time"], ["cool_seconds", "heat_seconds", "aux_seconds"]],
    fix="Download the report from Home IQ again.",
)

# Our name for each of the API's columns.
_API_RUNTIMES = {"compCool1": "cool_seconds", "compHeat1": "heat_seconds", "auxHeat1": "aux_seconds"}
_API_COLUMNS = _API_RUNTIMES | {
    "hvacMode": "mode",
    "zoneAveTemp": "indoor_temp_f",
    "zoneCoolTemp": "cool_setpoint_f",
    "zoneHeatTemp": "heat_setpoint_f",
    "outdoorTemp": "outdoor_temp_f",
}
_API_NAME_OF_LOWER_CASE = {name.lower(): name for name in _API_COLUMNS}  # asked for hvacMode, the API answers HVACmode
_ALWAYS_FILLED_COLUMNS = ("hvacmode", "zonehvacmode", "zoneavetemp")  # in a real row, even if no equipment ran


class ThermostatRows(BaseModel):
    """One thermostat's part of a report. Each row is comma-separated text: a date, a time, and the report's columns."""

    identifier: str = Field(alias="thermostatIdentifier")
    rows: list[str] = Field([], alias="rowList")


class RuntimeReport(BaseModel):
    columns: str  # comma-separated names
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
        return sample.fits(_DOWNLOAD_LAYOUT) or "#,Thermostat,identifier" in sample.text

    def read(self, file: InputFile) -> Iterator[Sheet]:
        if identify_container(file).container is Container.JSON:
            yield from super().read(file)
            return
        for sheet in read_table(file, _DOWNLOAD_LAYOUT):
            is_comment_or_blank = matches(sheet.columns["date"], "^#?$") & matches(sheet.columns["time"], r"^\D*$")
            sheet.skip(is_comment_or_blank)
            if "cool_seconds" not in sheet.columns:  # no air conditioner is installed, so each reported row cools for 0
                heating = sheet.columns["heat_seconds" if "heat_seconds" in sheet.columns else "aux_seconds"]
                sheet.columns["cool_seconds"] = map_text(heating, lambda seconds: "0" if seconds else None)
            sheet.columns["device_id"] = sheet.constant(self.source.device_id or _thermostat_id(sheet, file))
            sheet.columns["interval_seconds"] = sheet.constant(ROW_SECONDS)
            yield sheet

    def translate(self, message: Message) -> Iterable[Row]:
        report = RuntimeReport.model_validate(message)
        names = [_API_NAME_OF_LOWER_CASE.get(name.strip().lower(), name.strip()) for name in report.columns.split(",")]
        if _API_RUNTIMES.keys().isdisjoint(names):
            cause = f"the report has no runtime column (found: {', '.join(names)})"
            raise UnreadableFile(cause, "Request compCool1, compHeat1 and auxHeat1.")
        always_filled = [name for name in names if name.lower() in _ALWAYS_FILLED_COLUMNS]
        for thermostat in report.thermostats:
            for text in thermostat.rows:
                day, time, *values = [*text.split(","), ""]  # the blank stands in for the time of a row without commas
                cells = dict(zip(names, values, strict=False))
                row = {
                    "device_id": thermostat.identifier,
                    "timestamp": f"{day} {time}",
                    "interval_seconds": ROW_SECONDS,
                }
                if not _is_past_retention(cells, always_filled):
                    row |= {column: cells[name] for name, column in _API_COLUMNS.items() if name in cells}
                yield row


def _is_past_retention(cells: Mapping[str, str], always_filled: list[str]) -> bool:
    """True for a row that is older than ecobee keeps data. Such a row has runtimes of zero and nothing else.

    `always_filled` names the report's columns that a real row fills. Without any, an old row cannot be told.
    """
    if not always_filled or any(cells.get(name) for name in always_filled):
        return False
    return all(cells.get(name, "") in ("", "0") for name in _API_RUNTIMES)


def _thermostat_id(sheet: Sheet, file: InputFile) -> str:
    """The id in the download's line `#,Thermostat,identifier,ID`. Failing that, the id in the file's name."""
    stated_id = next((cells[3] for cells in sheet.preamble if len(cells) > 3 and cells[2].lower() == "identifier"), "")
    if stated_id and not re.match(MANGLED_ID, stated_id):
        return stated_id
    usual_name = re.search(r"report-(\d+)-", file.stem)
    device_id = usual_name[1] if usual_name else file.stem
    if stated_id or not usual_name:
        cause = (
            f"Excel rounded the thermostat's id to {stated_id}" if stated_id else "the thermostat's id has been cut off"
        )
        fix = "" if usual_name else ". Name the file report-<id>-<anything>.csv, or download it again"
        sheet.notes.append(f"{cause}, so the id {device_id!r} was taken from the file name{fix}")
    return device_id
