"""Read files that belong to no program. A program is made up for them, with one source for each format."""

from __future__ import annotations

import datetime
import glob
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypedDict

import pyarrow as pa
from pydantic import ValidationError

from quarterhour.connectors.detection import detect_connector
from quarterhour.connectors.records.from_file import unreadable_on_failure
from quarterhour.connectors.reference.tables import read_reference
from quarterhour.connectors.registry import connector_class, connector_for
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.tables.reader import identify_container
from quarterhour.connectors.validation import source_problem
from quarterhour.conversion.convert import ConversionContext
from quarterhour.pipelines.in_memory.read import FileReading, read_file
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.pipelines.staging.read_settings import SettingsByInput
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.clock import now_in_milliseconds
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.program.fields import DateOrder, suggest_known_word
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.state.manifest import FileEntry

FilePath: TypeAlias = str | PathLike[str]

MOST_REJECTED_ROWS_SHOWN = 5  # of each file
# SmartThings is the one vendor that sends two shapes of record, and each shape has a connector.
SMARTTHINGS_ENERGY, SMARTTHINGS_STATES = "smartthings", "smartthings_states"
_PROGRAM_OPTIONS = ("timezone", "date_order", "enrollment", "models", "events")


class FileOptions(TypedDict, total=False):
    """The keyword arguments of `convert` and `check`. Each is the flag of that name in `quarterhour convert --help`.

    Attributes:
        timezone: The zone of times that have no offset, and of the local days, such as "America/New_York".
        connector: The files' format. By default it is told from their content.
        load_kw: What a device draws while it runs, in kW.
        columns: The file's header for a Quarterhour column, such as {"device_id": "Serial"}.
        values: By column, Quarterhour's word for a word of the file, such as {"power": {"PWR_1": "on"}}.
        date_order: Whether a date such as 7/8/2021 has the month first ("mdy") or the day ("dmy").
        interval_minutes: The length of a row, in minutes.
        timestamp_marks: Whether a row's time is its start or its end.
        absent: Whether an interval with no energy row is missing or zero.
        rule: How state changes become kW: "auto", "reported_action", "ambient_vs_setpoint" or "power_on".
        device_type: The devices' type, such as "thermostat" or "hpwh".
        manufacturer: The manufacturer, for files that do not name one.
        device_id: The device, for files of one device that do not name it.
        date: The day, for files of one day that do not name it.
        enrollment: An enrollment file, which gives each device's rating.
        models: A model catalogue.
        events: An events file, which lets `check` tell event days from other days.
        weather: A file, a folder or a pattern of weather observations.
        temperature_curve: Lets the draw follow the outdoor temperature, as a central or a room air conditioner's does.
        rated_at_f: The outdoor temperature at which the rating applies, in Fahrenheit. The default is 95.
    """

    timezone: str | None
    connector: str | None
    load_kw: float | None
    columns: Mapping[str, str]
    values: Mapping[str, Mapping[str, str | bool]]
    date_order: DateOrder | None
    interval_minutes: float | None
    timestamp_marks: Literal["start", "end"] | None
    absent: Literal["missing", "zero"] | None
    rule: str | None
    device_type: str | None
    manufacturer: str | None
    device_id: str | None
    date: datetime.date | str | None
    enrollment: FilePath | None
    models: FilePath | None
    events: FilePath | None
    weather: FilePath | None
    temperature_curve: Literal["central_ac", "room_ac"] | None
    rated_at_f: float | None


@dataclass(frozen=True)
class LooseFiles:
    """The records of some files, with all that is needed to convert and check them."""

    context: ConversionContext
    reference: Reference
    files: list[FileEntry]
    records: dict[str, pa.Table]  # by source name
    now: int  # when the files were read, in milliseconds since 1970
    is_complete: bool  # every row of every file could be read


def read_loose_files(
    files: FilePath | Iterable[FilePath], options: FileOptions, log: UserLog, default_manufacturer: str | None = None
) -> LooseFiles:
    """Read some files, and log what cannot be read. Raises `QuarterhourError` if no file can be."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    known_options = list(FileOptions.__annotations__)
    if unknown := sorted(given.keys() - known_options):
        raise TypeError(f"unknown option {unknown[0]!r}. {suggest_known_word(unknown[0], known_options)}")
    inputs, errors = _assign_sources(files, given, default_manufacturer)
    if not inputs:
        raise _nothing_read(errors or ["there is no file to read"], log)
    program = _make_program([source for source, _ in inputs], given)
    reference = read_reference(program, log.warn)
    if program.weather and not reference.weather:
        raise QuarterhourError("no weather could be read", "Check --weather.")

    now = now_in_milliseconds()
    settings = SettingsByInput(program, reference, now)
    readings, tables_by_source = [], defaultdict[str, list[pa.Table]](list)
    for file_id, (source, file) in enumerate(inputs):
        entry = FileEntry(id=file_id, source=source.name, label=file.label)
        readings.append(read_file(entry, file, settings.get(source.name, file.label)))
        tables_by_source[source.name] += readings[-1].records
    entries = [reading.entry for reading in readings]
    errors += [f"{entry.label}: {entry.error}" for entry in entries if entry.error]
    if all(entry.error for entry in entries):
        raise _nothing_read(errors, log)
    _log_problems(readings, errors, log)
    records = {name: concat_tables(tables) for name, tables in tables_by_source.items() if tables}
    is_complete = not errors and not any(entry.rejected for entry in entries)
    return LooseFiles(context_of(program, reference, entries), reference, entries, records, now, is_complete)


def _assign_sources(
    files: FilePath | Iterable[FilePath], given: Mapping[str, Any], default_manufacturer: str | None
) -> tuple[list[tuple[Source, InputFile]], list[str]]:
    """Pair each file with the source of its format. Also returns an error for each file of no known format."""
    named = [Path(file).expanduser() for file in ([files] if isinstance(files, str | PathLike) else files)]
    paths = sorted({path for pattern in named for path in _expand(pattern)}, key=str)
    sources: dict[str, Source] = {}
    inputs, errors = [], []
    for file in (member for path in paths for member in unpack(InputFile(path, str(path)))):
        try:
            with unreadable_on_failure():
                connector = given.get("connector") or detect_connector(file, given.get("columns", {}))
                if connector == SMARTTHINGS_ENERGY and not connector_class(connector).detect(identify_container(file)):
                    connector = SMARTTHINGS_STATES
        except UnreadableFile as error:
            errors.append(f"{file.label}: {error}")
            continue
        if connector not in sources:
            sources[connector] = _make_source(connector, given, default_manufacturer)
        inputs.append((sources[connector], file))
    # A file that another file lists is read together with that file, and must not be read again by itself.
    companions = [companion for source, file in inputs for companion in connector_for(source).companions(file)]
    companion_places = {(companion.path, companion.member) for companion in companions}
    return [(source, file) for source, file in inputs if (file.path, file.member) not in companion_places], errors


def _expand(path: Path) -> Iterable[Path]:
    """The files in a folder, or those that match a pattern. A notebook has no shell that would expand the pattern."""
    if path.is_dir():
        return path.glob("[!.]*.*")
    if path.exists():
        return [path]
    matches = glob.glob(str(path), recursive=True)  # noqa: PTH207 (the pattern may be absolute)
    return list(map(Path, matches)) or [path]  # a missing file is kept, so that it gets an error of its own


def _make_source(connector: str, given: Mapping[str, Any], default_manufacturer: str | None) -> Source:
    settings = {
        "manufacturer": connector_class(connector).manufacturer or default_manufacturer,
        "connected_load_kw": given.get("load_kw"),
    }
    settings |= {name: value for name, value in given.items() if name in (*Source.model_fields, "date")}
    try:
        source = Source.model_validate(settings | {"name": connector, "connector": connector})
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).removeprefix("connected_").replace("_", "-")
        raise QuarterhourError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}") from None
    if problem := source_problem(source):
        _, cause, fix = problem
        raise QuarterhourError(cause, fix)
    return source


def _make_program(source_of_each_file: Sequence[Source], given: Mapping[str, Any]) -> Program:
    distinct = {source.name: source for source in source_of_each_file}.values()
    # An earlier source wins an interval. A device's measured energy should win over what its states imply.
    sources = sorted(distinct, key=lambda source: source.name == SMARTTHINGS_STATES)
    settings = {"name": "Sample", "sources": tuple(sources), "timezone": "UTC"}
    settings |= {name: given[name] for name in _PROGRAM_OPTIONS if name in given}
    if "weather" in given:
        settings["weather"] = str(given["weather"])
    return Program.model_validate(settings)


def _nothing_read(errors: list[str], log: UserLog) -> QuarterhourError:
    """Log every error but the last, and return the last for the caller to raise."""
    for error in errors[:-1]:
        log.error(error)
    return QuarterhourError(errors[-1])


def _log_problems(readings: Sequence[FileReading], errors: list[str], log: UserLog) -> None:
    for error in errors:
        log.error(error)
    for reading in readings:
        file = reading.entry
        for warning in file.warnings:
            log.warn(f"{file.label}: {warning}")
        for rejection in reading.rejected[:MOST_REJECTED_ROWS_SHOWN]:
            log.error(f"{file.label}, line {rejection.line}: {rejection.reason}")
        if file.rejected:
            log.error(f"{file.label}: left out {file.rejected:,} of {count_in_words(file.read, 'row')}")
