"""Read CSV and its relatives.

A block goes to Arrow's parser as it is. Only if that fails are its irregular lines found, mended or rejected one by
one, and the block parsed again.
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

from quarterhour.connectors.tables.dialect import Dialect, sniff, split_line
from quarterhour.connectors.tables.sheet import Layout, Rejection, Sheet, withhold_personal
from quarterhour.connectors.tables.short_rows import MOST_EXAMPLES, ColumnLikeness
from quarterhour.schemas.arrays import Array, as_one_array

MAX_LINES_IN_A_CELL = 50

_TEXT = pa.dictionary(pa.int32(), pa.string())
_TOTALS = re.compile(rb'(^|[,;\t|])[ "]*(grand )?(totals?|sum)\b[^,;\t|]{0,20}([,;\t|]|$)', re.IGNORECASE)
_TIME_OR_DATE = re.compile(rb"\d:\d\d|\d{10}|\d[-/]\d+[-/]\d")


def read_delimited(head: str, blocks: Iterable[bytes], layout: Layout, starts_at_top: bool = True) -> Iterator[Sheet]:
    dialect = sniff(head, layout)
    lines_before = 0
    for block in blocks:
        if starts_at_top and not lines_before:
            lines_before = dialect.header_line
            start = 0
            for _ in range(dialect.header_line):
                start = block.find(b"\n", start) + 1 or len(block)
            body = _Block(block, start, lines_before + 1, dialect, layout.is_ragged)
        else:
            body = _Block(block, 0, lines_before + 1, dialect, layout.is_ragged)
        sheet = body.to_sheet()
        sheet.unread = layout.unread(dialect.headers)
        lines_before = sheet.last_line
        yield sheet


def join_cells(cells: Iterable[str], delimiter: str = ",") -> str:
    """One line of CSV. Line breaks inside a cell become spaces, so that a row stays a line."""
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="").writerow(re.sub(r"[\r\n]+", " ", cell) for cell in cells)
    return out.getvalue()


@dataclass
class _Block:
    data: bytes
    start: int
    first_line: int
    dialect: Dialect
    is_ragged: bool
    rejected: list[Rejection] = field(default_factory=list)
    skipped: int = 0

    def to_sheet(self) -> Sheet:
        data, dialect = self.data, self.dialect
        end, footer_lines = self._end_of_rows()
        self.skipped += footer_lines
        body = pa.py_buffer(data)[self.start : end]
        # Only a quote can make one row of several lines, so without any the parser's own count will do.
        rows = _count_lines(body) if end == self.start or b'"' in data else None
        table = self._parse(body, dialect.width, rows)
        lines = np.arange(_count_lines(body) if table is None else table.num_rows)
        last_line = self.first_line + len(lines) + footer_lines - 1
        if table is not None and self._repeats_header(table):
            table = None
        for suspect_all_quotes in (False, True):
            if table is None:
                table, lines = self._parse_mended(data[self.start : end], suspect_all_quotes)
        assert table is not None

        all_lines = cache(lambda: data[self.start :].split(b"\n"))
        return Sheet(
            columns={name: _pick(table, positions) for name, positions in dialect.positions.items()},
            lines=lines + self.first_line,
            raw=lambda line: self._raw(all_lines()[line - self.first_line].decode()),
            last_line=last_line,
            rejected=self.rejected,
            skipped=self.skipped,
            decimal_comma=dialect.decimal_comma,
            preamble=dialect.preamble,
        )

    def _end_of_rows(self) -> tuple[int, int]:
        """Where the rows end and a totals row or blank lines begin, and how many such lines there are."""
        end, footer_lines = len(self.data), 0
        while end > self.start and footer_lines < 10:
            start = max(self.data.rfind(b"\n", self.start, end - 1) + 1, self.start)
            line = self.data[start:end].strip()
            if line.strip(b',;\t|" ') and not (_TOTALS.search(line) and not _TIME_OR_DATE.search(line)):
                break
            end, footer_lines = start, footer_lines + 1
        return end, footer_lines

    def _parse(self, data: pa.Buffer, width: int, rows: int | None) -> pa.Table | None:
        """The columns that we read, or None unless every line is one row of `width` cells."""
        extra = [str(i) for i in range(len(self.dialect.headers), width)]
        wanted = [str(i) for i in sorted(self._read_positions) if i < width] + extra
        if rows == 0:
            return pa.schema(dict.fromkeys(wanted, _TEXT)).empty_table()
        try:
            table = pyarrow.csv.read_csv(
                data,
                pyarrow.csv.ReadOptions(
                    column_names=[str(i) for i in range(width)], use_threads=False, block_size=data.size + 2
                ),
                pyarrow.csv.ParseOptions(delimiter=self.dialect.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, _TEXT), include_columns=wanted, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        table = table.unify_dictionaries().combine_chunks()
        overflows = any(cell.strip() for name in extra for cell in as_one_array(table[name]).dictionary.to_pylist())
        return None if rows not in (None, table.num_rows) or overflows else table

    def _repeats_header(self, table: pa.Table) -> bool:
        first = min(self._read_positions)
        if str(first) not in table.column_names:
            return False
        cells, header = as_one_array(table[str(first)]).dictionary, self.dialect.headers[first]
        return header.encode() in cells.buffers()[2].to_pybytes() and bool(cells.index(header).as_py() >= 0)

    def _parse_mended(self, data: bytes, suspect_all_quotes: bool) -> tuple[pa.Table | None, Array]:
        """Parse again after mending: the table, and the index of the line that each row came from."""
        width = max(self.dialect.width, len(self.dialect.headers))
        lines, delimiter = data.removesuffix(b"\n").split(b"\n"), self.dialect.delimiter.encode()
        # In a ragged file, a short last line is no sign of a cut if another is as short.
        in_last = lines[-1].count(delimiter)
        is_cut = not data.endswith(b"\n") and not any(line.count(delimiter) == in_last > 0 for line in lines[:-1])
        kept = np.fromiter(map(len, lines), np.int64, len(lines)) > 0
        rejected, skipped = [], len(lines) - int(kept.sum())
        is_irregular = self._irregular(data, lines, width, suspect_all_quotes)
        examples = np.flatnonzero(kept & ~is_irregular)
        whole = (
            split_line(lines[n].decode(), self.dialect.delimiter)
            for n in examples[:: len(examples) // MOST_EXAMPLES + 1]
        )
        likeness = ColumnLikeness([cells[: len(self.dialect.headers)] for cells in whole if len(cells) == width])
        for index in np.flatnonzero(kept & is_irregular).tolist():
            if not kept[index]:
                continue
            text = lines[index].decode()
            cells, lines_used = self._cells(lines, index)
            skipped -= int((~kept[index : index + lines_used]).sum())
            kept[index : index + lines_used] = False
            if text == self.dialect.header_text or not "".join(cells or text).strip() or _is_comment(cells):
                skipped += 1
            elif reason := self._fault(cells, is_cut and index == len(lines) - 1, likeness):
                rejected.append(Rejection(self.first_line + index, reason, self._raw(text), self._id_in(text)))
            else:
                lines[index] = join_cells((cells + [""] * width)[:width], self.dialect.delimiter).encode()
                kept[index] = True
        rows = np.flatnonzero(kept)
        table = self._parse(pa.py_buffer(b"\n".join([lines[i] for i in rows.tolist()]) + b"\n"), width, len(rows))
        if table is not None:
            self.rejected, self.skipped = rejected, self.skipped + skipped
        return table, rows

    def _irregular(self, data: bytes, lines: list[bytes], width: int, suspect_all_quotes: bool) -> Array:
        """Lines with another number of cells, an open quote, cells past the header, or the header's own text."""
        characters = np.frombuffer(data, np.uint8)
        line_starts = np.append(0, np.flatnonzero(characters == 10) + 1)[: len(lines)]
        edges = np.append(line_starts, len(data))
        quotes = np.flatnonzero(characters == ord('"'))
        delimiters = np.flatnonzero(characters == ord(self.dialect.delimiter))
        quotes_before_line = np.searchsorted(quotes, edges)
        if len(quotes):
            line_of_delimiter = np.searchsorted(line_starts, delimiters, side="right") - 1
            quotes_so_far = np.searchsorted(quotes, delimiters) - quotes_before_line[line_of_delimiter]
            delimiters = delimiters[quotes_so_far % 2 == 0]
        quotes_in_line = np.diff(quotes_before_line)
        irregular: Array = np.diff(np.searchsorted(delimiters, edges)) != width - 1
        irregular |= quotes_in_line > 0 if suspect_all_quotes else quotes_in_line % 2 == 1
        header = self.dialect.header_text.encode()
        padding = self.dialect.delimiter.encode() * (width - len(self.dialect.headers))
        if padding or header in data:
            irregular |= np.array([line == header or not line.endswith(padding) for line in lines])
        return irregular

    def _cells(self, lines: list[bytes], index: int) -> tuple[list[str], int]:
        """The cells of the row that starts on a line, and how many lines it takes. No cells if a quote never closes."""
        text, delimiter = lines[index].decode(), self.dialect.delimiter
        if text.count('"') % 2 == 0 or not re.search(f'(^|{re.escape(delimiter)})"', text):
            return split_line(text, delimiter), 1
        following = [line.decode() for line in lines[index : index + MAX_LINES_IN_A_CELL]]
        reader = csv.reader((line + "\n" for line in following), delimiter=delimiter, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            return [], 1
        swallows_rows = any(
            line.count(delimiter) >= self.dialect.width - 1 for line in following[1 : reader.line_num - 1]
        )
        return (cells, reader.line_num) if len(cells) == self.dialect.width and not swallows_rows else ([], 1)

    def _fault(self, cells: list[str], is_cut: bool, likeness: ColumnLikeness) -> str | None:
        expected = len(self.dialect.headers)
        if is_cut and len(cells) < min(expected, max(self.dialect.width, max(self._read_positions) + 1)):
            return "the last line is cut short. Fetch the file again"
        if not cells:
            return "a quote is never closed"
        if "".join(cells[expected:]).strip():
            return f"the row has {len(cells)} cells and the header {expected}. Quote cells that hold the delimiter"
        if not self.is_ragged and likeness.is_shifted(cells, max(self._read_positions)):
            return (
                f"the row has {len(cells)} cells and the header {expected}, and a cell seems to be missing in the "
                f"middle"
            )
        return None

    def _id_in(self, line: str) -> str:
        cells = line.split(self.dialect.delimiter)
        return "".join(cells[n].strip(' "') for n in self.dialect.positions.get("device_id", [])[:1] if n < len(cells))

    def _raw(self, line: str) -> str:
        cells = split_line(line, self.dialect.delimiter)
        safe = withhold_personal(cells, self.dialect.headers, self._read_positions)
        return line if safe == cells else join_cells(safe, self.dialect.delimiter)

    @property
    def _read_positions(self) -> set[int]:
        return {position for positions in self.dialect.positions.values() for position in positions}


def _count_lines(data: pa.Buffer) -> int:
    characters = np.frombuffer(data, np.uint8)
    return int(np.count_nonzero(characters[:-1] == 10)) + bool(data.size)


def _is_comment(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].startswith("#")


def _pick(table: pa.Table, positions: list[int]) -> pa.Array:
    """The column at a position; of several with one name, the first cell that is filled."""
    columns = [as_one_array(table[str(position)]) for position in positions if str(position) in table.column_names]
    if len(columns) == 1:
        return columns[0]
    merged = pa.nulls(table.num_rows, pa.string())
    for column in reversed(columns):
        text = column.cast(pa.string())
        merged = pc.if_else(pc.equal(text, ""), merged, text)
    return merged
