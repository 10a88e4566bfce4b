from datetime import UTC, datetime, timedelta

import pytest

from tests.helpers import run, table, times

HEADER = "device_id,timestamp,cool_minutes"
AUTUMN = times("2021-11-07 00:45", 5) + times("2021-11-07 01:00", 5)


def starts(outcome):
    return list(outcome.rows.interval_start.str[5:16])


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_is_placed_by_row_order_within_each_device(project, order):
    rows = [(device, time, minutes) for minutes, time in enumerate(AUTUMN) for device in "ab"]
    rows = project.convert(table(HEADER, *rows[::order]), "--load-kw", 1).rows
    assert list(rows.runtime_minutes) == [*range(10), *range(10)]
    assert set(rows["flags"]) == {""}


def test_a_repeated_hour_that_comes_once_is_the_first(project):
    outcome = project.convert(table(HEADER, "t,2021-11-07 01:30,5"), "--load-kw", 1)
    assert starts(outcome) == ["11-07T05:30"]
    assert list(outcome.rows["flags"]) == ["dst_ambiguous"]


def test_a_time_in_the_spring_gap_moves_forward(project):
    outcome = project.convert(table(HEADER, "t,2021-03-14 02:30,5"), "--load-kw", 1)
    assert starts(outcome) == ["03-14T07:30"]
    assert list(outcome.rows["flags"]) == ["dst_shifted"]


def test_one_late_row_decides_the_date_order_of_the_whole_file(project):
    outcome = project.convert(table(HEADER, "t,7/8/2021 12:00,5", "t,13/8/2021 12:00,5"))
    assert starts(outcome) == ["08-07T16:00", "08-13T16:00"]
    assert "warning" not in outcome.err


def test_an_ambiguous_date_follows_the_setting_or_in_the_us_comes_month_first_with_a_warning(project):
    text = table(HEADER, "t,7/8/2021 12:00,5")
    assert starts(project.convert(text, "--date-order", "dmy")) == ["08-07T16:00"]
    guessed = project.convert(text)
    assert starts(guessed) == ["07-08T16:00"]
    assert "date_order" in guessed.err
    assert run("convert", project.folder / "input.csv", "--timezone", "Europe/London").refused("date_order")


@pytest.mark.parametrize(
    ("time", "why"),
    [
        ("1970-01-01 00:00", "before 2000"),
        (f"{datetime.now(UTC) + timedelta(days=3):%Y-%m-%d %H:%M}", "in the future"),
        ("2021-02-30 12:00", "not a time"),
        ("2021-08-12 25:00", "not a time"),
        ("2021-08-12 14:00 XYZ", "not a time"),
        ("1.62888E+09", "not a time"),
    ],
)
def test_an_impossible_time_rejects_its_row_alone(project, time, why):
    outcome = project.convert(table(HEADER, "t,2021-08-12 12:00,5", f"t,{time},5"))
    assert outcome.status == 3
    assert len(outcome.rows) == 1
    assert "input.csv, line 3: timestamp" in outcome.err
    assert why in outcome.err
