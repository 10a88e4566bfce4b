"""States are carried through a unit's silence, and not through its source's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quarterhour.conversion.outages import HourlyActivity
from quarterhour.schemas.clock import HOUR
from tests.helpers import ZONE, source, table
from tests.pipelines.fleet import undisturbed

HEADER = "device_id,timestamp,power"


def hourly(day, units=8, hours=range(24)):
    return [(f"w{n}", f"2021-08-{day} {hour:02}:{n:02}", "on") for hour in hours for n in range(units)]


def hours_on(project, rows, day, device="w0"):
    intervals = project.convert(table(HEADER, *rows), "--load-kw", 1).rows.query("device_id == @device")
    return intervals.kwh[pd.to_datetime(intervals.interval_start).dt.tz_convert(ZONE).dt.day == day].sum()


@pytest.mark.parametrize(
    ("rows", "hours"),
    [
        (hourly(10) + hourly(12), 0),
        (hourly(10, 2) + hourly(12, 2), 0),
        (hourly(10) + hourly(11, hours=[*range(8), *range(20, 24)]) + hourly(12), 12),
        ([*hourly(10), ("w7", "2021-08-12 23:00", "off")], 0),
        (hourly(10) + [("fast", *row[1:]) for day in (11, 12) for row in hourly(day, 1)], 0),
        (hourly(10, 1) + hourly(12, 1), 24),
        (hourly(10) + [row for day in (11, 12) for row in hourly(day) if row[0] != "w0"], 24),
        ([row for day in (10, 11, 12) for row in hourly(day, hours=range(9, 21))], 24),
    ],
    ids=[
        "a skipped day",
        "of two units",
        "half a day",
        "one time ahead",
        "one clock ahead",
        "a lone unit",
        "one quiet unit",
        "quiet nights",
    ],
)
def test_the_hours_that_a_unit_counts_as_on(project, rows, hours):
    assert hours_on(project, rows, 11) == hours


def test_after_an_outage_a_temperature_does_not_say_that_a_unit_is_on(project):
    rows = [(*row, "") for row in hourly(10)] + [(device, time, "", 75) for device, time, _ in hourly(12)]
    assert project.convert(table(f"{HEADER},ambient_temp_f", *rows)).rows.interval_start.max() < "2021-08-11T04"


def test_the_day_is_missing_until_its_file_comes(project):
    for day in (10, 12):
        project.write(f"a/{day}.csv", table(HEADER, *hourly(day)))
    project.program(source("a", "state_change", connected_load_kw=1)).backfill()
    assert [f["first_day"] for f in project.findings("missing_manufacturer")] == ["2021-08-11"]
    project.write("a/11.csv", table(HEADER, *hourly(11)))
    project.backfill()
    assert project.kwh_by_day()[11] == 8 * 24
    assert project.contents() == undisturbed(project)


@given(st.lists(st.tuples(st.integers(2, 6), st.integers(0, 50), st.integers(0, 3)), min_size=1))
def test_who_was_heard_does_not_depend_on_the_split_into_files(records):
    device, hour, file = np.array(records).T
    parts = [HourlyActivity.of(device[file == n], (hour[file == n] + 400_000) * HOUR).pack() for n in set(file)]
    assert (
        HourlyActivity.join(list(map(HourlyActivity.unpack, parts))).pack()
        == HourlyActivity.of(device, (hour + 400_000) * HOUR).pack()
    )
