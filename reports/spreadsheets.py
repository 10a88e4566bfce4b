"""Write tables as CSV, xlsx or Parquet. A user's text never becomes a formula."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from quarterhour.schemas.arrays import as_one_array, distinct_values
from quarterhour.store.disk import replacing

SHEET_ROWS = 1_048_576
_SLICE_ROWS = 100_000


def to_arrow(frame: Any) -> pa.Table:
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def write_file(tables: Iterable[pa.Table], schema: pa.Schema, path: Path) -> None:
    """The suffix chooses the format. The file appears only once it is whole."""
    with replacing(path) as temporary:
        if path.suffix.lower() == ".parquet":
            with pq.ParquetWriter(temporary, schema) as writer:
                for table in tables:
                    writer.write_table(table.cast(schema))
        elif path.suffix.lower() == ".xlsx":
            with workbook(temporary) as book:
                add_sheets(book, "intervals", schema.names, (row for part in _slices(tables) for row in _rows(part)))
        else:
            with temporary.open("wb") as file:
                write_csv(tables, schema, file)


def write_csv(tables: Iterable[pa.Table], schema: pa.Schema, out: IO[bytes], has_header: bool = True) -> None:
    """Cells are quoted only where they must be, which Arrow's own writer cannot do."""
    if has_header:
        out.write(",".join(schema.names).encode() + b"\n")
    for table in _slices(tables):
        cells = [_csv_cells(column) for column in table.columns]
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0]
        out.write(text.as_buffer())
        out.write(b"\n")


@contextmanager
def workbook(path: Path) -> Iterator[Any]:
    import xlsxwriter

    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True, "tmpdir": path.parent}
    with path.open("wb") as file:
        book = xlsxwriter.Workbook(file, options)
        yield book
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def add_sheets(
    book: Any, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], widths: Sequence[int] = ()
) -> None:
    """Rows past Excel's limit go on to further sheets."""
    bold = book.add_format({"bold": True, "bottom": 1})

    def begin(title: str) -> Any:
        sheet = book.add_worksheet(title)
        for column, heading in enumerate(header):
            sheet.set_column(column, column, widths[column] if widths else 22)
            sheet.write_string(0, column, heading, bold)
        sheet.freeze_panes(1, 0)
        return sheet

    sheet = begin(name)
    for number, row in enumerate(rows):
        page, line = divmod(number, SHEET_ROWS - 1)
        if page and not line:
            sheet = begin(f"{name} {page + 1}")
        for column, value in enumerate(row):
            if isinstance(value, str):
                sheet.write_string(line + 1, column, value)
            elif isinstance(value, date):
                sheet.write_datetime(line + 1, column, value)
            elif value is not None:
                sheet.write_number(line + 1, column, value)


def _slices(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    for table in tables:
        yield from (table.slice(first, _SLICE_ROWS) for first in range(0, table.num_rows, _SLICE_ROWS))


def _rows(table: pa.Table) -> Iterator[tuple[object, ...]]:
    """A workbook has no time zones, so times stay ISO 8601 text."""
    columns = [iso_times(column) if pa.types.is_timestamp(column.type) else column for column in table.columns]
    return zip(*(column.to_pylist() for column in columns), strict=True)


def iso_times(column: pa.ChunkedArray) -> pa.Array:
    times, index = distinct_values(column)
    return pc.strftime(times.cast(pa.timestamp("s"), safe=False), "%Y-%m-%dT%H:%M:%SZ").take(index)


def _csv_cells(column: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return iso_times(column)
    if not (
        pa.types.is_dictionary(column.type) or pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    ):
        return as_one_array(column.cast(pa.string()))
    text, index = distinct_values(column)
    text = text.cast(pa.string())
    could_be_formula = pc.match_substring_regex(text, r"^\s*[=+\-@]|^[\t\r]")
    is_number = pc.match_substring_regex(text, r"^-\d+(\.\d+)?$")
    text = pc.if_else(pc.and_not(could_be_formula, is_number), pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, r'[",;\t\r\n]'), quoted, text).take(index)
