"""Decide which time each row of a table stands for, and whether that time starts or ends the row's interval.

`read_times` tries the rules in order. Each rule returns None for a table that it does not fit.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quarterhour.connectors.formats.meters.download.columns import TableLayout
from quarterhour.connectors.formats.meters.download.tables import IntervalColumns, Table
from quarterhour.connectors.formats.meters.download.time_text import (
    CLOCK,
    MINUTES_PER_DAY,
    TIME_RANGE,
    minutes_of_day,
    without_clock,
)
from quarterhour.connectors.formats.meters.download.vocabulary import END_HEADER, START_HEADER, mentions
from quarterhour.connectors.records.timing.lengths import row_spans
from quarterhour.schemas.clock import HOUR, MINUTE, SECOND

FEWEST_ROWS_OF_A_WHOLE_DAY = 24
LATEST_END_OF_FIRST_INTERVAL_MINUTES = 60  # after midnight
UNREADABLE_HOUR = -1  # gives a time that cannot be parsed, so that the row is rejected
EXCEL_DAY_DIGITS = 5  # Excel writes 13 July 2024 as 45486, and its noon as 45486.5

_TIMESTAMP_MARKS_FIX = "Set timestamp_marks (--timestamp-marks) if that is wrong"
_NUMERIC_TIME_OR_BLANK = r"\d{10}|\d{13}|\d{5}(\.\d+)?|"  # seconds or milliseconds since 1970, or Excel's serial days


@dataclass(frozen=True)
class TimeCells:
    """What a table says about time. Each list has an item for each row."""

    starts: list[str]  # the date, with the start's time of day if there is one. A cell may also hold a whole range
    ends: list[str] | None = None
    has_starts: bool = True  # if False, the table times only the ends, and `starts` holds just its dates
    start_headers: Sequence[str] = ()
    hour_numbers: list[str] | None = None  # given only if no column holds times of day
    hour_header: str = ""


@dataclass(frozen=True)
class RowTimes:
    """The time of each row of a table, as text that is parsed later."""

    texts: list[str]
    marks_end: bool | None  # True if the times end their intervals. None leaves that to the source's `timestamp_marks`
    seconds: Sequence[float] | None = None  # each row's length, where the times give it
    note: str | None = None  # tells the user what was guessed


def read_times(cells: TimeCells, is_timestamp_marks_set: bool) -> RowTimes | None:
    """The times of a table that has a row for each interval, or None if its rows are whole days or longer."""
    if times := from_hour_numbers(cells):
        return times
    if has_only_days(cells):
        return None
    return (
        from_ends_alone(cells)
        or from_starts_and_ends(cells)
        or from_labelled_starts(cells)
        or from_unlabelled_times(cells, is_timestamp_marks_set)
    )


def from_hour_numbers(cells: TimeCells) -> RowTimes | None:
    """Read a date beside an hour's number. If the header does not say which, hours end unless there is an hour 0."""
    if cells.hour_numbers is None:
        return None
    hours = [int(cell) if cell.isdigit() else UNREADABLE_HOUR for cell in cells.hour_numbers]
    may_be_beginning = 0 in hours or mentions(START_HEADER, cells.hour_header)
    is_ending = mentions(END_HEADER, cells.hour_header) or not may_be_beginning
    return RowTimes(
        [f"{without_clock(day)} {hour}:00" for day, hour in zip(cells.starts, hours, strict=True)],
        marks_end=True if is_ending else None,
        seconds=[HOUR // SECOND] * len(hours),
        note=f"hours were read as hour {'ending' if is_ending else 'beginning'}. {_TIMESTAMP_MARKS_FIX}",
    )


def has_only_days(cells: TimeCells) -> bool:
    """True for daily or billing totals: no row has a time of day, or several rows all have the same time of day."""
    texts = cells.starts if cells.has_starts else cells.ends or []
    times_of_day = {minutes_of_day(text) for text in texts if re.search(CLOCK, text)}
    shows_times_of_day = len(times_of_day) >= min(2, len(texts))
    return not shows_times_of_day and not _are_numeric_times(cells.starts)


def from_ends_alone(cells: TimeCells) -> RowTimes | None:
    """Read a table whose only times are headed as ends, such as "Interval End"."""
    if cells.has_starts or cells.ends is None:
        return None
    return RowTimes(cells.ends, marks_end=True)


def from_starts_and_ends(cells: TimeCells) -> RowTimes | None:
    """Read each row's start and length from two columns, or from a range in one cell, such as "14:00 to 14:15"."""
    starts, ends = list(cells.starts), list(cells.ends or [""] * len(cells.starts))
    for row, text in enumerate(cells.starts):
        if time_range := TIME_RANGE.fullmatch(text):
            starts[row], ends[row] = time_range["start"], time_range["end"]
    if not any(ends):
        return None
    start_ms = np.array([minutes_of_day(text) * MINUTE for text in starts])
    end_ms = np.array([minutes_of_day(text) * MINUTE for text in ends])
    return RowTimes(starts, marks_end=False, seconds=(row_spans(start_ms, end_ms) / SECOND).tolist())


def from_labelled_starts(cells: TimeCells) -> RowTimes | None:
    """Read a table whose only times are headed as starts, such as "Start Time"."""
    if not any(mentions(START_HEADER, header) for header in cells.start_headers):
        return None
    return RowTimes(cells.starts, marks_end=None)


def from_unlabelled_times(cells: TimeCells, is_timestamp_marks_set: bool) -> RowTimes:
    """Guess whether times under a header such as "Timestamp" are starts or ends. This rule fits any table."""
    are_ends = _look_like_ends(cells.starts)
    note = f"each time was read as the {'end' if are_ends else 'start'} of its interval. {_TIMESTAMP_MARKS_FIX}"
    return RowTimes(cells.starts, marks_end=True if are_ends else None, note=None if is_timestamp_marks_set else note)


def times_of_interval_column(days: Sequence[str], intervals: IntervalColumns, column: int) -> RowTimes:
    """The times of one column of a table that has a row for each day."""
    texts = [f"{without_clock(day)} {intervals.clocks[column]}" for day in days]
    return RowTimes(texts, intervals.marks_end, seconds=[intervals.interval_seconds] * len(days))


def time_cells(table: Table, layout: TableLayout) -> TimeCells:
    """Gather a table's dates, times of day and hour numbers. A start and an end can share one column of dates."""
    # Where any column holds times of day, a date without such a column of its own is not a time.
    has_clocks = layout.start_clock is not None or layout.end_clock is not None
    has_starts = (layout.start_clock if has_clocks else layout.start_date) is not None
    has_ends = (layout.end_clock if has_clocks else layout.end_date) is not None
    hour_column = None if has_clocks else layout.hour_number

    def dates_with_clocks(own_date: int | None, clock: int | None) -> list[str]:
        date = layout.date if own_date is None else own_date
        assert date is not None, "a table without dates is not read"
        if clock is None:
            return table.cells(date)
        pairs = zip(table.cells(date), table.cells(clock), strict=True)
        return [f"{without_clock(day)} {time_of_day}" if time_of_day else day for day, time_of_day in pairs]

    return TimeCells(
        starts=dates_with_clocks(layout.start_date, layout.start_clock),
        ends=dates_with_clocks(layout.end_date, layout.end_clock) if has_ends else None,
        has_starts=has_starts,
        start_headers=[table.headers[at] for at in (layout.start_date, layout.start_clock) if at is not None],
        hour_numbers=None if hour_column is None else table.cells(hour_column),
        hour_header="" if hour_column is None else table.headers[hour_column],
    )


def _are_numeric_times(texts: Sequence[str]) -> bool:
    """True if the times are written as numbers, and some of the numbers are finer than Excel's whole days."""
    are_numbers = all(re.fullmatch(_NUMERIC_TIME_OR_BLANK, text) for text in texts)
    return are_numbers and any("." in text or len(text) > EXCEL_DAY_DIGITS for text in texts)


def _look_like_ends(texts: Sequence[str]) -> bool:
    """True for whole days that run from just after midnight to midnight, such as 0:15 to 0:00, or that reach 24:00."""
    if len(texts) < FEWEST_ROWS_OF_A_WHOLE_DAY:
        return False
    first_minute, last_minute = minutes_of_day(texts[0]), minutes_of_day(texts[-1])
    runs_to_midnight = 0 < first_minute <= LATEST_END_OF_FIRST_INTERVAL_MINUTES and last_minute == 0
    return runs_to_midnight or max(last_minute, first_minute) == MINUTES_PER_DAY  # the newest row may come first
