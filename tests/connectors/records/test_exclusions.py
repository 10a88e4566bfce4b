import shutil

import pandas as pd
import pytest

from tests.helpers import ZONE, Project, section, source, steady_day, table


def exclusion(**keys):
    return section("[exclusions]", reason="Bench <test>", **keys)


@pytest.fixture(scope="module")
def before_any_exclusion(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("unexcluded"))
    for day in ("2021-08-10", "2021-08-11"):
        project.write(f"a/{day}.csv", steady_day(day, 5, ["t1", "t2"]))
    project.write("a/fixed.csv", steady_day("2021-08-11", 6))
    project.program(source(connected_load_kw=2.5)).backfill()
    assert project.kwh_by_day() == {10: 40, 11: 44}
    return project


@pytest.mark.parametrize(
    ("keys", "kwh", "rows"),
    [
        ({"device_id": "t2"}, {10: 20, 11: 24}, 192),
        ({"device_id": "t2", "from": "2021-08-11"}, {10: 40, 11: 24}, 96),
        ({"file": "fix*.csv"}, {10: 40, 11: 40}, 96),
        ({"source": "a", "to": "2021-08-10"}, {11: 44}, 192),
    ],
)
def test_an_exclusion_takes_records_out_is_shown_and_raises_no_alarm(project, before_any_exclusion, keys, kwh, rows):
    shutil.copytree(before_any_exclusion.folder, project.folder, dirs_exist_ok=True)
    project.program(source(connected_load_kw=2.5), exclusion(**keys)).backfill()
    assert project.kwh_by_day() == kwh
    assert project.report["sources"][0]["excluded"] == rows
    assert "Bench &lt;test&gt;" in project.page
    assert not project.findings(severity="error")
    assert not project.findings("history_removed")


def test_neither_a_state_nor_a_register_is_carried_into_an_excluded_day(project):
    moments = ["2021-08-10 12:00", "2021-08-10 23:00", "2021-08-12 01:00", "2021-08-12 02:00"]
    project.write("a/1.csv", table("device_id,timestamp,power", *(("state", time, "on") for time in moments)))
    readings = (("register", time, kwh) for kwh, time in enumerate(moments))
    project.write("b/1.csv", table("device_id,timestamp,cumulative_kwh", *readings))
    day = {"from": "2021-08-11", "to": "2021-08-11"}
    exclusions = [exclusion(device_id=device, **day) for device in ("state", "register")]
    project.program(source("a", "state_change"), source("b", "energy"), *exclusions).backfill()
    rows = project.intervals()
    local_days = pd.to_datetime(rows.interval_start, utc=True).dt.tz_convert(ZONE).dt.day
    assert set(local_days[rows.device_id == "state"]) == {10, 12}
    assert set(local_days[rows.device_id == "register"]) == {10, 12}


def test_an_exclusion_of_everything_or_of_an_unknown_source_is_refused(project):
    assert project.program(source(), exclusion()).run("backfill").refused("every record")
    assert project.program(source(), exclusion(source="b")).run("backfill").refused("unknown source 'b'")
