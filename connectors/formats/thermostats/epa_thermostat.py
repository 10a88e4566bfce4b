"""ENERGY STAR's format for connected thermostats, version 2.

A metadata file lists the thermostats, and gives each thermostat's id, its offset from UTC and the name of its hourly
file. The source names only the metadata file.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.contract import Connector
from quarterhour.connectors.records.fields.cells import map_text, matches, parse_text
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import Sample, read_table, take_sample
from quarterhour.connectors.tables.sheet import Layout, Rejection, Sheet
from quarterhour.schemas.arrays import ArrowArray, as_one_array
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import DeviceType, Shape

ROW_SECONDS = "3600"

_REQUIRED_METADATA = ("thermostat_id", "utc_offset", "interval_data_filename")
_METADATA_LAYOUT = Layout(
    {header: [header] for header in (*_REQUIRED_METADATA, "cool_type")}, [[header] for header in _REQUIRED_METADATA]
)
# Stage 1's runtime includes stage 2's. The `_equiv` columns are weighted by capacity and not by power, so are not read.
_HOURLY_LAYOUT = Layout(
    names={
        "timestamp": ["datetime"],
        "cool_minutes": ["cool_runtime_stg1"],
        "heat_minutes": ["heat_runtime_stg1"],
        "aux_minutes": ["auxiliary_heat_runtime"],
        "emergency_minutes": ["emergency_heat_runtime"],
        "indoor_temp_f": ["temp_in"],
    },
    required=[["timestamp"], ["cool_minutes"]],
)
_VERSION_1_LAYOUT = Layout({"date": ["date"], "runtime": ["cool_runtime", "heat_runtime"]}, [["date"], ["runtime"]])
_UTC_OFFSET = re.compile(r"(?P<sign>[-+]?)(?P<hours>\d\d??)(?::?(?P<minutes>\d\d)|\.0+)?")  # -5, -5.0, -0500 or -05:00


@dataclass(frozen=True)
class _Thermostat:
    """One row of the metadata file."""

    device_id: str
    utc_offset: str  # such as -05:00
    hourly_file: InputFile
    has_cooling: bool


class EpaThermostat(Connector):
    shape = Shape.RUNTIME
    device_type = DeviceType.THERMOSTAT

    @classmethod
    def detect(cls, sample: Sample) -> bool:
        """True for a metadata file, and for the format's other files, which `read` refuses with a reason."""
        if sample.fits(_METADATA_LAYOUT) or sample.fits(_HOURLY_LAYOUT):
            return True
        return sample.fits(_VERSION_1_LAYOUT) and "temp_in_00" in sample.text

    def companions(self, file: InputFile) -> list[InputFile]:
        try:
            return [thermostat.hourly_file for thermostat in _read_metadata(file)]
        except UnreadableFile:
            return []

    def read(self, file: InputFile) -> Iterator[Sheet]:
        sample = take_sample(file)
        _refuse_version_1(sample)
        if sample.fits(_HOURLY_LAYOUT):
            cause = "this is one thermostat's hourly file, which has no id and no UTC offset"
            raise UnreadableFile(cause, "Name the metadata file that lists it, and not this one.")
        for thermostat in _read_metadata(file):
            try:
                yield from _read_hourly_file(thermostat)
            except UnreadableFile as error:
                raise UnreadableFile(f"{thermostat.hourly_file.label}: {error.cause}", error.fix) from None


def _refuse_version_1(sample: Sample) -> None:
    if sample.fits(_VERSION_1_LAYOUT):
        cause = "this is version 1 of the format, whose runtime is daily"
        raise UnreadableFile(cause, "Ask for version 2, which is hourly.")


def _read_metadata(file: InputFile) -> Iterator[_Thermostat]:
    for sheet in read_table(file, _METADATA_LAYOUT):
        if sheet.rejected:
            raise UnreadableFile(sheet.rejected[0].reason, line=sheet.rejected[0].line)
        columns = [as_one_array(parse_text(sheet.columns[header])).to_pylist() for header in _REQUIRED_METADATA]
        has_cooling = ~matches(sheet.columns.get("cool_type", sheet.constant("central")), "^$")
        for row, (device_id, stated_offset, file_name) in enumerate(zip(*columns, strict=True)):
            if not (device_id or stated_offset or file_name):
                continue
            line, offset = int(sheet.lines[row]), _UTC_OFFSET.fullmatch(stated_offset or "")
            if not (device_id and offset and file_name):
                fix = "Give each thermostat an id, a file, and an offset such as -5 or -0500."
                raise UnreadableFile("a thermostat's row is incomplete", fix, line=line)
            utc_offset = f"{offset['sign'] or '+'}{offset['hours']:0>2}:{offset['minutes'] or '00'}"
            yield _Thermostat(device_id, utc_offset, _locate_hourly_file(file, file_name, line), bool(has_cooling[row]))


def _locate_hourly_file(metadata: InputFile, name: str, line: int) -> InputFile:
    """The file that a line of the metadata names. It must lie in or under the same folder, or in the same archive."""
    relative = posixpath.normpath(name.replace("\\", "/"))
    if relative.startswith(("/", "..")):
        raise UnreadableFile(f"{name!r} lies outside the metadata file's folder", "Move it there.", line=line)
    if not metadata.member:
        return InputFile(metadata.path.parent / relative, relative)
    member = posixpath.join(posixpath.dirname(metadata.member), relative)
    if member not in [file.member for file in unpack(InputFile(metadata.path, ""))]:
        raise UnreadableFile(f"{name!r} is not in the archive", "Add it.", line=line)
    return InputFile(metadata.path, relative, member)


def _read_hourly_file(thermostat: _Thermostat) -> Iterator[Sheet]:
    _refuse_version_1(take_sample(thermostat.hourly_file))
    for sheet in read_table(thermostat.hourly_file, _HOURLY_LAYOUT):
        columns = sheet.columns
        local_times = parse_text(columns["timestamp"]).cast(pa.string())
        columns["timestamp"] = pc.binary_join_element_wise(local_times, thermostat.utc_offset, "")
        if "emergency_minutes" in columns:  # emergency heat runs the auxiliary heat's strips, without the compressor
            aux_minutes = columns.get("aux_minutes", sheet.constant(""))
            columns["aux_minutes"] = _add_columns(aux_minutes, columns.pop("emergency_minutes"))
        columns["device_id"] = sheet.constant(thermostat.device_id)
        columns["interval_seconds"] = sheet.constant(ROW_SECONDS)
        only_heats = not thermostat.has_cooling and "heat_minutes" in columns
        if only_heats and matches(columns["cool_minutes"], "^$").all():  # so each reported hour cools for 0 minutes
            columns["cool_minutes"] = map_text(columns["heat_minutes"], lambda minutes: "0" if minutes else None)
        yield _with_file_name_in_raw_text(sheet, thermostat.hourly_file.label)


def _with_file_name_in_raw_text(sheet: Sheet, name: str) -> Sheet:
    """Rejected rows are filed under the metadata file, so their text must say which hourly file they come from."""
    rejected = [Rejection(rejection.line, rejection.reason, f"{name}: {rejection.raw}") for rejection in sheet.rejected]
    return replace(sheet, rejected=rejected, raw=lambda line: f"{name}: {sheet.raw(line)}")


def _add_columns(first: ArrowArray, second: ArrowArray) -> ArrowArray:
    """The sum of two columns of text, as text. Cells are joined as "5+10", so each distinct sum is done once."""
    joined = pc.binary_join_element_wise(
        first.cast(pa.string()), second.cast(pa.string()), "+", null_handling="replace"
    )
    return map_text(joined, _evaluate_sum)


def _evaluate_sum(text: str) -> str | None:
    """The value of text such as "5+10", or None if both sides are blank. Other text is kept, to be rejected later."""
    try:
        minutes = [float(cell.replace(",", ".")) for cell in text.split("+") if cell.strip()]
    except ValueError:
        return text
    return str(sum(minutes)) if minutes else None
