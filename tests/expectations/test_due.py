from datetime import UTC, date, datetime

import pyarrow as pa
import pytest

from quarterhour.expectations.due import delivered_days
from tests.helpers import runtime_day, section, source, table


def season(first, last):
    return section("[seasons]", **{"from": str(first), "to": str(last)})


def deliver(project, name, days, month="2021-08"):
    for day in days:
        project.write(f"{name}/{month}-{day}.csv", runtime_day(f"{month}-{day}", [name]))


def missing(project, check="missing_manufacturer"):
    return [(f["manufacturer"], f["first_day"], f["last_day"]) for f in project.findings(check)]


def test_nothing_is_due_between_seasons_and_silence_within_one_is_an_error(project):
    deliver(project, "a", [10, 11])
    deliver(project, "a", [10], "2022-08")
    project.program(source(), season("2021-08-10", "2021-08-11"), season("2022-08-10", "2022-08-13")).backfill()
    assert missing(project) == [("OEM A", "2022-08-11", "2022-08-13")]
    assert project.report["usability"] == "unusable"
    assert len(project.report["days"]) == 6


def test_a_night_with_nothing_new_still_notices_that_another_day_is_due(project, monkeypatch):
    deliver(project, "a", [10])
    project.program(source(), season("2021-08-10", "2021-09-30"))
    for day, status in ((11, 0), (12, 3)):
        now = datetime(2021, 8, day, 10, tzinfo=UTC).timestamp()
        monkeypatch.setattr("quarterhour.pipelines.backfill.main.now_in_milliseconds", lambda now=now: int(now * 1000))
        assert project.backfill().status == status
    assert missing(project) == [("OEM A", "2021-08-11", "2021-08-11")]


def summary(day, devices=200, slots=96, is_held=False):
    """A day on which one fleet's devices report in the first `slots` quarter hours."""
    intervals = devices * slots
    return pa.table(
        {
            "day": [date.fromisoformat(day)],
            "intervals": [intervals],
            "held_intervals": [intervals if is_held else 0],
            "devices_by_slot": [[devices] * slots + [0] * (100 - slots)],
        }
    )


@pytest.mark.parametrize(
    ("other_day", "is_delivered"),
    [
        (summary("2020-08-10", devices=1, slots=1), False),
        (summary("2021-08-12", devices=1, slots=1), False),
        (summary("2021-12-01", devices=1, slots=1), False),
        (summary("2021-08-12", slots=24), False),
        (summary("2021-08-12", slots=25), True),
        (summary("2021-08-12", slots=48, is_held=True), False),
        (summary("2021-08-18", devices=1), True),
        (summary("2021-08-19", devices=1), False),
        (summary("2021-08-19", devices=3), True),
    ],
)
def test_a_thin_day_or_a_small_and_distant_one_does_not_count_as_delivered(other_day, is_delivered):
    days = delivered_days([summary("2021-08-10"), summary("2021-08-11"), other_day])
    assert days[:2] == [date(2021, 8, 10), date(2021, 8, 11)]
    assert len(days) == (3 if is_delivered else 2)


def test_stray_rows_are_published_and_make_no_day_due(project):
    deliver(project, "a", [10, 11])
    deliver(project, "b", [10, 11])
    stray_rows = [("a", time, 0) for time in ("2020-08-10 12:00", "2021-08-12 00:00", "2021-12-01 00:00")]
    project.write("a/stray.csv", table("device_id,timestamp,cool_minutes", *stray_rows))
    assert project.program(source("a"), source("b")).backfill().status == 0
    assert len(project.intervals()) == 4 * 96 + 3
    assert project.report["verdict"] == "The data for Aug 11, 2021 can be used."


@pytest.mark.parametrize("named", [True, False])
def test_days_within_a_lag_are_not_due_yet(project, named):
    deliver(project, "a", range(10, 16))
    deliver(project, "b", [10, 11])
    weekly = source("b", lag_days=3, manufacturer="OEM B" if named else None)
    project.program(source("a"), weekly, enrollment=table("device_id,manufacturer", "b,OEM B")).backfill()
    assert missing(project) == [("OEM B", "2021-08-12", "2021-08-12")]


def test_the_last_days_of_a_season_do_not_wait_for_ever(project):
    deliver(project, "a", [10])
    project.program(source(lag_days=7), season("2021-08-10", "2021-08-12")).backfill()
    assert missing(project) == []
    assert missing(project, "late_delivery") == [("OEM A", "2021-08-11", "2021-08-12")]
