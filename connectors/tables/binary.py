"""Read the two binary containers: workbooks (xlsx, xls and ods) and Parquet files."""

from __future__ import annotations

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from quarterhour.connectors.tables.delimited import join_cells, read_delimited
from quarterhour.connectors.tables.files import InputFile, check_archive, is_workbook
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import dictionary_array, distinct_values
from quarterhour.schemas.errors import UnreadableFile

ROWS_A_BLOCK = 500_000
MAX_COLUMNS = 2000
MAX_CELLS = 30_000_000


def worksheets(file: InputFile) -> Iterator[Iterator[str]]:
    """Each worksheet as lines of CSV, so that it is read exactly as its CSV export would be."""
    from python_calamine import CalamineWorkbook

    data = file.whole()
    try:
        if data.startswith(b"PK"):
            _check_zipped_workbook(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for number in range(len(book.sheet_names)):
            rows = book.get_sheet_by_index(number).to_python(skip_empty_area=False)
            yield ((join_cells(map(_cell_text, row)) if any(cell != "" for cell in row) else "") + "\n" for row in rows)
    except (UnreadableFile, GeneratorExit, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine's Rust is no Exception
        if "password" in str(error).lower():
            raise UnreadableFile("the workbook needs a password", "Save it without one.") from None
        raise _damaged("archive or workbook" if data.startswith(b"PK") else "old .xls workbook", error) from None


def _check_zipped_workbook(data: bytes) -> None:
    """calamine lays a sheet out whole, so one stray cell far away would take all of the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive)
        if not is_workbook(archive.namelist()):
            raise UnreadableFile("the archive is nested, misnamed or holds no data file", "Unpack it first.")
        for name in (name for name in archive.namelist() if re.match(r"xl/worksheets/[^/]+\.xml", name)):
            text = archive.read(name)
            letters = max(set(re.findall(rb""" r=["']([A-Z]+)""", text)), key=lambda one: (len(one), one), default=b"A")
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            rows = max(map(int, re.findall(rb""" r=["'][A-Z]*(\d+)""", text)), default=0)
            if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
                cause = f"a worksheet is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
                raise UnreadableFile(cause, "Delete its empty rows and columns, or save it as CSV.")


def read_workbook(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    """Every worksheet that has the required columns. Others, such as a cover sheet, are passed over."""
    misses, found = [], False
    for lines in worksheets(file):
        head = "".join(itertools.islice(lines, 200))
        rest = iter(partial(_next_block, lines), b"")
        sheets = read_delimited(head, itertools.chain([head.encode() + next(rest, b"")], rest), layout)
        try:
            first = next(sheets)
        except UnreadableFile as error:
            misses.append((len(head), error))
            continue
        found = True
        yield first
        yield from sheets
    if not found:
        raise (
            max(misses, key=lambda miss: miss[0])[1]
            if misses
            else UnreadableFile("the workbook is empty", "Fetch it again.")
        )


def open_parquet(file: InputFile) -> pq.ParquetFile:
    is_packed = file.member or file.path.suffix == ".gz"
    try:
        return pq.ParquetFile(io.BytesIO(file.whole()) if is_packed else file.path)
    except (pa.ArrowException, OSError) as error:
        raise _damaged("Parquet file", error) from None


def read_parquet(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    parquet = open_parquet(file)
    headers = parquet.schema_arrow.names
    theirs = {name: headers[positions[0]] for name, positions in layout.require(headers).items()}
    rows_before = 0
    try:
        for batch in parquet.iter_batches(ROWS_A_BLOCK, columns=sorted(set(theirs.values())), use_threads=False):
            columns = {name: _as_text(batch[header]) for name, header in theirs.items()}
            lines = np.arange(batch.num_rows) + rows_before + 1
            raw = partial(_raw_row, columns, rows_before)
            rows_before += batch.num_rows
            yield Sheet(columns, lines, raw, rows_before, unread=layout.unread(headers))
    except (pa.ArrowException, OSError) as error:
        raise _damaged("Parquet file", error) from None


def _as_text(column: pa.Array) -> pa.Array:
    values, index = distinct_values(column)
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp("ms", values.type.tz and "UTC"), safe=False)
    return dictionary_array(values.cast(pa.string()), index)


def _raw_row(columns: dict[str, pa.Array], rows_before: int, line: int) -> str:
    return join_cells(column[line - rows_before - 1].as_py() or "" for column in columns.values())


def _next_block(lines: Iterator[str]) -> bytes:
    return "".join(itertools.islice(lines, ROWS_A_BLOCK)).encode()


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime):  # Excel keeps times as fractions of a day, a hair off the second
        return (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(value, time):
        return _cell_text(datetime.combine(date(2000, 1, 1), value))[11:]
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)


def _damaged(kind: str, error: BaseException) -> UnreadableFile:
    return UnreadableFile(f"the {kind} is damaged or cut short ({str(error)[:120]})", "Fetch it again.")
