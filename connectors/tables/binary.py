"""Read the two binary containers: workbooks (xlsx, xls and ods) and Parquet files."""

from __future__ import annotations

import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from quarterhour.connectors.tables.delimited import join_cells, read_delimited
from quarterhour.connectors.tables.files import InputFile, check_archive, is_workbook
from quarterhour.connectors.tables.sheet import Layout, Sheet
from quarterhour.schemas.arrays import ArrowArray, dictionary_array, distinct_values
from quarterhour.schemas.errors import UnreadableFile

ROWS_PER_BLOCK = 500_000
HEAD_ROWS = 200  # of a worksheet, in which its header and its dialect are looked for
MAX_COLUMNS = 2000
MAX_CELLS = 30_000_000  # of one worksheet, counting the empty cells above and left of a filled one
MOST_ERROR_CHARACTERS = 120  # quoted from a library's error
EXACT_INTEGER_LIMIT = 1e15  # Excel keeps 15 digits

_ZIP_SIGNATURE = b"PK"
# In a worksheet's XML, a cell states its address as r="B7", and a row as r="7".
_COLUMN_LETTERS = re.compile(rb""" r=["']([A-Z]+)""")
_ROW_NUMBER = re.compile(rb""" r=["'][A-Z]*(\d+)""")


def worksheets(file: InputFile) -> Iterator[Iterator[str]]:
    """Each worksheet of a workbook as lines of CSV, so that it is read exactly as its CSV export would be."""
    from python_calamine import CalamineWorkbook

    data = file.whole()
    is_zipped = data.startswith(_ZIP_SIGNATURE)
    try:
        if is_zipped:
            _check_zipped_workbook(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for number in range(len(book.sheet_names)):
            yield map(_csv_line, book.get_sheet_by_index(number).to_python(skip_empty_area=False))
    except (UnreadableFile, GeneratorExit, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        if "password" in str(error).lower():
            raise UnreadableFile("the workbook needs a password", "Save it without one.") from None
        raise _damage_error("archive or workbook" if is_zipped else "old .xls workbook", error) from None


def _check_zipped_workbook(data: bytes) -> None:
    """Refuse a worksheet that is too large. calamine makes a full grid, so one far-off cell could take all memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive)
        if not is_workbook(archive.namelist()):
            raise UnreadableFile("the archive is nested, misnamed or holds no data file", "Unpack it first.")
        for name in (name for name in archive.namelist() if re.match(r"xl/worksheets/[^/]+\.xml", name)):
            xml = archive.read(name)
            columns = max(map(_column_number, set(_COLUMN_LETTERS.findall(xml))), default=1)
            rows = max(map(int, _ROW_NUMBER.findall(xml)), default=0)
            if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
                cause = f"a worksheet is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
                raise UnreadableFile(cause, "Delete its empty rows and columns, or save it as CSV.")


def _column_number(letters: bytes) -> int:
    """A spreadsheet column's number: 1 for A, 26 for Z and 27 for AA."""
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number


def read_workbook(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    """Read every worksheet that has the required columns. Any other, such as a cover sheet, is passed over.

    If no worksheet has them, the error is that of the worksheet with the most text at its top.
    """
    error_by_size: dict[int, UnreadableFile] = {}
    has_table = False
    for lines in worksheets(file):
        head = "".join(itertools.islice(lines, HEAD_ROWS))
        later_blocks = iter(partial(_next_block, lines), b"")
        first_block = head.encode() + next(later_blocks, b"")
        sheets = read_delimited(head, itertools.chain([first_block], later_blocks), layout)
        try:
            first_sheet = next(sheets)
        except UnreadableFile as error:
            error_by_size.setdefault(len(head), error)
            continue
        has_table = True
        yield first_sheet
        yield from sheets
    if has_table:
        return
    if error_by_size:
        raise error_by_size[max(error_by_size)]
    raise UnreadableFile("the workbook is empty", "Fetch it again.")


def _next_block(lines: Iterator[str]) -> bytes:
    return "".join(itertools.islice(lines, ROWS_PER_BLOCK)).encode()


def _csv_line(row: Sequence[object]) -> str:
    return join_cells(map(_cell_text, row)) + "\n" if any(cell != "" for cell in row) else "\n"


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGER_LIMIT:
        return str(int(value))
    if isinstance(value, datetime):  # Excel keeps times as fractions of a day, so they are rounded to the millisecond
        return (value + timedelta(microseconds=500)).isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(value, time):
        return _cell_text(datetime.combine(date(2000, 1, 1), value)).partition(" ")[2]
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)


def open_parquet(file: InputFile) -> pq.ParquetFile:
    """Open a Parquet file. One that is inside an archive is first unpacked into memory."""
    is_packed = file.member or file.path.suffix == ".gz"
    try:
        return pq.ParquetFile(io.BytesIO(file.whole()) if is_packed else file.path)
    except (pa.ArrowException, OSError) as error:
        raise _damage_error("Parquet file", error) from None


def read_parquet(file: InputFile, layout: Layout) -> Iterator[Sheet]:
    """Read the columns of `layout` as text. A row's position, counted from 1, stands in for its line."""
    parquet = open_parquet(file)
    headers = parquet.schema_arrow.names
    header_of = {name: headers[positions[0]] for name, positions in layout.require(headers).items()}
    rows_before = 0
    try:
        for batch in parquet.iter_batches(ROWS_PER_BLOCK, columns=sorted(set(header_of.values())), use_threads=False):
            columns = {name: _as_text(batch[header]) for name, header in header_of.items()}
            lines = np.arange(batch.num_rows) + rows_before + 1
            raw = partial(_row_as_csv, columns, rows_before)
            rows_before += batch.num_rows
            yield Sheet(columns, lines, raw, last_line=rows_before, unread=layout.unread(headers))
    except (pa.ArrowException, OSError) as error:
        raise _damage_error("Parquet file", error) from None


def _as_text(column: ArrowArray) -> ArrowArray:
    values, index = distinct_values(column)
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp("ms", values.type.tz and "UTC"), safe=False)
    return dictionary_array(values.cast(pa.string()), index)


def _row_as_csv(columns: dict[str, ArrowArray], rows_before: int, line: int) -> str:
    return join_cells(column[line - rows_before - 1].as_py() or "" for column in columns.values())


def _damage_error(kind: str, error: BaseException) -> UnreadableFile:
    cause = f"the {kind} is damaged or cut short ({str(error)[:MOST_ERROR_CHARACTERS]})"
    return UnreadableFile(cause, "Fetch it again.")
