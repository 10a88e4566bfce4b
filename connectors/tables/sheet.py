"""A batch of rows as text under our column names, and how a file's headers map onto those names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from quarterhour.schemas.arrays import Array
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import fold_name

Row: TypeAlias = Mapping[str, object]

MAX_RAW_CHARACTERS = 4096
WITHHELD = "[withheld]"
PERSONAL = re.compile(
    r"name|addr|street|city|town|zip|post|mail|phone|customer|owner|contact|resident|token|secret|password",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Rejection:
    line: int
    reason: str
    raw: str
    device_id: str = ""  # where the line's cells could be told apart that far


@dataclass
class Sheet:
    """Rows read from one stretch of a file. Every column is text."""

    columns: dict[str, pa.Array]
    lines: Array  # each row's line in the file
    raw: Callable[[int], str]  # a line's text, without anything that may be personal
    last_line: int = 0
    rejected: list[Rejection] = field(default_factory=list)  # lines that did not make a row
    skipped: int = 0  # lines that hold no telemetry: blank ones, totals, other kinds of message
    decimal_comma: bool = False
    preamble: Sequence[Sequence[str]] = ()  # the rows above the header
    unread: Sequence[str] = ()  # headers that match none of our names
    notes: list[str] = field(default_factory=list)  # warnings about the whole file
    marks_end: bool | None = None  # whether its times end their rows, where the file itself says
    may_be_padded: bool = False  # whether zeros at the end can stand for readings that have not come yet

    @classmethod
    def from_rows(cls, rows: Sequence[Row], lines: Sequence[int], raw: Callable[[int], str]) -> Sheet:
        names = dict.fromkeys(name for keys in {tuple(row) for row in rows} for name in keys)
        columns = {name: _text_array([row.get(name) for row in rows]) for name in sorted(names)}
        return cls(columns, np.array(lines, np.int64), raw, max(lines, default=0))

    def __len__(self) -> int:
        return len(self.lines)

    def constant(self, value: str) -> pa.Array:
        return pa.DictionaryArray.from_arrays(np.zeros(len(self), np.int32), pa.array([value]))

    def skip(self, unwanted: Array) -> None:
        """Drop rows that are no telemetry. They count as blank."""
        keep = pa.array(~unwanted)
        self.columns = {name: column.filter(keep) for name, column in self.columns.items()}
        self.lines = self.lines[~unwanted]
        self.skipped += int(unwanted.sum())


@dataclass(frozen=True)
class Layout:
    """The columns to look for: our name for each, and its spellings from most to least preferred."""

    names: Mapping[str, Sequence[str]]
    required: Sequence[Sequence[str]] = ()  # one name of each group must be present
    alternatives: Sequence[Sequence[str]] = ()  # only the first name present of each group is read
    repeats: bool = False  # a header may occur twice, and the cell that is filled counts
    fix: str = "Rename the column in the file."
    is_ragged: bool = False  # its writer leaves each row's last blank cells off

    def match(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """The positions of our names among a file's headers."""
        places: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            places.setdefault(fold_name(header), []).append(position)
        found = {}
        for name, spellings in self.names.items():
            if hit := next((places[key] for key in map(fold_name, spellings) if key in places), None):
                found[name] = hit
        for group in self.alternatives:
            for name in [name for name in group if name in found][1:]:
                del found[name]
        return found

    def missing(self, found: Iterable[str]) -> list[Sequence[str]]:
        present = set(found)
        return [group for group in self.required if present.isdisjoint(group)]

    def require(self, headers: Sequence[str], line: int | None = None) -> dict[str, list[int]]:
        """As `match`, but refuse headers that lack a required column or name one twice."""
        found = self.match(headers)
        if missing := self.missing(found):
            wanted = " and ".join(repr((self.names[group[0]] or group)[0]) for group in missing)
            # A first line that holds data is no header, and may hold somebody's name.
            is_data = not found and any(re.match(r"\s*\d", header) for header in headers)
            listed = "no header line" if is_data else ", ".join(header[:40] for header in headers[:40] if header)
            fix = self.fix.replace("COLUMN", missing[0][0])
            raise UnreadableFile(f"there is no column {wanted} (found: {listed})", fix, line=line)
        for positions in found.values():
            if len(positions) > 1 and not self.repeats:
                raise UnreadableFile(f"two columns are named {headers[positions[0]]!r}", "Rename one.", line=line)
        return found

    def unread(self, headers: Sequence[str]) -> list[str]:
        known = {fold_name(spelling) for spellings in self.names.values() for spelling in spellings}
        return [header for header in headers if fold_name(header) and fold_name(header) not in known]


def withhold_personal(cells: Sequence[str], headers: Sequence[str], read: set[int]) -> list[str]:
    """A rejected row's cells, without words from columns that we do not read: they may be names or addresses."""
    first_unread = next((i for i, header in enumerate(headers) if header and i not in read), None)
    if first_unread is None:
        return list(cells)
    aligned = len(cells) >= len(headers) and not any(cells[len(headers) :])

    def is_safe(position: int, cell: str) -> bool:
        if position < first_unread or (aligned and position in read) or not cell:
            return True
        personal = aligned and PERSONAL.search(headers[position])
        return not personal and not re.search(r"[^\W\d_TZ]", cell)

    return [cell if is_safe(position, cell) else WITHHELD for position, cell in enumerate(cells)]


def _text_array(values: list[object]) -> pa.Array:
    try:
        return pa.array(values, pa.string())
    except (pa.ArrowException, UnicodeError):
        cells = [None if value is None else str(value).encode(errors="replace").decode() for value in values]
        return pa.array(cells, pa.string())
