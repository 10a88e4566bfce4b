"""Decide what each column of a table holds, from its header and its cells.

`ROLE_RULES` are tried on each column in order, and the first rule that fits gives the column its role.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from quarterhour.connectors.formats.meters.download.tables import IntervalColumns, Table, find_interval_columns
from quarterhour.connectors.formats.meters.download.time_text import CLOCK, DATE
from quarterhour.connectors.formats.meters.download.vocabulary import (
    BOOKKEEPING_HEADER,
    END_HEADER,
    HOUR_NUMBER_HEADER,
    LENGTH_HEADER,
    MAPPABLE_COLUMNS,
    QUALITY_HEADER,
    START_HEADER,
    UNIT_HEADER,
    USAGE_HEADER,
    Flow,
    flow_named_in,
    id_rank,
    mentions,
    names_usage,
    unit_named_in,
)
from quarterhour.schemas.vocabulary import fold_name

SAMPLE_ROWS = 200  # a column's role is told from this many rows at the top of the table
MOST_FLOW_WORDS = 19  # a column with more distinct cells is free text, even if one of its cells names a direction
MAPPED_ID_RANK = -1  # better than any `id_rank`

_NUMBER = r"(?i)^[-+\u2212]?[\d.,' ]*\d[\d.,]*(e[-+]?\d+)?\s*(k?wh?)?$"  # perhaps with its unit, as in "0.5 kWh"
_DATE_AS_NUMBER = r"^(\d{10}|\d{13}|[34]\d{4}(\.\d+)?)$"  # seconds or milliseconds since 1970, or Excel's serial days


class Role(Enum):
    IGNORED = auto()
    DEVICE_ID = auto()
    VALUE = auto()  # energy or power
    LENGTH = auto()  # the length of each row's interval
    DATE = auto()  # with or without a time of day
    CLOCK = auto()  # a time of day alone
    HOUR_NUMBER = auto()  # 1 to 24, or 0 to 23
    QUALITY = auto()  # may mark a row as estimated
    WORDS = auto()  # may give each row's unit, direction or quality


@dataclass(frozen=True)
class Column:
    """One column of a table, as the rules see it."""

    table: Table
    position: int
    mapped_name: str | None = None  # our name for the column, if the source's `columns` setting gives one
    are_values_mapped: bool = False  # True if that setting names any column of values, so that no other is read

    @property
    def header(self) -> str:
        return self.table.headers[self.position]

    @cached_property
    def sample(self) -> list[str]:
        """The cells near the top that are neither blank nor dashes."""
        return [cell for cell in self.table.cells(self.position, SAMPLE_ROWS) if cell.strip("-")]

    @cached_property
    def distinct_cells(self) -> set[str]:
        return set(self.table.cells(self.position)) - {"", "-"}

    @cached_property
    def holds_numbers(self) -> bool:
        """True for a column of mostly numbers and for an empty column. Under a header of usage, one number will do."""
        if not self.sample or self.mostly_matches(_NUMBER):
            return True
        return mentions(USAGE_HEADER, self.header) and any(re.search(_NUMBER, cell) for cell in self.sample)

    @property
    def is_interval_end(self) -> bool:
        return mentions(END_HEADER, self.header) and not mentions(START_HEADER, self.header)

    @property
    def rank_as_id(self) -> int | None:
        return MAPPED_ID_RANK if self.mapped_name == "device_id" else id_rank(self.header)

    def mostly_matches(self, pattern: str) -> bool:
        """True if the pattern is found in more than half of the sample's cells."""
        return 2 * sum(re.search(pattern, cell) is not None for cell in self.sample) > len(self.sample)


def is_bookkeeping(column: Column) -> bool:
    """A column such as "Last updated" or "Bill date" holds times, but not the times of the intervals."""
    return mentions(BOOKKEEPING_HEADER, column.header)


def is_device_id(column: Column) -> bool:
    return column.rank_as_id is not None


def is_mapped_value(column: Column) -> bool:
    return bool(column.mapped_name and MAPPABLE_COLUMNS[column.mapped_name])


def is_length(column: Column) -> bool:
    """A header such as "Interval" or "Period" stands over lengths, unless its cells are dates or ranges of time."""
    return mentions(LENGTH_HEADER, column.header) and not column.mostly_matches(rf"{DATE}|-|to")


def is_date(column: Column) -> bool:
    """Dates are told by their cells. Dates that are written as plain numbers also need a header that says so."""
    if column.mostly_matches(DATE):
        return True
    return mentions("date|time", column.header) and column.mostly_matches(_DATE_AS_NUMBER)


def is_clock(column: Column) -> bool:
    return column.mostly_matches(CLOCK)


def is_hour_number(column: Column) -> bool:
    return mentions(HOUR_NUMBER_HEADER, column.header)


def is_usage(column: Column) -> bool:
    return column.holds_numbers and names_usage(column.header) and not column.are_values_mapped


def is_quality_code(column: Column) -> bool:
    """A column of quality can be empty near the top, or hold numeric codes."""
    return column.holds_numbers and mentions(QUALITY_HEADER, column.header)


def is_other_number(column: Column) -> bool:
    """Any remaining column of numbers, such as a cost or a temperature, is not read."""
    return column.holds_numbers


ROLE_RULES: Sequence[tuple[Callable[[Column], bool], Role]] = (
    (is_bookkeeping, Role.IGNORED),
    (is_device_id, Role.DEVICE_ID),
    (is_mapped_value, Role.VALUE),
    (is_length, Role.LENGTH),
    (is_date, Role.DATE),
    (is_clock, Role.CLOCK),
    (is_hour_number, Role.HOUR_NUMBER),
    (is_usage, Role.VALUE),
    (is_quality_code, Role.QUALITY),
    (is_other_number, Role.IGNORED),
)


def role_of(column: Column) -> Role:
    return next((role for fits, role in ROLE_RULES if fits(column)), Role.WORDS)


def gives_units(column: Column) -> bool:
    """True if a column of words is headed as units, or every cell names a unit. It may give directions as well."""
    return mentions(UNIT_HEADER, column.header) or all(map(unit_named_in, column.distinct_cells))


def gives_flows(column: Column) -> bool:
    """True if a column of words has few distinct cells, and one of the cells names a direction, such as "Received"."""
    cells = column.distinct_cells
    return len(cells) <= MOST_FLOW_WORDS and any(flow_named_in(cell) is not Flow.UNSTATED for cell in cells)


@dataclass(frozen=True)
class TableLayout:
    """The positions of a table's columns, by what they hold. None stands for a column that the table lacks."""

    device_id: int | None
    date: int | None  # the start's date or the end's, whichever kind comes first in the table
    start_date: int | None
    start_clock: int | None
    end_date: int | None
    end_clock: int | None
    hour_number: int | None
    values: list[int]
    intervals: IntervalColumns | None  # for a table with a row for each day
    flow: int | None
    units: list[int]
    lengths: list[int]
    qualities: list[int]

    @property
    def has_dates_and_values(self) -> bool:
        return self.date is not None and bool(self.number_columns)

    @property
    def time_columns(self) -> list[int]:
        columns = (self.start_date, self.start_clock, self.end_date, self.end_clock)
        return [column for column in columns if column is not None]

    @property
    def number_columns(self) -> list[int]:
        """Every column of energy or power. In a table with a row for each day, that includes the day's total."""
        return [*self.values, *(self.intervals.clocks if self.intervals else ())]


def find_layout(table: Table, mapped: Mapping[str, str]) -> TableLayout:
    """Give each column of a table its role. `mapped` is the source's `columns` setting."""
    intervals = find_interval_columns(table.headers)
    name_of_header = {fold_name(header): name for name, header in mapped.items()}
    are_values_mapped = any(MAPPABLE_COLUMNS.get(name) for name in mapped)
    by_role: dict[Role, list[Column]] = defaultdict(list)
    for position, header in enumerate(table.headers):
        if not intervals or position not in intervals.clocks:
            column = Column(table, position, name_of_header.get(fold_name(header)), are_values_mapped)
            by_role[role_of(column)].append(column)

    dates, clocks, words = by_role[Role.DATE], by_role[Role.CLOCK], by_role[Role.WORDS]
    ranked_ids = [(column.rank_as_id, column.position) for column in by_role[Role.DEVICE_ID] if column.sample]
    flow = next((column.position for column in words if gives_flows(column)), None)
    quality_words = [column for column in words if column.position != flow and mentions(QUALITY_HEADER, column.header)]
    return TableLayout(
        device_id=min(ranked_ids)[1] if ranked_ids else None,
        date=_choose_time_column(dates, is_end=dates[0].is_interval_end) if dates else None,
        start_date=_choose_time_column(dates, is_end=False),
        start_clock=_choose_time_column(clocks, is_end=False),
        end_date=_choose_time_column(dates, is_end=True),
        end_clock=_choose_time_column(clocks, is_end=True),
        hour_number=max((column.position for column in by_role[Role.HOUR_NUMBER]), default=None),
        values=[column.position for column in by_role[Role.VALUE]],
        intervals=intervals,
        flow=flow,
        units=[column.position for column in words if gives_units(column)],
        lengths=[column.position for column in by_role[Role.LENGTH]],
        qualities=[column.position for column in (*by_role[Role.QUALITY], *quality_words)],
    )


def _choose_time_column(columns: Sequence[Column], is_end: bool) -> int | None:
    """Among the columns of the intervals' starts, or of their ends: the column that is mapped, or else the first."""
    candidates = [column for column in columns if column.is_interval_end == is_end]
    if mapped := [column for column in candidates if column.mapped_name]:
        return mapped[-1].position
    return candidates[0].position if candidates else None
