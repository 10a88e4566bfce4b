"""`quarterhour convert`, and the reading of loose files that `check` shares."""

from __future__ import annotations

import time
from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from quarterhour.cli.console import Console
from quarterhour.cli.export import put_out
from quarterhour.cli.main import Exit
from quarterhour.connectors.detection import detect_connector
from quarterhour.connectors.reading import unreadable_on_failure
from quarterhour.connectors.reference import read_reference
from quarterhour.connectors.registry import connector_class, connector_for
from quarterhour.connectors.tables.files import InputFile, unpack
from quarterhour.connectors.validation import source_problem
from quarterhour.conversion.output import to_table
from quarterhour.pipelines.direct import Conversion, convert_files
from quarterhour.schemas.arrays import stack
from quarterhour.schemas.enrollment import Reference
from quarterhour.schemas.errors import QuarterhourError, UnreadableFile
from quarterhour.schemas.intervals import INTERVALS
from quarterhour.schemas.program import Program, Source
from quarterhour.schemas.vocabulary import Flag, count
from quarterhour.store.dataset import sort_intervals

MOST_ROWS_SHOWN = 5
_SOURCE_OPTIONS = (
    *("timezone", "connected_load_kw", "date_order", "interval_minutes"),
    *("timestamp_marks", "absent", "rule", "device_type", "manufacturer"),
)
_LEFT_OUT = {
    Flag.OUT_OF_RANGE: "a runtime is negative or longer than its row, or a kW is impossible (out_of_range)",
    Flag.CONFLICTING: "one file gives two values for them (duplicate_timestamps)",
}


@dataclass(frozen=True)
class Sample:
    program: Program
    reference: Reference
    conversion: Conversion
    is_whole: bool  # whether every row of every file could be read


def convert(arguments: Namespace, console: Console) -> Exit:
    sample = read_sample(arguments, console)
    sources, is_whole = sample.conversion.sources, sample.is_whole
    for flag, why in _LEFT_OUT.items():
        if number := sum(np.count_nonzero(source.quarters.flags & flag) for source in sources):
            console.error(f"left out {count(int(number), 'interval')}: {why}")
            is_whole = False
    tables = [
        to_table(source.devices, source.quarters[source.quarters.flags & sum(_LEFT_OUT) == 0]) for source in sources
    ]
    put_out([sort_intervals(stack(tables))] if tables else [], INTERVALS, arguments.output)
    intervals = count(sum(table.num_rows for table in tables), "interval")
    console.say(f"Read {count(sum(file.read for file in sample.conversion.files), 'row')} into {intervals}.")
    if any((source.quarters.flags & Flag.DEFAULT_RATING).any() for source in sources):
        console.say("The kW rests on a default rating. Give the real one with --load-kw.")
    return Exit.DONE if is_whole else Exit.FINDINGS


def read_sample(arguments: Namespace, console: Console, maker: str | None = None) -> Sample:
    """The files of each format make one source. `maker` stands in where nothing names the manufacturer."""
    paths = {file for path in arguments.files for file in (path.glob("[!.]*.*") if path.is_dir() else [path])}
    sources: dict[str, Source] = {}
    inputs, errors = [], []
    for file in (member for path in sorted(paths, key=str) for member in unpack(InputFile(path, str(path)))):
        try:
            with unreadable_on_failure():
                name = arguments.connector or detect_connector(file, dict(arguments.column))
        except UnreadableFile as error:
            errors.append(f"{file.label}: {error}")
            continue
        if name not in sources:
            sources[name] = _source(name, arguments, maker)
        inputs.append((sources[name], file))
    listed = {(other.path, other.member) for source, file in inputs for other in connector_for(source).companions(file)}
    inputs = [(source, file) for source, file in inputs if (file.path, file.member) not in listed]
    if not inputs:
        raise _nothing_read(errors or ["there is no file to read"], console)

    tables: dict[str, Any] = {name: getattr(arguments, name, None) for name in ("enrollment", "models", "events")}
    shared = {"timezone": arguments.timezone or "UTC", "date_order": arguments.date_order}
    program = Program(name="Sample", sources=tuple(sources.values()), **shared, **tables)
    reference = read_reference(program, console.warn)
    conversion = convert_files(program, reference, inputs, int(time.time() * 1000))
    errors += [f"{file.label}: {file.error}" for file in conversion.files if file.error]
    if all(file.error for file in conversion.files):
        raise _nothing_read(errors, console)
    _tell(conversion, errors, console)
    return Sample(program, reference, conversion, not errors and not any(conversion.rejected.values()))


def _source(connector: str, arguments: Namespace, maker: str | None) -> Source:
    values: dict[str, dict[str, str | bool]] = defaultdict(dict)
    for column, theirs, ours in arguments.value:
        values[column][theirs] = ours
    settings: dict[str, Any] = {"manufacturer": connector_class(connector).manufacturer or maker}
    settings |= {name: getattr(arguments, name) for name in _SOURCE_OPTIONS if getattr(arguments, name) is not None}
    try:
        source = Source(name=connector, connector=connector, columns=dict(arguments.column), values=values, **settings)
    except ValidationError as error:
        first = error.errors()[0]
        raise QuarterhourError(
            f"--{str(first['loc'][0]).replace('_', '-')}: {first['msg'].removeprefix('Value error, ')}"
        ) from None
    if problem := source_problem(source):
        raise QuarterhourError(*problem[1:])
    return source


def _nothing_read(errors: list[str], console: Console) -> QuarterhourError:
    for error in errors[:-1]:
        console.error(error)
    return QuarterhourError(errors[-1])


def _tell(conversion: Conversion, errors: list[str], console: Console) -> None:
    for error in errors:
        console.error(error)
    for file in conversion.files:
        for warning in file.warnings:
            console.warn(f"{file.label}: {warning}")
        for rejection in conversion.rejected.get(file.label, [])[:MOST_ROWS_SHOWN]:
            console.error(f"{file.label}, line {rejection.line}: {rejection.reason}")
        if file.rejected:
            console.error(f"{file.label}: left out {file.rejected:,} of {count(file.read, 'row')}")
