"""Rows that cover the same time without being repeats: they differ in their start or in their length."""

from itertools import permutations

import numpy as np
import pytest
from pytest import approx

from quarterhour.conversion.overlaps import has_overlaps
from quarterhour.conversion.spans import Spans
from quarterhour.schemas.vocabulary import Flag
from tests.conversion.direct import convert_files, reading, row
from tests.helpers import source, table

# At a rating of 4 kW, these rows stand for 1, 2 and 4 kW.
HOUR_ROW = row("14:00", 60, cool_minutes=15)
HALF_HOUR_ROW = row("14:00", 30, cool_minutes=15)
QUARTER_ROW = row("14:00", 15, cool_minutes=15)


def runtime(*files, **options):
    return convert_files("runtime", *files, connected_load_kw=4, **options)


@pytest.mark.parametrize(("time", "position"), [("14:00", 0), ("14:15", 1), ("14:45", 3)])
@pytest.mark.parametrize(
    ("connector", "column", "of_hour", "of_quarter"), [("runtime", "cool_minutes", 15, 15), ("energy", "kwh", 1, 1)]
)
def test_a_later_short_row_replaces_only_its_own_part_of_an_hour(
    connector, column, of_hour, of_quarter, time, position
):
    files = [row("14:00", 60, **{column: of_hour})], [row(time, 15, **{column: of_quarter})]
    result = convert_files(connector, *files, connected_load_kw=4)
    assert result.kw == [4 if n == position else 1 for n in range(4)]
    assert result.flags == ["restated" if n == position else "resampled" for n in range(4)]
    assert result.has(Flag.REPEATED) == [False] * 4
    assert result.outcomes == ["used", "used"]


def test_a_later_long_row_replaces_a_short_row_whole():
    result = runtime([QUARTER_ROW], [HOUR_ROW])
    assert result.kw == [1, 1, 1, 1]
    assert result.flags == ["resampled|restated", "resampled", "resampled", "resampled"]
    assert result.outcomes == ["superseded", "used"]


def test_an_hour_is_superseded_once_all_of_its_quarters_are_replaced():
    result = runtime([HOUR_ROW], [row(f"14:{minute:02}", cool_minutes=0) for minute in (0, 15, 30, 45)])
    assert result.kw == [0, 0, 0, 0]
    assert result.flags == ["restated"] * 4
    assert result.outcomes == ["superseded", "used", "used", "used", "used"]


THREE_LENGTHS = {  # by the minutes of the rows, from the earliest file to the latest
    (60, 30, 15): ([4, 2, 1, 1], ["used", "used", "used"]),
    (60, 15, 30): ([2, 2, 1, 1], ["used", "superseded", "used"]),
    (30, 60, 15): ([4, 1, 1, 1], ["superseded", "used", "used"]),
    (15, 60, 30): ([2, 2, 1, 1], ["superseded", "used", "used"]),
    (30, 15, 60): ([1, 1, 1, 1], ["superseded", "superseded", "used"]),
    (15, 30, 60): ([1, 1, 1, 1], ["superseded", "superseded", "used"]),
}


@pytest.mark.parametrize("lengths", list(permutations([15, 30, 60])), ids=str)
@pytest.mark.parametrize("delivery", ["three files", "one file", "messages"])
def test_of_three_lengths_at_one_instant_the_latest_wins_each_moment(lengths, delivery):
    rows = [row("14:00", minutes, cool_minutes=15) for minutes in lengths]
    files = {"three files": [[record] for record in rows], "one file": [rows], "messages": []}[delivery]
    result = runtime(*files, messages=[] if files else rows)
    kw, outcomes = THREE_LENGTHS[lengths]
    assert result.kw == kw
    assert result.outcomes == outcomes
    is_shared, never = [True, True, False, False], [False] * 4
    assert result.has(Flag.CONFLICTING) == (is_shared if delivery == "one file" else never)
    assert result.has(Flag.REPEATED) == (is_shared if delivery == "one file" else never)
    assert result.has(Flag.RESTATED) == (never if delivery == "one file" else is_shared)


def test_rows_of_equal_length_merge_though_another_length_came_between_them():
    result = runtime([HOUR_ROW], [QUARTER_ROW], [HOUR_ROW])
    assert result.kw == [1, 1, 1, 1]
    assert result.outcomes == ["duplicate", "superseded", "used"]
    assert result.has(Flag.REPEATED) == [True] * 4


def test_a_short_row_borrows_no_value_from_a_long_row():
    result = runtime([HOUR_ROW | {"indoor_temp_f": 75, "observed_minutes": 30}], [QUARTER_ROW])
    assert result.indoor_temp_f == [None, 75, 75, 75]
    assert result.coverage == [1, 0.5, 0.5, 0.5]


def test_a_later_file_ends_the_conflict_between_two_lengths():
    result = runtime([HOUR_ROW, QUARTER_ROW], [row("14:00", cool_minutes=0)])
    assert result.kw == [0, 1, 1, 1]
    assert result.flags == ["restated", "resampled", "resampled", "resampled"]
    assert result.outcomes == ["used", "superseded", "used"]


def test_within_one_file_the_row_that_starts_later_wins():
    result = runtime([row("14:15", cool_minutes=15), HOUR_ROW])
    assert result.kw == [1, 4, 1, 1]
    assert result.flags == ["resampled", "", "resampled", "resampled"]


def test_a_redelivered_hour_does_not_undo_the_correction_of_its_first_quarter():
    result = runtime(messages=[HOUR_ROW, QUARTER_ROW, HOUR_ROW])
    assert result.kw == [4, 1, 1, 1]
    assert result.flags == ["restated", "resampled", "resampled", "resampled"]
    assert result.outcomes == ["used", "used", "duplicate"]
    assert result.has(Flag.REPEATED) == [False] * 4


def test_other_devices_and_times_are_untouched_by_rows_of_mixed_lengths():
    others = [row("13:45", cool_minutes=0), row("15:00", cool_minutes=0), HALF_HOUR_ROW | {"device_id": "b"}]
    result = runtime([HOUR_ROW, *others], [QUARTER_ROW])
    assert result.kw == [0, 4, 1, 1, 1, 0, 2, 2]
    assert result.outcomes == ["used"] * 5


READINGS = [reading("13:45", 9.5), reading("14:00", 10), reading("15:00", 11)]


def test_a_later_kwh_row_replaces_its_own_part_of_a_registers_hour():
    result = convert_files("energy", READINGS, [row("14:00", kwh=1)])
    assert result.kw == [2, 4, 1, 1, 1]
    assert result.flags == ["", "restated", "resampled", "resampled", "resampled"]
    assert result.outcomes == ["used"] * 4


def test_a_later_register_replaces_a_kwh_row():
    result = convert_files("energy", [row("14:00", kwh=1)], READINGS)
    assert result.kw == [2, 1, 1, 1, 1]
    assert result.has(Flag.RESTATED) == [False, True, False, False, False]
    assert result.outcomes == ["used", "superseded", "used", "used"]


@pytest.mark.parametrize("is_one_file", [False, True])
def test_a_registers_last_reading_leaves_the_kwh_row_that_starts_then(is_one_file):
    files = [[row("15:00", kwh=1)], READINGS]
    result = convert_files("energy", *([files[0] + files[1]] if is_one_file else files))
    assert result.kw == [2, 1, 1, 1, 1, 4]
    assert set(result.flags) == {"", "resampled"}
    assert result.outcomes == ["used"] * 4


def test_one_file_that_gives_both_a_register_and_a_kwh_row_for_a_quarter_conflicts():
    result = convert_files("energy", [*READINGS, row("14:00", kwh=1)])
    assert result.kw == [2, 4, 1, 1, 1]
    assert result.has(Flag.CONFLICTING) == [False, True, False, False, False]


def test_rows_of_mixed_lengths_replace_implied_zeros_and_restate_only_each_other():
    result = convert_files("energy", [row("14:00", 60, kwh=1)], [row("14:00", kwh=1)], absent="zero")
    assert sum(result.kwh) == approx(1.75)
    assert result.flags[55:61] == ["implied_zero", "restated", "resampled", "resampled", "resampled", "implied_zero"]


def test_a_backfill_keeps_the_rest_of_a_corrected_hour_and_holds_a_conflict(project):
    header = "device_id,timestamp,interval_seconds,cool_minutes"
    conflict = ["u,2021-08-12 14:00,3600,15", "u,2021-08-12 14:00,900,15"]
    project.write("a/1.csv", table(header, "t,2021-08-12 14:00,3600,15", *conflict))
    project.write("a/2.csv", table(header, "t,2021-08-12 14:00,900,15"))
    project.program(source(connected_load_kw=4)).backfill()
    assert project.intervals().groupby("device_id").kw.agg(list).to_dict() == {"t": [4, 1, 1, 1], "u": [1, 1, 1]}
    assert project.held()[["device_id", "held_by"]].values.tolist() == [["u", "duplicate_timestamps"]]
    assert [account["used"] for account in project.report["files"]] == [3, 1]


def test_the_next_hours_row_does_not_change_which_length_wins():
    assert runtime([HOUR_ROW, row("15:00", 60, cool_minutes=0)], [QUARTER_ROW]).kw == [4, 1, 1, 1, 0, 0, 0, 0]


def test_an_interval_can_both_restate_an_earlier_file_and_conflict_within_its_own():
    assert runtime([HOUR_ROW], [HALF_HOUR_ROW, QUARTER_ROW]).flags[0] == "restated|conflicting"


def test_overlapping_rows_are_cut_to_the_millisecond():
    result = runtime([row("14:00", cool_minutes=15)], [row("14:00:00.901", cool_minutes=0)])
    assert result.runtime_minutes[0] == approx(0.901 / 60)


@pytest.mark.parametrize(
    ("second_device", "second_start", "expected"), [(1, 9, True), (1, 10, False), (2, 0, False), (0, 20, True)]
)
def test_spans_need_resolving_only_if_they_overlap_or_are_unsorted(second_device, second_start, expected):
    start, zeros = np.array([0, second_start]), np.zeros(2)
    spans = Spans(np.array([1, second_device]), start, start + 10, kw=zeros, flags=zeros, method=zeros)
    assert has_overlaps(spans) is expected


def test_two_devices_rows_of_one_length_stay_apart_among_mixed_lengths():
    result = runtime([HOUR_ROW], [QUARTER_ROW, row("14:00", device="b", cool_minutes=0)])
    assert result.kw == [4, 1, 1, 1, 0]
