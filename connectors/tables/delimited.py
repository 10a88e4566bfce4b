"""Read CSV and its relatives.

A block of lines goes to Arrow's parser as it is. Only if that fails are the block's irregular lines found, and mended
or rejected one by one. The block is then parsed again.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from quarterhour.connectors.tables.dialect import Dialect, detect_dialect, split_line
from quarterhour.connectors.tables.files import MAX_LINES_IN_A_CELL
from quarterhour.connectors.tables.sheet import Layout, Rejection, Sheet, withhold_personal
from quarterhour.connectors.tables.short_rows import MOST_EXAMPLE_ROWS, ColumnLikeness
from quarterhour.schemas.arrays import Array, ArrowArray, as_dictionary_array, as_one_array, to_list

MOST_FOOTER_LINES = 10  # blank lines and totals at the end of a block

_ENCODED_TEXT = pa.dictionary(pa.int32(), pa.string())
_TOTALS_LABEL = re.compile(rb'(^|[,;\t|])[ "]*(grand )?(totals?|sum)\b[^,;\t|]{0,20}([,;\t|]|$)', re.IGNORECASE)
_TIME_OR_DATE = re.compile(rb"\d:\d\d|\d{10}|\d[-/]\d+[-/]\d")
_NEWLINE = ord("\n")


def read_delimited(head: str, blocks: Iterable[bytes], layout: Layout, starts_at_top: bool = True) -> Iterator[Sheet]:
    """Read the columns of `layout`, as one sheet for each of the `blocks` of whole lines.

    `head` is the beginning of the file, which has the header. If the blocks are a later part of the file, then
    `starts_at_top` is False, and lines are counted from the start of that part.
    """
    dialect = detect_dialect(head, layout)
    lines_before = 0
    for block in blocks:
        rows_start = 0
        if starts_at_top and not lines_before:
            lines_before = dialect.header_line
            for _ in range(dialect.header_line):
                rows_start = block.find(b"\n", rows_start) + 1 or len(block)
        sheet = _Block(block, rows_start, lines_before + 1, dialect, layout.is_ragged).to_sheet()
        sheet.unread = layout.unread(dialect.headers)
        lines_before = sheet.last_line
        yield sheet


def join_cells(cells: Iterable[str], delimiter: str = ",") -> str:
    """One line of CSV. Line breaks inside a cell become spaces, so that a row stays on one line."""
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="").writerow(re.sub(r"[\r\n]+", " ", cell) for cell in cells)
    return out.getvalue()


@dataclass
class _Block:
    """Some whole lines of a file. In its Arrow tables, a column is named by its position: "0", "1" and so on."""

    data: bytes
    start: int  # the offset in `data` of the first row, which is past the header in a file's first block
    first_line: int  # that row's line in the file
    dialect: Dialect
    is_ragged: bool
    rejected: list[Rejection] = field(default_factory=list)
    skipped: int = 0

    def to_sheet(self) -> Sheet:
        data, dialect = self.data, self.dialect
        end, footer_lines = self._find_footer()
        self.skipped += footer_lines
        body = pa.py_buffer(data)[self.start : end]
        # Only a quote can make one row of several lines. Without any, the parser's own count of rows will do.
        expected_rows = _count_lines(body) if end == self.start or b'"' in data else None
        table = self._parse(body, dialect.width, expected_rows)
        line_indices = np.arange(_count_lines(body) if table is None else table.num_rows)
        last_line = self.first_line + len(line_indices) + footer_lines - 1
        if table is None or self._repeats_header(table):
            table, line_indices = self._parse_mended(data[self.start : end], suspect_all_quotes=False)
        if table is None:
            table, line_indices = self._parse_mended(data[self.start : end], suspect_all_quotes=True)
        assert table is not None

        block_lines = cache(lambda: data[self.start :].split(b"\n"))
        return Sheet(
            columns={name: _first_filled(table, positions) for name, positions in dialect.positions.items()},
            lines=line_indices + self.first_line,
            raw=lambda line: self._without_personal(block_lines()[line - self.first_line].decode()),
            last_line=last_line,
            rejected=self.rejected,
            skipped=self.skipped,
            decimal_comma=dialect.decimal_comma,
            preamble=dialect.preamble,
        )

    def _find_footer(self) -> tuple[int, int]:
        """The offset at which the block's closing blank lines and totals begin, and how many such lines there are."""
        end, footer_lines = len(self.data), 0
        while end > self.start and footer_lines < MOST_FOOTER_LINES:
            line_start = max(self.data.rfind(b"\n", self.start, end - 1) + 1, self.start)
            line = self.data[line_start:end].strip()
            is_blank = not line.strip(b',;\t|" ')
            is_totals = _TOTALS_LABEL.search(line) and not _TIME_OR_DATE.search(line)
            if not is_blank and not is_totals:
                break
            end, footer_lines = line_start, footer_lines + 1
        return end, footer_lines

    def _parse(self, data: pa.Buffer, width: int, expected_rows: int | None) -> pa.Table | None:
        """The columns that are read. Returns None unless each line is one row of `width` cells that fits the header."""
        past_header = [str(position) for position in range(len(self.dialect.headers), width)]
        wanted = [str(position) for position in sorted(self._read_positions) if position < width] + past_header
        if expected_rows == 0:
            return pa.schema(dict.fromkeys(wanted, _ENCODED_TEXT)).empty_table()
        names = [str(position) for position in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                data,  # type: ignore[arg-type]  # the stub omits buffers
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=data.size + 2),
                pyarrow.csv.ParseOptions(delimiter=self.dialect.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, _ENCODED_TEXT), include_columns=wanted, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        table = table.unify_dictionaries().combine_chunks()
        cells_past_header = (
            cell for name in past_header for cell in to_list(as_dictionary_array(table[name]).dictionary)
        )
        if expected_rows not in (None, table.num_rows) or any(cell.strip() for cell in cells_past_header):
            return None
        return table

    def _repeats_header(self, table: pa.Table) -> bool:
        """True if the header occurs again among the rows, as it does when files have been joined end to end."""
        position = min(self._read_positions)
        if str(position) not in table.column_names:
            return False
        cells, header = as_dictionary_array(table[str(position)]).dictionary, self.dialect.headers[position]
        _, _, all_text = cells.buffers()  # searching the bytes is quicker, and nearly always finds nothing
        may_repeat = all_text is not None and header.encode() in all_text.to_pybytes()
        return may_repeat and bool(cells.index(header).as_py() >= 0)

    def _parse_mended(self, data: bytes, suspect_all_quotes: bool) -> tuple[pa.Table | None, Array]:
        """Mend, skip or reject each irregular line, and parse the rest. Also returns the index of each row's line.

        With `suspect_all_quotes`, every line that has a quote counts as irregular.
        """
        width = max(self.dialect.width, len(self.dialect.headers))
        lines = data.removesuffix(b"\n").split(b"\n")
        cut_line = len(lines) - 1 if self._may_be_cut_short(data, lines) else None
        is_kept = np.fromiter(map(len, lines), np.int64, len(lines)) > 0
        rejected, skipped = [], len(lines) - int(is_kept.sum())
        is_irregular = self._find_irregular(data, lines, width, suspect_all_quotes)
        likeness = self._learn_columns(lines, np.flatnonzero(is_kept & ~is_irregular), width)
        for index in np.flatnonzero(is_kept & is_irregular).tolist():
            if not is_kept[index]:  # the line continues a quoted cell of an earlier row
                continue
            text = lines[index].decode()
            cells, lines_used = self._read_row(lines, index)
            skipped -= int((~is_kept[index : index + lines_used]).sum())  # empty lines inside a quoted cell
            is_kept[index : index + lines_used] = False
            is_blank = not "".join(cells or text).strip()
            if is_blank or text == self.dialect.header_text or _is_comment(cells):
                skipped += 1
            elif reason := self._why_rejected(cells, index == cut_line, likeness):
                line = self.first_line + index
                rejected.append(Rejection(line, reason, self._without_personal(text), self._device_id_in(text)))
            else:
                lines[index] = join_cells((cells + [""] * width)[:width], self.dialect.delimiter).encode()
                is_kept[index] = True
        line_indices = np.flatnonzero(is_kept)
        mended = b"\n".join([lines[index] for index in line_indices.tolist()]) + b"\n"
        table = self._parse(pa.py_buffer(mended), width, len(line_indices))
        if table is not None:
            self.rejected, self.skipped = rejected, self.skipped + skipped
        return table, line_indices

    def _may_be_cut_short(self, data: bytes, lines: list[bytes]) -> bool:
        """True if the last line has no end. But in a ragged file, another line that is as short shows it is whole."""
        delimiter = self.dialect.delimiter.encode()
        in_last_line = lines[-1].count(delimiter)
        if data.endswith(b"\n"):
            return False
        return in_last_line == 0 or not any(line.count(delimiter) == in_last_line for line in lines[:-1])

    def _learn_columns(self, lines: list[bytes], regular_indices: Array, width: int) -> ColumnLikeness:
        evenly_spaced = regular_indices[:: len(regular_indices) // MOST_EXAMPLE_ROWS + 1]
        rows = (split_line(lines[index].decode(), self.dialect.delimiter) for index in evenly_spaced)
        return ColumnLikeness([cells[: len(self.dialect.headers)] for cells in rows if len(cells) == width])

    def _find_irregular(self, data: bytes, lines: list[bytes], width: int, suspect_all_quotes: bool) -> Array:
        """True for each line that has another number of cells, an open quote or text past the header, or is the header.

        The offsets of all quotes and delimiters are found at once, and then counted between the lines' offsets.
        """
        characters = np.frombuffer(data, np.uint8)
        line_starts = np.append(0, np.flatnonzero(characters == _NEWLINE) + 1)[: len(lines)]
        line_edges = np.append(line_starts, len(data))
        quotes = np.flatnonzero(characters == ord('"'))
        delimiters = np.flatnonzero(characters == ord(self.dialect.delimiter))
        quotes_before_line = np.searchsorted(quotes, line_edges)
        if len(quotes):  # a delimiter after an odd number of its line's quotes is inside a cell
            line_of_delimiter = np.searchsorted(line_starts, delimiters, side="right") - 1
            quotes_before_delimiter = np.searchsorted(quotes, delimiters) - quotes_before_line[line_of_delimiter]
            delimiters = delimiters[quotes_before_delimiter % 2 == 0]
        quotes_in_line = np.diff(quotes_before_line)
        delimiters_in_line = np.diff(np.searchsorted(delimiters, line_edges))
        is_irregular: Array = delimiters_in_line != width - 1
        is_irregular |= quotes_in_line > 0 if suspect_all_quotes else quotes_in_line % 2 == 1
        header = self.dialect.header_text.encode()
        trailing_delimiters = self.dialect.delimiter.encode() * (width - len(self.dialect.headers))
        if trailing_delimiters or header in data:
            is_irregular |= np.array([line == header or not line.endswith(trailing_delimiters) for line in lines])
        return is_irregular

    def _read_row(self, lines: list[bytes], index: int) -> tuple[list[str], int]:
        """The cells of the row that starts on a line, and how many lines it takes. An unclosed quote gives no cells."""
        text, delimiter = lines[index].decode(), self.dialect.delimiter
        has_open_quote = text.count('"') % 2 == 1 and re.search(f'(^|{re.escape(delimiter)})"', text)
        if not has_open_quote:
            return split_line(text, delimiter), 1
        following = [line.decode() for line in lines[index : index + MAX_LINES_IN_A_CELL]]
        reader = csv.reader((line + "\n" for line in following), delimiter=delimiter, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            return [], 1
        # Two stray quotes can enclose whole rows, which must not be lost inside one cell.
        inner_lines = following[1 : reader.line_num - 1]
        encloses_rows = any(line.count(delimiter) >= self.dialect.width - 1 for line in inner_lines)
        return (cells, reader.line_num) if len(cells) == self.dialect.width and not encloses_rows else ([], 1)

    def _why_rejected(self, cells: list[str], may_be_cut_short: bool, likeness: ColumnLikeness) -> str | None:
        """The reason to reject an irregular row, or None if padding or trimming it is safe."""
        header_cells, last_read = len(self.dialect.headers), max(self._read_positions)
        cells_in_whole_row = min(header_cells, max(self.dialect.width, last_read + 1))
        if may_be_cut_short and len(cells) < cells_in_whole_row:
            return "the last line is cut short. Fetch the file again"
        if not cells:
            return "a quote is never closed"
        counts = f"the row has {len(cells)} cells and the header {header_cells}"
        if "".join(cells[header_cells:]).strip():
            return f"{counts}. Quote cells that hold the delimiter"
        if not self.is_ragged and likeness.is_shifted(cells, last_read):
            return f"{counts}, and a cell seems to be missing in the middle"
        return None

    def _device_id_in(self, line: str) -> str:
        cells, positions = line.split(self.dialect.delimiter), self.dialect.positions.get("device_id")
        return cells[positions[0]].strip(' "') if positions and positions[0] < len(cells) else ""

    def _without_personal(self, line: str) -> str:
        cells = split_line(line, self.dialect.delimiter)
        safe_cells = withhold_personal(cells, self.dialect.headers, self._read_positions)
        return line if safe_cells == cells else join_cells(safe_cells, self.dialect.delimiter)

    @property
    def _read_positions(self) -> set[int]:
        return {position for positions in self.dialect.positions.values() for position in positions}


def _count_lines(data: pa.Buffer) -> int:
    if not data.size:
        return 0
    characters = np.frombuffer(data, np.uint8)  # type: ignore[call-overload]  # the stub omits the buffer protocol
    return int(np.count_nonzero(characters[:-1] == _NEWLINE)) + 1


def _is_comment(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].startswith("#")


def _first_filled(table: pa.Table, positions: list[int]) -> ArrowArray:
    """The column at a position. Where a header has several positions, each row's first filled cell counts."""
    columns = [as_one_array(table[str(position)]) for position in positions if str(position) in table.column_names]
    if len(columns) == 1:
        return columns[0]
    merged: ArrowArray = pa.nulls(table.num_rows, pa.string())
    for column in reversed(columns):
        text = column.cast(pa.string())
        merged = pc.if_else(pc.equal(text, ""), merged, text)
    return merged
