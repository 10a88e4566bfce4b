"""ENERGY STAR's connected-thermostat format, version 2: a metadata file that names one hourly file a thermostat."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.cells import map_text, matches, parse_text
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import Sample, read_table, take_sample
from quarterhour.connectors.tables.sheet import Layout, Rejection, Sheet
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

_FIELDS = ("thermostat_id", "utc_offset", "interval_data_filename")
_METADATA = Layout({name: [name] for name in (*_FIELDS, "cool_type")}, [[name] for name in _FIELDS])
# Stage 1 includes stage 2. The `_equiv` columns are weighted by capacity, not by power.
_HOURS = Layout(
    names={
        "timestamp": ["datetime"],
        "cool_minutes": ["cool_runtime_stg1"],
        "heat_minutes": ["heat_runtime_stg1"],
        "aux_minutes": ["auxiliary_heat_runtime"],
        "emergency": ["emergency_heat_runtime"],
        "indoor_temp_f": ["temp_in"],
    },
    required=[["timestamp"], ["cool_minutes"]],
)
_VERSION_1 = Layout({"date": ["date"], "runtime": ["cool_runtime", "heat_runtime"]}, [["date"], ["runtime"]])
_DAILY = UnreadableFile(
    "this is version 1 of the format, whose runtime is daily", "Ask for version 2, which is hourly."
)


@dataclass(frozen=True)
class _Thermostat:
    device_id: str
    utc_offset: str
    file: InputFile
    cools: bool


class EpaThermostat(Connector):
    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        return (
            sample.fits(_METADATA) or sample.fits(_HOURS) or (sample.fits(_VERSION_1) and "temp_in_00" in sample.text)
        )

    def companions(self, file: InputFile) -> list[InputFile]:
        try:
            return [thermostat.file for thermostat in _thermostats(file)]
        except UnreadableFile:
            return []

    def read(self, file: InputFile) -> Iterator[Sheet]:
        sample = take_sample(file)
        if sample.fits(_VERSION_1):
            raise _DAILY
        if sample.fits(_HOURS):
            cause = "this is one thermostat's hourly file, which has no id and no UTC offset"
            raise UnreadableFile(cause, "Name the metadata file that lists it, and not this one.")
        for thermostat in _thermostats(file):
            try:
                yield from _read_hours(thermostat)
            except UnreadableFile as error:
                raise UnreadableFile(f"{thermostat.file.label}: {error.cause}", error.fix) from None


def _thermostats(file: InputFile) -> Iterator[_Thermostat]:
    for sheet in read_table(file, _METADATA):
        if sheet.rejected:
            raise UnreadableFile(sheet.rejected[0].reason, line=sheet.rejected[0].line)
        ids, offsets, names = (parse_text(sheet.columns[name]).to_pylist() for name in _FIELDS)
        cools = ~matches(sheet.columns.get("cool_type", sheet.constant("central")), "^$")
        for device_id, offset, name, line, has_cooling in zip(
            ids, offsets, names, sheet.lines.tolist(), cools, strict=True
        ):
            if not (device_id or offset or name):
                continue
            written = re.fullmatch(r"([-+]?)(\d\d??)(?::?(\d\d)|\.0+)?", offset or "")
            if not written or not device_id or not name:
                fix = "Give each thermostat an id, a file, and an offset such as -5 or -0500."
                raise UnreadableFile("a thermostat's row is incomplete", fix, line=line)
            utc_offset = f"{written[1] or '+'}{written[2]:0>2}:{written[3] or '00'}"
            yield _Thermostat(device_id, utc_offset, _beside(file, name, line), bool(has_cooling))


def _beside(metadata: InputFile, name: str, line: int) -> InputFile:
    relative = posixpath.normpath(name.replace("\\", "/"))
    if relative.startswith(("/", "..")):
        raise UnreadableFile(f"{name!r} lies outside the metadata file's folder", "Move it there.", line=line)
    if not metadata.member:
        return InputFile(metadata.path.parent / relative, relative)
    member = posixpath.join(posixpath.dirname(metadata.member), relative)
    if member not in [file.member for file in unpack(InputFile(metadata.path, ""))]:
        raise UnreadableFile(f"{name!r} is not in the archive", "Add it.", line=line)
    return InputFile(metadata.path, relative, member)


def _read_hours(thermostat: _Thermostat) -> Iterator[Sheet]:
    if take_sample(thermostat.file).fits(_VERSION_1):
        raise _DAILY
    for sheet in read_table(thermostat.file, _HOURS):
        columns = sheet.columns
        local = parse_text(columns["timestamp"]).cast(pa.string())
        columns["timestamp"] = pc.binary_join_element_wise(local, thermostat.utc_offset, "")
        if "emergency" in columns:  # the same strips as auxiliary heat, without the compressor
            auxiliary, emergency = columns.get("aux_minutes", sheet.constant("")), columns.pop("emergency")
            both = pc.binary_join_element_wise(
                *(c.cast(pa.string()) for c in (auxiliary, emergency)), "+", null_handling="replace"
            )
            columns["aux_minutes"] = map_text(both, _added)
        columns["device_id"] = sheet.constant(thermostat.device_id)
        columns["interval_seconds"] = sheet.constant("3600")
        if not thermostat.cools and "heat_minutes" in columns and matches(columns["cool_minutes"], "^$").all():
            columns["cool_minutes"] = map_text(columns["heat_minutes"], lambda minutes: "0" if minutes else None)
        # Lines are the hourly file's, and the rejected rows are filed under the metadata file.
        name = thermostat.file.label
        rejected = [Rejection(r.line, r.reason, f"{name}: {r.raw}") for r in sheet.rejected]
        yield replace(sheet, rejected=rejected, raw=lambda line, raw=sheet.raw, name=name: f"{name}: {raw(line)}")  # type: ignore[misc]


def _added(cells: str) -> str | None:
    try:
        minutes = [float(cell.replace(",", ".")) for cell in cells.split("+") if cell.strip()]
    except ValueError:
        return cells
    return str(sum(minutes)) if minutes else None
