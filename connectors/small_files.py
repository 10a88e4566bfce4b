"""Read many small CSV files as one, since a file costs more to begin than thousands of rows do to parse.

This is a short cut for plain files with one header. At any sign that a file alone could read differently (a bad row,
a dubious unit, an open date order, the repeated hour), it gives up, and each file is read by itself.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pyarrow as pa

from quarterhour.connectors.base import Connector
from quarterhour.connectors.evidence import SAMPLED_ROWS, Evidence
from quarterhour.connectors.generic import GenericConnector
from quarterhour.connectors.parsing import ParsedSheet, ReadSettings, parse_sheet
from quarterhour.connectors.reading import Tally, unreadable_on_failure
from quarterhour.connectors.tables import cells
from quarterhour.connectors.tables.files import MIB, InputFile
from quarterhour.connectors.tables.sheet import Sheet
from quarterhour.schemas.arrays import distinct, replace_column
from quarterhour.schemas.errors import UnreadableFile

SMALL_BYTES = 2 * MIB


@dataclass(frozen=True)
class Together:
    """By file id, for the files that were read."""

    records: list[pa.Table] = field(default_factory=list)
    tallies: dict[int, Tally] = field(default_factory=dict)
    manufacturers: dict[int, set[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Joined(InputFile):
    data: bytes = b""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        yield io.BytesIO(self.data)


def read_together(files: Mapping[int, InputFile], connector: Connector, settings: ReadSettings) -> Together:
    if not isinstance(connector, GenericConnector) or len(files) < 2:
        return Together()
    header, data, rows = _join(files)
    has_comma_in_a_cell = b'"' in data and _count(data, b",") != (1 + sum(rows.values())) * header.count(b",")
    if len(rows) < 2 or has_comma_in_a_cell:
        return Together()
    try:
        with unreadable_on_failure():
            (sheet,) = connector.read(_Joined(next(iter(files.values())).path, "", data=data))
            parsed = parse_sheet(sheet, replace(settings, samples_units=False))
    except UnreadableFile:
        return Together()
    return _by_file(sheet, parsed, rows) if _is_plain(sheet, parsed, sum(rows.values())) else Together()


def _join(files: Mapping[int, InputFile]) -> tuple[bytes, bytes, dict[int, int]]:
    """The first small file's header; the files that share it, as one; and how many rows each has."""
    header, bodies, rows = b"", [], {}
    for file_id, file in files.items():
        if file.member or file.byte_range or file.path.suffix.lower() != ".csv":
            continue
        try:
            data = file.path.read_bytes() if file.path.stat().st_size <= SMALL_BYTES else b""
        except OSError:
            continue
        first_line = data[: data.find(b"\n") + 1]
        if b"," in first_line and b"\0" not in first_line and data.endswith(b"\n"):
            header = header or first_line
            if first_line == header and (count := _count(data, b"\n") - 1) <= SAMPLED_ROWS:
                bodies.append(memoryview(data)[len(header) :])
                rows[file_id] = count
    return header, b"".join([header, *bodies]), rows


def _is_plain(sheet: Sheet, parsed: ParsedSheet, rows: int) -> bool:
    is_line_for_line = len(parsed.timeline[0]) == len(sheet) == sheet.last_line - 1 == rows and not sheet.preamble
    evidence = parsed.evidence
    is_in_doubt = evidence.notes or evidence.dates.matters or evidence.suspicious.total() > 1 or sheet.decimal_comma
    return is_line_for_line and not (is_in_doubt or parsed.rejected or parsed.setback is not None)


def _by_file(sheet: Sheet, parsed: ParsedSheet, rows: Mapping[int, int]) -> Together:
    """A file whose rows have another length than the others' shows it in its tally, and is then read again."""
    edges = np.cumsum([0, *rows.values()])
    kept = np.diff(np.searchsorted(parsed.lines, edges + 2))
    together = Together([replace_column(parsed.records, "file", np.repeat(np.array(list(rows), np.int32), kept))])
    makers = distinct(cells.parse_text(sheet.columns["manufacturer"])) if "manufacturer" in sheet.columns else None
    for number, (file_id, count) in enumerate(rows.items()):
        own, evidence = slice(edges[number], edges[number + 1]), Evidence(assumed=set(parsed.evidence.assumed))
        evidence.observe_steps(*(column[own] for column in parsed.timeline))
        together.tallies[file_id] = Tally(int(kept[number]), count - int(kept[number]), [], count + 1, evidence)
        names = makers[0].take(np.unique(makers[1][own])).drop_null().to_pylist() if makers else []
        together.manufacturers[file_id] = set(names)
    return together


def _count(data: bytes, character: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))
