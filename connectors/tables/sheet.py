"""A batch of rows as text under the generic column names, and how a file's headers map onto those names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array, ArrowArray
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import fold_name

# One record's cells, by generic column name. A cell is text, a number, or None for a blank.
Row: TypeAlias = Mapping[str, object]

MAX_RAW_CHARACTERS = 4096  # of a rejected row's text
MOST_HEADERS_LISTED = 40  # in the error about a missing column
MOST_HEADER_CHARACTERS = 40
WITHHELD = "[withheld]"

_PERSONAL_HEADER = re.compile(
    r"name|addr|street|city|town|zip|post|mail|phone|customer|owner|contact|resident|token|secret|password",
    re.IGNORECASE,
)
_LETTER = re.compile(r"[^\W\d_TZ]")  # other than the T and the Z of an ISO time


@dataclass(frozen=True)
class Rejection:
    """A row or a message that could not be read. Its `line`, `reason` and `raw` are saved in `rejected/`."""

    line: int
    reason: str
    raw: str  # its text, without the parts that may be personal
    device_id: str = ""  # blank if it is not known
    original: str = field(default="", repr=False)  # a JSON message with nothing left out. Never save or show it

    @property
    def searchable_text(self) -> str:
        """All that is known of the row, in which to look for the id of a device that is being erased."""
        return f"{self.raw} {self.reason} {self.device_id} {self.original}"


@dataclass
class Sheet:
    """The rows of one stretch of a file, as columns of text. `Connector.read` yields sheets in the file's order.

    Get sheets from `read_table`, and change their `columns` as needed, or build one with `Sheet.from_rows`.
    `len(sheet)` is the number of rows.

    Attributes:
        columns: An Arrow array of text for each generic column name, with a cell for each row. A null is a blank.
        lines: A NumPy array with each row's line in the file, counted from 1. Several rows can share a line.
        raw: A function from a line's number to its text. It is called only for a rejected row, and its result is saved
            in `rejected/`, so it must leave out anything that may be personal.
        last_line: The last line that the sheet covers, whether or not that line gave a row.
        rejected: The lines that could not be made into rows.
        skipped: How many lines hold no telemetry, such as blank lines, totals and other kinds of message.
        decimal_comma: True if the numbers are written as 1,5 for one and a half.
        preamble: The cells of each line above the header, where some formats state the device's id.
        unread: The file's headers that match none of the layout's names.
        notes: Warnings about the whole file, each a sentence without its full stop. A repeated note is shown once.
        marks_end: True if the file says that a row's time is its end, and False if it says that it is its start. None
            leaves that to the source's `timestamp_marks`.
        may_be_padded: True if zeros at the end of the file can stand for readings that have not come yet.
    """

    columns: dict[str, ArrowArray]
    lines: Array
    raw: Callable[[int], str]
    last_line: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    skipped: int = 0
    decimal_comma: bool = False
    preamble: Sequence[Sequence[str]] = ()
    unread: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    marks_end: bool | None = None
    may_be_padded: bool = False

    @classmethod
    def from_rows(cls, rows: Sequence[Row], lines: Sequence[int], raw: Callable[[int], str]) -> Sheet:
        """Build a sheet from dictionaries.

        Args:
            rows: Each row's cells by generic column name. Numbers are turned into text, and a missing key is a blank.
            lines: Each row's line in the file, counted from 1.
            raw: A function from a line's number to its text, without anything that may be personal.
        """
        names = {name for keys in {tuple(row) for row in rows} for name in keys}
        columns = {name: _text_column(name, [row.get(name) for row in rows]) for name in sorted(names)}
        return cls(columns, np.array(lines, np.int64), raw, max(lines, default=0))

    def __len__(self) -> int:
        return len(self.lines)

    def constant(self, value: str) -> ArrowArray:
        """A column with `value` in every row, as in `sheet.columns["device_id"] = sheet.constant("A-1")`."""
        return pa.DictionaryArray.from_arrays(np.zeros(len(self), np.int32), pa.array([value]))

    def skip(self, unwanted: Array) -> None:
        """Drop the rows that are True in the NumPy array `unwanted`. They are counted as blank, not as rejected."""
        is_kept = pa.array(~unwanted)
        self.columns = {name: column.filter(is_kept) for name, column in self.columns.items()}
        self.lines = self.lines[~unwanted]
        self.skipped += int(unwanted.sum())


@dataclass(frozen=True)
class Layout:
    """The columns to look for in a table. Case, spaces and punctuation in a header do not matter.

    For example, `Layout({"device_id": ["Serial", "SN"], "kwh": ["Energy"]}, required=[["device_id"], ["kwh"]])`.

    Attributes:
        names: For each name that a column will have in the `Sheet`, the headers that it can have in the file, from
            the most to the least preferred.
        required: Groups of names. The file must have at least one name of each group. The first line that does is
            taken for the header, so title lines above it are passed over.
        alternatives: Groups of names that say the same thing, such as `["kwh", "wh"]`. Of each group, only the first
            name that the file has is read.
        repeats: True if a header may occur twice. In each row of a CSV file, the first filled cell then counts.
        fix: The advice in the error about a missing column. The word COLUMN in it stands for that column's name.
        is_ragged: True if the format leaves the blank cells off the end of a row, so that a short row is not suspect.
    """

    names: Mapping[str, Sequence[str]]
    required: Sequence[Sequence[str]] = ()
    alternatives: Sequence[Sequence[str]] = ()
    repeats: bool = False
    fix: str = "Rename the column in the file."
    is_ragged: bool = False

    def match(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """For each of the layout's names that is among a file's `headers`, its positions there, counted from 0."""
        positions_by_header: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            positions_by_header.setdefault(fold_name(header), []).append(position)
        found = {}
        for name, spellings in self.names.items():
            for spelling in map(fold_name, spellings):
                if spelling in positions_by_header:
                    found[name] = positions_by_header[spelling]
                    break
        for group in self.alternatives:
            for name in [name for name in group if name in found][1:]:
                del found[name]
        return found

    def missing(self, found: Iterable[str]) -> list[Sequence[str]]:
        """The required groups that have no name among the names `found`, which can be the result of `match`."""
        present = set(found)
        return [group for group in self.required if present.isdisjoint(group)]

    def require(self, headers: Sequence[str], line: int | None = None) -> dict[str, list[int]]:
        """Match `headers`, and raise `UnreadableFile` if a required column is missing or a column occurs twice.

        `line` is the header's line in the file, for the error.
        """
        found = self.match(headers)
        if missing := self.missing(found):
            wanted = " and ".join(repr((self.names[group[0]] or group)[0]) for group in missing)
            listed = ", ".join(header[:MOST_HEADER_CHARACTERS] for header in headers[:MOST_HEADERS_LISTED] if header)
            # A first line that holds data is not a header, and may hold a customer's name.
            if not found and any(re.match(r"\s*\d", header) for header in headers):
                listed = "no header line"
            fix = self.fix.replace("COLUMN", missing[0][0])
            raise UnreadableFile(f"there is no column {wanted} (found: {listed})", fix, line=line)
        for positions in found.values():
            if len(positions) > 1 and not self.repeats:
                raise UnreadableFile(f"two columns are named {headers[positions[0]]!r}", "Rename one.", line=line)
        return found

    def unread(self, headers: Sequence[str]) -> list[str]:
        """The `headers` that are not blank, and are not a spelling of any of the layout's names."""
        known = {fold_name(spelling) for spellings in self.names.values() for spelling in spellings}
        return [header for header in headers if fold_name(header) and fold_name(header) not in known]


def withhold_personal(cells: Sequence[str], headers: Sequence[str], read: set[int]) -> list[str]:
    """A rejected row's cells, without the words in the columns that are not read. They may be names or addresses.

    `read` has the positions of the columns that are read. If the row has too many or too few cells, any cell from the
    first unread column on may have come from an unread column.
    """
    first_unread = next((position for position, header in enumerate(headers) if header and position not in read), None)
    if first_unread is None:
        return list(cells)
    is_aligned = len(cells) >= len(headers) and not any(cells[len(headers) :])

    def is_safe(position: int, cell: str) -> bool:
        if position < first_unread or (is_aligned and position in read) or not cell:
            return True
        has_personal_header = is_aligned and _PERSONAL_HEADER.search(headers[position])
        return not has_personal_header and not _LETTER.search(cell)

    return [cell if is_safe(position, cell) else WITHHELD for position, cell in enumerate(cells)]


def _text_column(name: str, values: list[object]) -> ArrowArray:
    try:
        return pa.array(values, pa.string())
    except (pa.ArrowException, UnicodeError):
        pass  # some values are not text
    if not {dict, list}.isdisjoint(map(type, values)):
        # A nested object is not a cell. Its text could hold anything, and would be quoted in a reason or a warning.
        stand_in = None if name == "device_id" else WITHHELD
        values = [stand_in if isinstance(value, dict | list) else value for value in values]
    cells = [None if value is None else str(value) for value in values]
    try:
        return pa.array(cells, pa.string())
    except UnicodeError:  # JSON can spell half of a character
        return pa.array([cell and cell.encode(errors="replace").decode() for cell in cells], pa.string())
