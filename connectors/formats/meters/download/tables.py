"""Find the interval tables among the lines of a download.

A file can hold several tables, with titles, totals and the customer's details between them. A header names a time and
a usage, and holds no date. A row holds a date.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from quarterhour.connectors.formats.meters.download.time_text import (
    CLOCK,
    MINUTES_PER_DAY,
    begins_with_date,
    minutes_of_day,
)
from quarterhour.connectors.formats.meters.download.vocabulary import (
    TIME_HEADER,
    TOTAL_CELL,
    mentions,
    names_usage,
    to_words,
)
from quarterhour.connectors.tables.binary import MAX_COLUMNS
from quarterhour.connectors.tables.dialect import DELIMITERS, MAX_PREAMBLE_LINES, split_line
from quarterhour.schemas.errors import UnreadableFile
from quarterhour.schemas.vocabulary import fold_name

CELLS_SEARCHED_FOR_A_DATE = 12  # counted from the left of a line
FEWEST_CLOCK_HEADERS = 23  # the hours of the day on which clocks go forward
INTERVALS_IN_A_DAY = (24, 48, 96, 144, 288)  # of 60, 30, 15, 10 and 5 minutes

_CLOCK_HEADER = re.compile(rf"(?:[A-Za-z_ ]{{0,20}})({CLOCK})(?:\s*(?:-|to)\s*{CLOCK})?[A-Za-z_ ()]{{0,20}}")
_NUMBERED_HEADER = re.compile(r"(?:(?:he|h|hr|hour|hour ending|int|interval|period|p|kwh|value) ?)?(\d{1,3})(?: kwh)?")


class TableRow(NamedTuple):
    line: int  # in the file, counted from 1
    cells: list[str]


@dataclass
class Table:
    headers: list[str]
    preamble: list[list[str]]  # the filled cells of each line between the previous header and this one that is no row
    rows: list[TableRow] = field(default_factory=list)

    def cells(self, column: int, most_rows: int | None = None) -> list[str]:
        """The cells of one column, from the top. A row that is too short gives a blank."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows[:most_rows]]


@dataclass(frozen=True)
class IntervalColumns:
    """The columns of a table that has a row for each day, and a column for each interval of the day."""

    clocks: dict[int, str]  # each column's time of day, by the column's position
    marks_end: bool  # True if those times are the ends of the intervals

    @property
    def interval_seconds(self) -> float:
        first, second, *_ = self.clocks.values()
        return 60 * (minutes_of_day(second) - minutes_of_day(first))


def find_tables(lines: Iterable[str], mapped: Mapping[str, str]) -> tuple[list[Table], int]:
    """The tables that have rows, and the number of lines that are no row. `mapped` is the source's `columns`."""
    tables: list[Table] = []
    preamble: list[list[str]] = []
    delimiter, other_lines = "", 0
    for number, text in enumerate(lines, start=1):
        line = text.replace("\u00a0", " ").replace("\u202f", " ")  # spaces that do not break
        if line.count(delimiter or ",") > MAX_COLUMNS:
            cause = f"a line is over the limit of {MAX_COLUMNS:,} columns"
            raise UnreadableFile(cause, "Ask for one row an interval.", line=number)
        cells = _split(line, delimiter or max(DELIMITERS, key=line.count))
        if tables and is_dated_row(cells, len(tables[-1].headers), follows_other_text=bool(preamble)):
            tables[-1].rows.append(TableRow(number, cells))
        elif header_delimiter := _delimiter_of_header(line, mapped):
            delimiter = header_delimiter
            tables.append(Table(_split(line, delimiter), preamble))
            preamble = []
            other_lines += 1
        elif tables and not preamble and is_row_with_damaged_time(cells, len(tables[-1].headers)):
            tables[-1].rows.append(TableRow(number, cells))  # so that the row is reported, and not skipped
        else:
            other_lines += 1
            if any(cells) and len(preamble) < MAX_PREAMBLE_LINES:
                preamble.append(_label_and_values(cells))
    return [table for table in tables if table.rows], other_lines


def is_dated_row(cells: Sequence[str], header_width: int, follows_other_text: bool) -> bool:
    """True if a line holds a date, and belongs to the table above it.

    After other text, a line such as "Billing date,7/13/2024" may introduce the next table. There, a row must begin with
    its date, or be about as wide as a header of three or more columns.
    """
    if not _may_be_row(cells) or not any(map(begins_with_date, cells[:CELLS_SEARCHED_FOR_A_DATE])):
        return False
    is_as_wide_as_header = header_width > 2 and len(cells) >= header_width - 1
    return not follows_other_text or is_as_wide_as_header or begins_with_date(cells[0])


def is_row_with_damaged_time(cells: Sequence[str], header_width: int) -> bool:
    """True if a line without a date is otherwise like a row: it is about as wide as the header, and holds a number."""
    return _may_be_row(cells) and len(cells) >= header_width - 1 and any(re.search(r"\d", cell) for cell in cells[1:])


def is_header(cells: Sequence[str], mapped: Mapping[str, str]) -> bool:
    """True if a line holds no date, and names a time beside a usage or beside the intervals of a day."""
    mapped_headers = {fold_name(header) for header in mapped.values()}
    times = [cell for cell in cells if mentions(TIME_HEADER, cell) or fold_name(cell) in mapped_headers]
    usages = [cell for cell in cells if names_usage(cell) or fold_name(cell) in mapped_headers]
    # One cell that names both, such as the title "Usage by day", is not enough.
    has_time_and_usage = any(time is not usage for time in times for usage in usages)
    names_its_columns = has_time_and_usage or bool(times and find_interval_columns(cells))
    return names_its_columns and not any(map(begins_with_date, cells))


def find_interval_columns(headers: Sequence[str]) -> IntervalColumns | None:
    """The columns that stand for the intervals of a day, or None if the table has a row for each interval."""
    return _intervals_named_by_clock(headers) or _intervals_named_by_number(headers)


def _intervals_named_by_clock(headers: Sequence[str]) -> IntervalColumns | None:
    """Headers such as "0:00, 1:00 ... 23:00" are the starts of intervals, and "1:00 ... 23:00, 0:00" their ends."""
    clocks = {column: found[1] for column, header in enumerate(headers) if (found := _CLOCK_HEADER.fullmatch(header))}
    if len(clocks) < FEWEST_CLOCK_HEADERS:
        return None
    first_column, last_column = min(clocks), max(clocks)
    ends_at_midnight = minutes_of_day(clocks[last_column]) in (0, MINUTES_PER_DAY)
    if minutes_of_day(clocks[first_column]) > 0 and ends_at_midnight:
        return IntervalColumns(clocks | {last_column: "24:00"}, marks_end=True)
    return IntervalColumns(clocks, marks_end=False)


def _intervals_named_by_number(headers: Sequence[str]) -> IntervalColumns | None:
    """Headers such as "HE1, HE2 ... HE24" divide the day evenly, whichever number they begin with."""
    matches = {column: _NUMBERED_HEADER.fullmatch(to_words(header)) for column, header in enumerate(headers)}
    number_of_column = {column: int(found[1]) for column, found in matches.items() if found}
    numbers = list(number_of_column.values())
    if len(numbers) not in INTERVALS_IN_A_DAY or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return None
    start_minutes = range(0, MINUTES_PER_DAY, MINUTES_PER_DAY // len(numbers))
    clocks = (f"{minute // 60}:{minute % 60:02}" for minute in start_minutes)
    return IntervalColumns(dict(zip(number_of_column, clocks, strict=True)), marks_end=False)


def _may_be_row(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and not mentions(TOTAL_CELL, cells[0])


def _delimiter_of_header(line: str, mapped: Mapping[str, str]) -> str | None:
    """The delimiter that splits a line into a header, or None if the line is no header."""
    present = (delimiter for delimiter in DELIMITERS if delimiter in line)
    return next((delimiter for delimiter in present if is_header(_split(line, delimiter), mapped)), None)


def _label_and_values(cells: list[str]) -> list[str]:
    """The filled cells of a line outside the tables. A lone cell such as "Meter: 7001234" is split at its colons."""
    parts = cells if any(cells[1:]) else _split(cells[0], ":")
    return [part for part in parts if part] or [""]


def _split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without padding, quotes, or the `="007"` that keeps Excel from dropping zeros."""
    return [cell.strip().removeprefix('="').strip("\"'").strip() for cell in split_line(line.strip(" \r\n"), delimiter)]
