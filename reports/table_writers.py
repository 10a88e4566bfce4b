"""Write tables as CSV, xlsx or Parquet. Text from a user's data never becomes a formula in a spreadsheet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from quarterhour.schemas.arrays import ArrowArray, ArrowColumn, as_one_array, distinct_values
from quarterhour.store.disk import atomic_write

if TYPE_CHECKING:
    import pandas as pd
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

MOST_SHEET_ROWS = 1_048_576  # Excel's limit, which counts the header
_DEFAULT_COLUMN_WIDTH = 22  # characters
_ROWS_PER_SLICE = 100_000  # rows are turned into text this many at a time, to bound the memory

_FORMULA_START = r"^\s*[=+\-@]|^[\t\r]"
_NEGATIVE_NUMBER = r"^-\d+(\.\d+)?$"
_NEEDS_QUOTES = r'[",;\t\r\n]'


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """A DataFrame's columns as an Arrow table, without its index or pandas' metadata."""
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def write_file(tables: Iterable[pa.Table], schema: pa.Schema, path: Path) -> None:
    """Write tables that share a schema, end to end, as one file. The file appears only when it is complete.

    The path's suffix chooses the format: `.parquet`, `.xlsx`, or else CSV.
    """
    suffix = path.suffix.lower()
    with atomic_write(path) as temporary:
        if suffix == ".parquet":
            with pq.ParquetWriter(temporary, schema) as writer:
                for table in tables:
                    writer.write_table(table.cast(schema))
        elif suffix == ".xlsx":
            with create_workbook(temporary) as workbook:
                add_sheets(workbook, "intervals", schema.names, _sheet_rows(tables))
        else:
            with temporary.open("wb") as file:
                write_csv(tables, schema, file)


def write_csv(tables: Iterable[pa.Table], schema: pa.Schema, out: IO[bytes], has_header: bool = True) -> None:
    """Write tables that share a schema, end to end, as UTF-8 CSV. Times are in UTC, and nulls are blank.

    Cells are quoted only where they must be, which Arrow's own writer cannot do.
    """
    if has_header:
        out.write(",".join(schema.names).encode() + b"\n")
    for table in _slices(tables):
        cells_by_column = [_csv_cells(column) for column in table.columns]
        lines = pc.binary_join_element_wise(*cells_by_column, ",", null_handling="replace")
        as_one_list = pa.ListArray.from_arrays([0, len(lines)], lines)
        out.write(pc.binary_join(as_one_list, "\n")[0].as_buffer())
        out.write(b"\n")


def iso_times(column: ArrowColumn) -> ArrowArray:
    """Timestamps as ISO 8601 text in UTC, cut to the second, such as "2021-08-12T18:00:00Z"."""
    times, index = distinct_values(column)
    text: ArrowArray = pc.strftime(times.cast(pa.timestamp("s"), safe=False), "%Y-%m-%dT%H:%M:%SZ")
    return text.take(index)


@contextmanager
def create_workbook(path: Path) -> Iterator[Workbook]:
    """Yield an empty workbook, which is saved when the block ends. Its rows must be written in order."""
    import xlsxwriter

    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True, "tmpdir": path.parent}
    with path.open("wb") as file:
        workbook = xlsxwriter.Workbook(file, options)
        yield workbook
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the `OSError` inside, such as a full disk, which the commands can explain


def add_sheets(
    workbook: Workbook, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], widths: Sequence[int] = ()
) -> None:
    """Add a sheet of text, dates, numbers and blanks. `widths` are those of the columns, in characters.

    Rows past Excel's limit continue on the sheets "NAME 2", "NAME 3" and so on.
    """
    header_format = workbook.add_format({"bold": True, "bottom": 1})
    sheet = _add_sheet(workbook, name, header, header_format, widths)
    for row_number, row in enumerate(rows):
        full_sheets, rows_on_sheet = divmod(row_number, MOST_SHEET_ROWS - 1)
        if full_sheets and rows_on_sheet == 0:
            sheet = _add_sheet(workbook, f"{name} {full_sheets + 1}", header, header_format, widths)
        _write_row(sheet, rows_on_sheet + 1, row)


def _add_sheet(
    workbook: Workbook, name: str, header: Sequence[str], header_format: Format, widths: Sequence[int]
) -> Worksheet:
    sheet = workbook.add_worksheet(name)
    for column, heading in enumerate(header):
        sheet.set_column(column, column, widths[column] if widths else _DEFAULT_COLUMN_WIDTH)
        sheet.write_string(0, column, heading, header_format)
    sheet.freeze_panes(1, 0)
    return sheet


def _write_row(sheet: Worksheet, row_number: int, values: Sequence[object]) -> None:
    """Each cell is written by its type, since XlsxWriter's plain `write` would take "=A1" for a formula."""
    for column, value in enumerate(values):
        if isinstance(value, str):
            sheet.write_string(row_number, column, value)
        elif isinstance(value, date):
            sheet.write_datetime(row_number, column, value)
        elif value is not None:
            sheet.write_number(row_number, column, value)


def _slices(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    for table in tables:
        for first_row in range(0, table.num_rows, _ROWS_PER_SLICE):
            yield table.slice(first_row, _ROWS_PER_SLICE)


def _sheet_rows(tables: Iterable[pa.Table]) -> Iterator[tuple[object, ...]]:
    """The tables' rows as Python values. A workbook has no time zones, so times become ISO 8601 text."""
    for table in _slices(tables):
        columns = [iso_times(column) if pa.types.is_timestamp(column.type) else column for column in table.columns]
        yield from zip(*(column.to_pylist() for column in columns), strict=True)


def _csv_cells(column: ArrowColumn) -> ArrowArray:
    kind = column.type
    if pa.types.is_timestamp(kind):
        return iso_times(column)
    is_text = pa.types.is_dictionary(kind) or pa.types.is_string(kind) or pa.types.is_large_string(kind)
    if not is_text:
        return as_one_array(column.cast(pa.string()))
    distinct_text, index = distinct_values(column)
    return _escape_text(distinct_text.cast(pa.string())).take(index)


def _escape_text(text: ArrowArray) -> ArrowArray:
    """Put an apostrophe before text that a spreadsheet would run as a formula, and quote text that has a separator.

    For example, `=1+1` becomes `'=1+1`, and `a,b` becomes `"a,b"`. A negative number stays as it is.
    """
    is_formula = pc.and_not(
        pc.match_substring_regex(text, _FORMULA_START), pc.match_substring_regex(text, _NEGATIVE_NUMBER)
    )
    harmless = pc.if_else(is_formula, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(harmless, '"', '""'), '"', "")
    escaped: ArrowArray = pc.if_else(pc.match_substring_regex(harmless, _NEEDS_QUOTES), quoted, harmless)
    return escaped
