"""Find the header of a delimited file, and how the file writes its rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from quarterhour.connectors.tables.files import MAX_LINE_BYTES
from quarterhour.connectors.tables.sheet import Layout
from quarterhour.schemas.errors import UnreadableFile

DELIMITERS = ",;\t|"
MAX_PREAMBLE_LINES = 100  # the header is looked for among this many lines
ROWS_SAMPLED = 20  # below the header, to find how many cells a row usually has

# A mark followed by exactly three digits can separate thousands. These first two patterns leave no such doubt.
_CLEAR_DECIMAL_COMMA = re.compile(r"[-+]?(\d[\d.]*,(\d{1,2}|\d{4,})|0,\d+|\d+\.\d{3},\d+)")
_CLEAR_DECIMAL_POINT = re.compile(r"[-+]?(\d*\.(\d{1,2}|\d{4,})|0\.\d+)")
_AMBIGUOUS_COMMA = re.compile(r"[-+]?\d+,\d{3}")

csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))


@dataclass(frozen=True)
class Dialect:
    """How one delimited file is laid out."""

    delimiter: str
    header_line: int  # counted from 1
    header_text: str
    headers: list[str]
    positions: dict[str, list[int]]  # of the layout's names among the headers
    width: int  # the number of cells in a usual row, which can differ from the header's
    decimal_comma: bool
    preamble: list[list[str]]  # the cells of each line above the header


@dataclass(frozen=True)
class CandidateHeader:
    """A line near the top of a file, split by one of the delimiters that it has."""

    index: int  # of the line, counted from 0
    delimiter: str
    cells: list[str]


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A delimiter between quotes is part of its cell."""
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def candidate_headers(head: str) -> Iterator[CandidateHeader]:
    """Every way to read a header from the text `head`, from the first line down."""
    for index, line in enumerate(head.split("\n", MAX_PREAMBLE_LINES)[:MAX_PREAMBLE_LINES]):
        for delimiter in [mark for mark in DELIMITERS if mark in line] or [","]:
            yield CandidateHeader(index, delimiter, _stripped_cells(line, delimiter))


def detect_dialect(head: str, layout: Layout) -> Dialect:
    """The dialect of a file that begins with `head`. Raises `UnreadableFile` if no line has the required columns."""
    header = _find_header(head, layout)
    if not header.cells:
        raise UnreadableFile("the file is empty", "Fetch it again, or remove it.")
    header_line, delimiter = header.index + 1, header.delimiter
    positions = layout.require(header.cells, header_line)
    lines = head.split("\n", header_line + ROWS_SAMPLED)[: header_line + ROWS_SAMPLED]
    whole_rows = [line for line in lines[header_line:] if line and line.count('"') % 2 == 0]
    widths = Counter(len(split_line(line, delimiter)) for line in whole_rows)
    return Dialect(
        delimiter=delimiter,
        header_line=header_line,
        header_text=lines[header.index],
        headers=header.cells,
        positions=positions,
        width=widths.most_common(1)[0][0] if widths else len(header.cells),
        decimal_comma=_rows_have_decimal_commas(head, header_line, delimiter),
        preamble=[_stripped_cells(line, delimiter if delimiter in line else ",") for line in lines[: header.index]],
    )


def _find_header(head: str, layout: Layout) -> CandidateHeader:
    """The first line that has the required columns. Failing that it is the nearest miss, for the error to describe."""
    nearest, nearest_score = CandidateHeader(0, ",", []), (0, 0)
    for candidate in candidate_headers(head):
        found = layout.match(candidate.cells)
        if not layout.missing(found):
            return candidate
        filled_cells = sum(map(bool, candidate.cells))
        if (score := (len(found), filled_cells)) > nearest_score:
            nearest, nearest_score = candidate, score
    return nearest


def _stripped_cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split_line(line, delimiter)]


def _rows_have_decimal_commas(head: str, header_line: int, delimiter: str) -> bool:
    can_have_comma_in_cell = "," in head and (delimiter != "," or '"' in head)
    if not can_have_comma_in_cell:
        return False
    cells = {cell.strip() for line in head.split("\n")[header_line:] for cell in split_line(line, delimiter)}
    return has_decimal_commas(cells, is_likely=delimiter == ";")


def has_decimal_commas(cells: Collection[str], is_likely: bool) -> bool:
    """True if `1,234` among these cells is a little over one, and False if it is over a thousand.

    A number such as `7,5` or `7.5` decides that. If there is none, `is_likely` does.
    """
    if any(map(_CLEAR_DECIMAL_COMMA.fullmatch, cells)):
        return True
    if not is_likely:
        return False
    return any(map(_AMBIGUOUS_COMMA.fullmatch, cells)) and not any(map(_CLEAR_DECIMAL_POINT.fullmatch, cells))
