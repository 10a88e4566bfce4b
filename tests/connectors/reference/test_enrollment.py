import pytest

from quarterhour.connectors.reference.tables import read_reference
from quarterhour.schemas.program.file import load_program
from tests.helpers import ZONE, run, source, steady_day, table

HEADER = "device_id,manufacturer,account_id,connected_load_kw,enrolled_on,unenrolled_on,timezone,device_type"
DAYS = ["2021-08-10", "2021-08-11"]


def enrolled(project, *rows, devices=("t1", "t2")):
    for day in DAYS:
        project.write(f"a/{day}.csv", steady_day(day, 5, devices))
    return project.program(source(), enrollment=table(HEADER, *rows, "t2,OEM A,other,2.5,,,,")).backfill()


def test_each_day_has_the_account_and_rating_of_that_day(project):
    enrolled(project, "t1,OEM A,new,5,2021-08-11,,,", "t1,OEM A,old,2.5,2021-06-01,2021-08-11,,")
    moved = project.intervals().query("device_id == 't1'")
    assert moved.groupby("account_id").kwh.sum().round(6).to_dict() == {"old": 20, "new": 40}
    assert [day["enrolled"] for day in project.report["days"]] == [2, 2]
    converted = run(
        "convert", project.folder / "a", "--timezone", ZONE, "--enrollment", project.folder / "enrollment.csv"
    )
    assert converted.rows[["account_id", "kwh"]].equals(project.intervals()[["account_id", "kwh"]])


def test_a_device_keeps_its_own_time_zone_for_as_long_as_its_row_lasts(project):
    enrolled(project, "t1,OEM A,1,2.5,,2021-08-11,,", "t1,OEM A,1,2.5,2021-08-11,,us/central,")
    times = project.intervals().groupby("device_id").interval_start.agg(["min", "max"])
    assert times.values.tolist() == [
        ["2021-08-10T04:00:00Z", "2021-08-12T04:45:00Z"],
        ["2021-08-10T04:00:00Z", "2021-08-12T03:45:00Z"],
    ]


# The cause of each problem, and the rows that have it. {} stands for the device's id.
WRONG_ROWS = {
    "line 2, connected_load_kw is not a number": ["{},OEM A,1,3 ton?,,,,"],
    "connected_load_kw is too small": ["{},OEM A,1,0,,,,"],
    "enrolled_on is not a date": ["{},OEM A,1,3,soon,,,"],
    "is before enrolled_on": ["{},OEM A,1,3,2021-08-10,2021-08-01,,"],
    "is not a time zone": ["{},OEM A,1,3,,,Mars,"],
    "device_type is not known": ["{},OEM A,1,3,,,,fridge"],
    "the row has 10 cells": ["{},OEM A,1,3,,,,,and,more"],
    "also on line 2, with another account_id": ["{},OEM A,1,3,,,,", "{},OEM A,2,3,2021-07-01,,,"],
}


def reference(project, *rows):
    project.program(source(), enrollment=table(HEADER, *rows, "t2,OEM A,other,2.5,,,,"))
    return read_reference(load_program(project.file), lambda warning: None)


@pytest.mark.parametrize("cause", WRONG_ROWS)
def test_a_wrong_row_is_a_problem_of_its_device_alone(project, cause):
    wrong, right = reference(project, *(row.format("t1") for row in WRONG_ROWS[cause])).enrollment.to_pylist()
    assert wrong["device_id"] == "t1"
    assert cause in wrong["problem"]
    assert right["problem"] is None


def test_every_kind_of_wrong_row_holds_its_device_and_no_other(project):
    rows_by_device = {f"wrong{number}": rows for number, rows in enumerate(WRONG_ROWS.values())}
    rows = [row.format(device) for device, rows in rows_by_device.items() for row in rows]
    assert enrolled(project, *rows, devices=[*rows_by_device, "t2"]).status == 3
    (finding,) = project.findings(severity="error")
    assert finding["check"] == "bad_enrollment"
    assert "line 2, connected_load_kw is not a number" in finding["message"]
    assert set(project.intervals().device_id) == {"t2"}
    assert set(project.held().device_id) == set(rows_by_device)


@pytest.mark.parametrize(("device_id", "cause"), [("3.1E+11", "was rounded by Excel"), ("", "is blank")])
def test_a_row_without_a_usable_id_is_a_problem_of_no_device(project, device_id, cause):
    read = reference(project, f"{device_id},OEM A,1,3,,,,")
    assert read.nameless_rows == (f"on line 2, device_id {cause}",)
    assert read.enrollment["device_id"].to_pylist() == ["t2"]


@pytest.mark.parametrize("row", [",OEM A,1,3,,,,", "silent,OEM A,1,big,,,,"])
def test_a_wrong_row_with_no_data_to_hold_is_still_an_error(project, row):
    enrolled(project, row, devices=["t2"])
    (finding,) = project.findings(severity="error")
    assert finding["check"] == "bad_enrollment"
    assert finding["intervals_held"] == 0
