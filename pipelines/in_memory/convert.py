"""Cut records that are all in memory into days, and convert each day as the backfill does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby

import pyarrow as pa

from quarterhour.conversion.carry_over.records import records_for_window
from quarterhour.conversion.convert import ConversionContext
from quarterhour.conversion.feed import Feed
from quarterhour.pipelines.convert_day import ConvertedDay, convert_day
from quarterhour.schemas.arrays import distinct_rows, to_list
from quarterhour.schemas.clock import Window, day_of, day_window, to_date, to_day_number
from quarterhour.schemas.records import LABEL_COLUMNS
from quarterhour.schemas.vocabulary import Shape
from quarterhour.store.state.manifest import FileEntry


def convert_each_day(
    records: Mapping[str, pa.Table], context: ConversionContext, files: Sequence[FileEntry]
) -> Iterator[ConvertedDay]:
    """Convert every day that the records reach, in order.

    Args:
        records: All of the records, by source name.
        context: The settings, ratings and file ranks that the conversion needs.
        files: The entries of the files that the records were read from. They list the days.
    """
    # A month's records are picked out first, so that years of records are not searched once for every day.
    for _, days_of_month in groupby(_days_reached(records, context, files), key=lambda day: (day.year, day.month)):
        days = list(days_of_month)
        records_of_month = _records_for(_window_of(days, context), records, context)
        for day in days:
            yield convert_day(day, _records_for(_window_of([day], context), records_of_month, context), context)


def convert_all_days(
    records: Mapping[str, pa.Table], context: ConversionContext, files: Sequence[FileEntry]
) -> Iterator[ConvertedDay]:
    """Give the same intervals as `convert_each_day`, but convert many days in one step where that is possible.

    Each step costs some milliseconds however few records it has, which would add seconds to years of one meter. Since
    a result can cover many days, its `profile` must not be used.
    """
    if _can_differ_by_day(records):
        yield from convert_each_day(records, context, files)
        return
    enrollment_changes = context.roster.change_days
    all_days = _days_reached(records, context, files)
    for _, same_enrollment in groupby(all_days, key=lambda day: sum(change <= day for change in enrollment_changes)):
        days = list(same_enrollment)
        window = _window_of(days, context)
        yield convert_day(days[0], _records_for(window, records, context), context, window)


def _can_differ_by_day(records: Mapping[str, pa.Table]) -> bool:
    """True if a device id is in two sources, or if its records do not all name the same manufacturer and model.

    Whether two manufacturers share an id, and which model a device is, are decided from one day's records.
    """
    ids: list[str] = []
    for table in records.values():
        labels = [name for name in LABEL_COLUMNS if name in table.column_names]
        ids += to_list(distinct_rows(table, ["device_id", *labels])[0]["device_id"])
    return len(set(ids)) < len(ids)


def _days_reached(
    records: Mapping[str, pa.Table], context: ConversionContext, files: Sequence[FileEntry]
) -> list[date]:
    """The days that have records, and the later days that a state or a register reading lasts into."""
    day_numbers: set[int] = set()
    for name in records:
        feed = Feed.of(context.program.source(name))
        own_days = {day for file in files if file.source == name for day in file.day_numbers}
        day_numbers |= own_days
        if feed.shape is not Shape.RUNTIME:
            last_day = day_of(context.horizons[name], context.program.timezone)
            day_numbers |= feed.days_reached(own_days, to_day_number(last_day))
    return [to_date(day) for day in sorted(day_numbers)]


def _window_of(days: Sequence[date], context: ConversionContext) -> Window:
    zone = context.program.timezone
    return Window(day_window(days[0], zone).start, day_window(days[-1], zone).end)


def _records_for(window: Window, records: Mapping[str, pa.Table], context: ConversionContext) -> dict[str, pa.Table]:
    """Each source's records in the window, and those that carry into the window."""
    program = context.program
    return {
        name: records_for_window(table, window, Feed.of(program.source(name)).shape, program.timezone)
        for name, table in records.items()
    }
