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
MAX_PREAMBLE_LINES = 100

_COMMA_DECIMAL = re.compile(r"[-+]?(\d[\d.]*,(\d{1,2}|\d{4,})|0,\d+|\d+\.\d{3},\d+)")
_POINT_DECIMAL = re.compile(r"[-+]?(\d*\.(\d{1,2}|\d{4,})|0\.\d+)")
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d{3}")

csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header_line: int  # counted from 1
    header_text: str
    headers: list[str]
    positions: dict[str, list[int]]
    width: int  # the cells in a usual row, which can differ from the header's
    decimal_comma: bool
    preamble: list[list[str]]


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def candidate_headers(head: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each early line, split by each delimiter in it: (index, delimiter, cells)."""
    for index, line in enumerate(head.split("\n", MAX_PREAMBLE_LINES)[:MAX_PREAMBLE_LINES]):
        for delimiter in [d for d in DELIMITERS if d in line] or ",":
            yield index, delimiter, [cell.strip() for cell in split_line(line, delimiter)]


def sniff(head: str, layout: Layout) -> Dialect:
    """The first line with the required columns is the header. Failing that, the error names the nearest miss."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    best_score = (0, 0)
    for index, delimiter, cells in candidate_headers(head):
        found = layout.match(cells)
        score = (len(found), sum(map(bool, cells)))
        complete = not layout.missing(found)
        if complete or score > best_score:
            best, best_score = (index, delimiter, cells), score
        if complete:
            break
    index, delimiter, headers = best
    if not headers:
        raise UnreadableFile("the file is empty", "Fetch it again, or remove it.")
    positions = layout.require(headers, index + 1)
    lines = head.split("\n", index + 21)[: index + 21]
    widths = Counter(
        len(split_line(line, delimiter)) for line in lines[index + 1 :] if line and not line.count('"') % 2
    )
    return Dialect(
        delimiter=delimiter,
        header_line=index + 1,
        header_text=lines[index],
        headers=headers,
        positions=positions,
        width=widths.most_common(1)[0][0] if widths else len(headers),
        decimal_comma=_has_decimal_commas(head, index + 1, delimiter),
        preamble=[
            [cell.strip() for cell in split_line(line, delimiter if delimiter in line else ",")]
            for line in lines[:index]
        ],
    )


def _has_decimal_commas(head: str, first_line: int, delimiter: str) -> bool:
    """Whether `1,234` is a little over one. Other numbers in the file decide, and then the delimiter."""
    if "," not in head or (delimiter == "," and '"' not in head):
        return False
    cells = {cell.strip() for line in head.split("\n")[first_line:] for cell in split_line(line, delimiter)}
    return has_decimal_commas(cells, is_likely=delimiter == ";")


def has_decimal_commas(cells: Collection[str], is_likely: bool) -> bool:
    if any(map(_COMMA_DECIMAL.fullmatch, cells)):
        return True
    return is_likely and any(map(_COMMA_NUMBER.fullmatch, cells)) and not any(map(_POINT_DECIMAL.fullmatch, cells))
