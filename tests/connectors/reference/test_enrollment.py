import pytest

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


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["t1,OEM A,1,3 ton?,,,,"], "line 2, connected_load_kw is not a number"),
        (["t1,OEM A,1,0,,,,"], "connected_load_kw is too small"),
        (["t1,OEM A,1,3,soon,,,"], "enrolled_on is not a date"),
        (["t1,OEM A,1,3,2021-08-10,2021-08-01,,"], "is before enrolled_on"),
        (["t1,OEM A,1,3,,,Mars,"], "is not a time zone"),
        (["t1,OEM A,1,3,,,,fridge"], "device_type is not known"),
        (["t1,OEM A,1,3,,,,,and,more"], "the row has 10 cells"),
        (["t1,OEM A,1,3,,,,", "t1,OEM A,2,3,2021-07-01,,,"], "also on line 2, with another account_id"),
    ],
)
def test_a_wrong_row_holds_its_device_alone(project, rows, cause):
    assert enrolled(project, *rows).status == 3
    (finding,) = project.findings(severity="error")
    assert (finding["check"], cause in finding["message"]) == ("bad_enrollment", True)
    assert (set(project.intervals().device_id), set(project.held().device_id)) == ({"t2"}, {"t1"})


@pytest.mark.parametrize("row", ["3.1E+11,OEM A,1,3,,,,", ",OEM A,1,3,,,,", "silent,OEM A,1,big,,,,"])
def test_a_wrong_row_with_no_data_to_hold_is_still_an_error(project, row):
    enrolled(project, row, devices=["t2"])
    assert [(f["check"], f["intervals_held"]) for f in project.findings(severity="error")] == [("bad_enrollment", 0)]
