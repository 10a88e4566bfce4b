"""How a meter download's tables are found, and how each column gets its role."""

import pytest

from quarterhour.connectors.formats.meters.download.columns import Column, Role, find_layout, role_of
from quarterhour.connectors.formats.meters.download.preamble import Preamble
from quarterhour.connectors.formats.meters.download.tables import (
    Table,
    TableRow,
    find_interval_columns,
    find_tables,
    is_dated_row,
    is_header,
    is_row_with_damaged_time,
)


def column_of(header, cells, **mapping):
    return Column(Table([header], [], [TableRow(line, [cell]) for line, cell in enumerate(cells, 2)]), 0, **mapping)


def layout_of(*lines, **mapped):
    [table], _ = find_tables(lines, mapped)
    return find_layout(table, mapped)


@pytest.mark.parametrize(
    ("header", "cells", "role"),
    [
        ("Last Updated", ["2024-08-01 03:00"], Role.IGNORED),
        ("Meter Number", ["7001234"], Role.DEVICE_ID),
        ("Interval", ["15", "15"], Role.LENGTH),
        ("Duration", ["0:15"], Role.LENGTH),
        ("Interval", ["14:00-14:15"], Role.CLOCK),
        ("Period", ["7/13/2024 14:00"], Role.DATE),
        ("Anything", ["13-Jul-2024", "14-Jul-2024", "?"], Role.DATE),
        ("Anything", ["13-Jul-2024", "?"], Role.WORDS),
        ("Timestamp", ["1720828800"], Role.DATE),
        ("Date", ["45486.5"], Role.DATE),
        ("Reading", ["45486.5"], Role.VALUE),
        ("Start", ["2:00 PM"], Role.CLOCK),
        ("Hour Ending", ["1", "2"], Role.HOUR_NUMBER),
        ("Usage", ["0.5 kWh"], Role.VALUE),
        ("Usage", ["n/a", "n/a", "0.5"], Role.VALUE),
        ("Export kWh", ["", "-"], Role.VALUE),
        ("Estimated", ["", ""], Role.QUALITY),
        ("Energy cost", ["0.12"], Role.IGNORED),
        ("Direction", ["Delivered"], Role.WORDS),
    ],
)
def test_a_column_gets_its_role_from_its_header_and_its_cells(header, cells, role):
    assert role_of(column_of(header, cells)) is role


def test_a_mapped_column_is_read_whatever_its_header():
    assert role_of(column_of("Amount", ["0.5"], mapped_name="kwh")) is Role.VALUE
    assert role_of(column_of("Socket", ["A"], mapped_name="device_id")) is Role.DEVICE_ID


def test_mapping_one_column_of_values_leaves_out_the_others():
    assert layout_of("Start,Usage,Amount", "7/13/2024 0:00,1,2", kwh="Amount").values == [2]


def test_a_meter_number_is_preferred_to_an_account_number_unless_it_is_blank():
    assert layout_of("Account,Meter,Start,kWh", "55,77,7/13/2024 0:00,1").device_id == 1
    assert layout_of("Account,Meter,Start,kWh", "55,,7/13/2024 0:00,1").device_id == 0


def test_starts_and_ends_are_told_apart_by_their_headers():
    layout = layout_of("End Time,Date,Start Time,kWh", "0:15,7/13/2024,0:00,1")
    assert layout.end_clock == 0
    assert layout.start_date == 1
    assert layout.start_clock == 2
    assert layout.end_date is None


def test_of_two_columns_of_dates_the_first_is_read_unless_the_second_is_mapped():
    lines = ["Local,UTC,Hour,kWh", "7/13/2024 0:00,7/13/2024 4:00,0,1"]
    assert layout_of(*lines).start_date == 0
    assert layout_of(*lines, timestamp="UTC").start_date == 1


def test_columns_of_words_give_the_unit_the_direction_and_the_quality():
    layout = layout_of("Start,Value,In,Channel,Status", "7/13/2024 0:00,1,Wh,Received,Actual")
    assert layout.units == [2]
    assert layout.flow == 3
    assert layout.qualities == [4]


@pytest.mark.parametrize(
    ("line", "expected"),
    [("Date,Usage", True), ("Usage by day,", False), ("Date,Cost", False), ("Usage,From,7/13/2024", False)],
)
def test_a_header_names_a_time_and_a_usage_in_two_cells_and_holds_no_date(line, expected):
    assert is_header(line.split(","), {}) is expected


def test_after_other_text_a_date_beside_a_label_is_no_row():
    assert is_dated_row(["Bill date", "7/13/2024"], header_width=5, follows_other_text=False)
    assert not is_dated_row(["Bill date", "7/13/2024"], header_width=5, follows_other_text=True)
    assert is_dated_row(["7/13/2024", "1"], header_width=5, follows_other_text=True)


def test_a_line_with_numbers_and_no_date_is_a_damaged_row_unless_it_is_a_total():
    assert is_row_with_damaged_time(["?", "0.5"], header_width=2)
    assert not is_row_with_damaged_time(["Total", "0.5"], header_width=2)


def test_each_table_has_its_own_delimiter_rows_and_preamble():
    lines = ["Meter: 700", "Start,kWh", "7/13/2024 0:00,1", "", "Meter: 701", "Start;kWh", "7/13/2024 0:00;2,5"]
    tables, other_lines = find_tables(lines, {})
    assert [table.preamble for table in tables] == [[["Meter", "700"]], [["Meter", "701"]]]
    assert [table.rows for table in tables] == [[(3, ["7/13/2024 0:00", "1"])], [(7, ["7/13/2024 0:00", "2,5"])]]
    assert other_lines == 5


@pytest.mark.parametrize(
    ("headers", "first_and_last", "marks_end", "seconds"),
    [
        ([f"{hour}:00" for hour in range(24)], ["0:00", "23:00"], False, 3600),
        ([f"{hour % 24}:00" for hour in range(1, 25)], ["1:00", "24:00"], True, 3600),
        ([f"Interval {number}" for number in range(1, 49)], ["0:00", "23:30"], False, 1800),
    ],
)
def test_headers_that_are_times_or_numbers_divide_a_day(headers, first_and_last, marks_end, seconds):
    intervals = find_interval_columns(["Date", *headers, "Total"])
    assert [intervals.clocks[1], intervals.clocks[len(headers)]] == first_and_last
    assert intervals.marks_end is marks_end
    assert intervals.interval_seconds == seconds


def test_numbered_headers_that_skip_a_number_do_not_divide_a_day():
    assert find_interval_columns([str(number) for number in range(25) if number != 7]) is None


@pytest.mark.parametrize(
    ("lines", "device_id"),
    [([["Account", "123456"], ["Meter", "M700"]], "M700"), ([["For", "123 Main St"]], None), ([["Name", "123"]], None)],
)
def test_the_lines_above_a_table_give_the_most_specific_id_and_never_an_address(lines, device_id):
    preamble = Preamble()
    preamble.add(lines)
    assert preamble.device_id() == device_id
