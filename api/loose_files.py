"""Read files that belong to no program. The files of each format make one source."""

from __future__ import annotations

import datetime
import glob
import time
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
from quarterhour.connectors.tables.reader import identify
from quarterhour.connectors.validation import source_problem
from quarterhour.conversion.convert import Context
from quarterhour.pipelines.in_memory import FileReading, read_file
from quarterhour.pipelines.staging.file_entries import Readers, context_of
from quarterhour.schemas.arrays import concat_tables
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.program.fields import DateOrder, suggest_known_word
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.program.sources import Source
from quarterhour.schemas.user_log import UserLog
from quarterhour.schemas.vocabulary import count_in_words
from quarterhour.store.state.manifest import FileEntry

FilePath: TypeAlias = str | PathLike[str]
MOST_ROWS_SHOWN = 5


class FileOptions(TypedDict, total=False):
    """Each is the flag of its name in `quarterhour convert --help`."""

    timezone: str | None
    connector: str | None
    load_kw: float | None
    columns: Mapping[str, str]  # ours: theirs
    values: Mapping[str, Mapping[str, str | bool]]  # by column, their word: ours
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


_STATES = "smartthings_states"  # of the one vendor with two shapes of record
_TABLES = ("enrollment", "models", "events")


@dataclass(frozen=True)
class LooseFiles:
    context: Context
    reference: Reference
    files: list[FileEntry]
    records: dict[str, pa.Table]  # by source
    now: int
    is_whole: bool  # whether every row of every file could be read


def read_loose_files(
    files: FilePath | Iterable[FilePath], options: FileOptions, log: UserLog, maker: str | None = None
) -> LooseFiles:
    """`maker` stands in where nothing names the manufacturer."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - FileOptions.__annotations__.keys():
        raise TypeError(f"unknown option {name!r}. {suggest_known_word(name, list(FileOptions.__annotations__))}")
    inputs, errors = _recognise(files, given, maker)
    if not inputs:
        raise _nothing_read(errors or ["there is no file to read"], log)
    sources, now = {source.name: source for source, _ in inputs}, int(time.time() * 1000)
    if states := sources.pop(_STATES, None):  # last, so that a device's own energy wins
        sources[_STATES] = states
    shared = {name: given[name] for name in ("timezone", "date_order", *_TABLES) if name in given}
    shared |= {"weather": str(given["weather"])} if "weather" in given else {}
    program = Program.model_validate({"name": "Sample", "sources": tuple(sources.values()), "timezone": "UTC"} | shared)
    reference = read_reference(program, log.warn)
    if program.weather and not reference.weather:
        raise QuarterhourError("no weather could be read", "Check --weather.")
    readers = Readers(program, reference, now)
    readings, records = [], defaultdict[str, list[pa.Table]](list)
    for number, (source, file) in enumerate(inputs):
        entry = FileEntry(id=number, source=source.name, label=file.label)
        readings.append(read_file(entry, file, readers.settings(source.name, file.label)))
        records[source.name] += readings[-1].records
    entries = [reading.entry for reading in readings]
    errors += [f"{file.label}: {file.error}" for file in entries if file.error]
    if all(file.error for file in entries):
        raise _nothing_read(errors, log)
    _tell(readings, errors, log)
    stacked = {name: concat_tables(tables) for name, tables in records.items() if tables}
    is_whole = not errors and not any(file.rejected for file in entries)
    return LooseFiles(context_of(program, reference, entries), reference, entries, stacked, now, is_whole)


def _recognise(
    files: FilePath | Iterable[FilePath], given: Mapping[str, Any], maker: str | None
) -> tuple[list[tuple[Source, InputFile]], list[str]]:
    """Each file with its source, and why the others have none."""
    named = [Path(file).expanduser() for file in ([files] if isinstance(files, str | PathLike) else files)]
    paths = sorted({path for one in named for path in _expand(one)}, key=str)
    sources: dict[str, Source] = {}
    inputs, errors = [], []
    for file in (member for path in paths for member in unpack(InputFile(path, str(path)))):
        try:
            with unreadable_on_failure():
                name = given.get("connector") or detect_connector(file, given.get("columns", {}))
                if name == "smartthings" and not connector_class(name).detect(identify(file)):
                    name = _STATES
        except UnreadableFile as error:
            errors.append(f"{file.label}: {error}")
            continue
        if name not in sources:
            sources[name] = _source(name, given, maker)
        inputs.append((sources[name], file))
    listed = {(other.path, other.member) for source, file in inputs for other in connector_for(source).companions(file)}
    return [(source, file) for source, file in inputs if (file.path, file.member) not in listed], errors


def _expand(path: Path) -> Iterable[Path]:
    """A folder's files, or a pattern's: a notebook has no shell to expand one."""
    if path.is_dir():
        return path.glob("[!.]*.*")
    return [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True))) or [path]  # noqa: PTH207


def _source(connector: str, given: Mapping[str, Any], maker: str | None) -> Source:
    settings = {
        "manufacturer": connector_class(connector).manufacturer or maker,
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
        raise QuarterhourError(*problem[1:])
    return source


def _nothing_read(errors: list[str], log: UserLog) -> QuarterhourError:
    for error in errors[:-1]:
        log.error(error)
    return QuarterhourError(errors[-1])


def _tell(readings: Sequence[FileReading], errors: list[str], log: UserLog) -> None:
    for error in errors:
        log.error(error)
    for reading in readings:
        file = reading.entry
        for warning in file.warnings:
            log.warn(f"{file.label}: {warning}")
        for rejection in reading.rejected[:MOST_ROWS_SHOWN]:
            log.error(f"{file.label}, line {rejection.line}: {rejection.reason}")
        if file.rejected:
            log.error(f"{file.label}: left out {file.rejected:,} of {count_in_words(file.read, 'row')}")
