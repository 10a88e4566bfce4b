"""The rules that decide which time each row of a meter download stands for."""

import pytest

from quarterhour.connectors.formats.meters.download.columns import find_layout
from quarterhour.connectors.formats.meters.download.tables import find_tables
from quarterhour.connectors.formats.meters.download.times import (
    TimeCells,
    from_ends_alone,
    from_hour_numbers,
    from_labelled_starts,
    from_starts_and_ends,
    from_unlabelled_times,
    has_only_days,
    read_times,
    time_cells,
)

DAY = "7/13/2024"


def on_the_day(*clocks):
    return [f"{DAY} {clock}" for clock in clocks]


def times_of(*lines):
    [table], _ = find_tables(lines, {})
    return read_times(time_cells(table, find_layout(table, {})), is_timestamp_marks_set=False)


@pytest.mark.parametrize(
    ("header", "hours", "marks_end", "read_as"),
    [
        ("Hour", ["1", "2"], True, "hour ending"),
        ("Hour", ["0", "1"], None, "hour beginning"),
        ("Hour Beginning", ["1", "2"], None, "hour beginning"),
        ("HE", ["0", "1"], True, "hour ending"),
    ],
)
def test_hour_numbers_end_their_hours_unless_the_header_or_an_hour_0_says_otherwise(header, hours, marks_end, read_as):
    times = from_hour_numbers(TimeCells([f"{DAY} 00:00"] * 2, hour_numbers=hours, hour_header=header))
    assert times.texts == on_the_day(f"{hours[0]}:00", f"{hours[1]}:00")
    assert times.seconds == [3600, 3600]
    assert times.marks_end is marks_end
    assert read_as in times.note


@pytest.mark.parametrize(
    ("starts", "expected"),
    [
        (["7/13/2024", "7/14/2024"], True),
        (["7/13/2024 0:00", "7/14/2024 0:00"], True),
        (["45486", "45487"], True),
        (["7/13/2024 0:00", "7/13/2024 0:15"], False),
        (["7/13/2024 0:00"], False),
        (["45486", "45486.5"], False),
        (["1720828800", "1720829700"], False),
    ],
)
def test_rows_without_differing_times_of_day_are_daily_totals(starts, expected):
    assert has_only_days(TimeCells(starts)) is expected


def test_times_that_are_only_headed_as_ends_mark_ends():
    times = from_ends_alone(TimeCells([DAY], on_the_day("0:15"), has_starts=False))
    assert times.texts == on_the_day("0:15")
    assert times.marks_end is True


@pytest.mark.parametrize(
    "cells",
    [
        TimeCells(on_the_day("23:15", "23:30"), on_the_day("23:30", "0:00")),
        TimeCells(on_the_day("23:15", "23:30"), on_the_day("23:29", "23:59")),
        TimeCells(on_the_day("23:15-23:30", "23:30 to 7/14/2024 0:00")),
    ],
    ids=["two columns", "inclusive ends", "ranges"],
)
def test_a_start_and_an_end_give_each_row_its_length(cells):
    times = from_starts_and_ends(cells)
    assert times.texts == on_the_day("23:15", "23:30")
    assert times.seconds == [900, 1800]
    assert times.marks_end is False


def test_times_that_are_headed_as_starts_need_no_warning():
    times = from_labelled_starts(TimeCells(on_the_day("0:15"), start_headers=["Date", "Start Time"]))
    assert times.marks_end is None
    assert times.note is None


@pytest.mark.parametrize("rule", [from_hour_numbers, from_ends_alone, from_starts_and_ends, from_labelled_starts])
def test_no_rule_but_the_last_fits_a_plain_column_of_timestamps(rule):
    assert rule(TimeCells(on_the_day("0:00", "0:15"), start_headers=["Timestamp"])) is None


@pytest.mark.parametrize(
    ("hours", "marks_end", "read_as"),
    [
        (range(24), None, "the start"),
        ([*range(1, 24), 0], True, "the end"),
        (range(1, 25), True, "the end"),
        (range(24, 0, -1), True, "the end"),
        ([*range(2, 24), 0], None, "the start"),
        ([1, 0], None, "the start"),
    ],
)
def test_unlabelled_times_are_ends_only_if_a_whole_day_runs_to_midnight(hours, marks_end, read_as):
    cells = TimeCells(on_the_day(*(f"{hour}:00" for hour in hours)))
    times = from_unlabelled_times(cells, is_timestamp_marks_set=False)
    assert times.marks_end is marks_end
    assert read_as in times.note


def test_unlabelled_times_need_no_warning_once_timestamp_marks_is_set():
    assert from_unlabelled_times(TimeCells(on_the_day("0:00")), is_timestamp_marks_set=True).note is None


def test_a_time_of_day_is_preferred_to_an_hour_number():
    assert times_of("Date,Hour,Start Time,kWh", f"{DAY},1,0:30,1").texts == on_the_day("0:30")


def test_an_end_time_takes_its_date_from_the_only_column_of_dates():
    times = times_of("Date,End Time,kWh", f"{DAY},0:15,1", f"{DAY},0:30,1")
    assert times.texts == on_the_day("0:15", "0:30")
    assert times.marks_end is True


def test_a_table_of_daily_totals_has_no_times():
    assert times_of("Start Date,End Date,kWh", "7/13/2024,7/14/2024,20", "7/14/2024,7/15/2024,21") is None
