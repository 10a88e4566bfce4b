from tests.helpers import source, table

HEADER = "device_id,timestamp,cool_minutes"


def accounts(project):
    fields = ("read", "used", "duplicate", "superseded", "blank", "rejected")
    return {account["file"]: tuple(account[name] for name in fields) for account in project.report["files"]}


def test_the_last_path_wins_a_blank_never_does_and_every_row_is_accounted_for(project):
    project.write("a/1.csv", table(HEADER, "t,2021-08-12 14:00,3", "t,2021-08-12 14:15,3", "t,2021-08-12 14:30,3"))
    project.write(
        "a/2.csv", table(HEADER, "t,2021-08-12 14:00,3", "t,2021-08-12 14:15,6", "t,2021-08-12 14:30,", "t,x,1")
    )
    project.program(source(connected_load_kw=5)).backfill()
    assert project.intervals()[["kw", "flags"]].values.tolist() == [[1, ""], [2, "restated"], [1, ""]]
    assert accounts(project) == {"a/1.csv": (3, 1, 1, 1, 0, 0), "a/2.csv": (4, 2, 0, 0, 1, 1)}


def test_state_changes_at_one_time_apply_in_file_order(project):
    text = table(
        "device_id,timestamp,power", "w,2021-08-12 14:00,off", "w,2021-08-12 14:00,on", "w,2021-08-12 14:30,off"
    )
    rows = project.convert(text, "--load-kw", 1).rows
    assert rows[["kw", "flags"]].values.tolist() == [[1, "ambiguous_order|no_ambient"], [1, "no_ambient"]]


def test_where_sources_overlap_the_first_listed_wins(project):
    project.write("z/1.csv", table(HEADER, "t,2021-08-12 14:00,3"))
    project.write("a/1.csv", table(HEADER, "t,2021-08-12 14:00,9", "t,2021-08-12 14:15,9"))
    project.program(source("z"), source("a", manufacturer="OEM Z")).backfill()
    assert project.intervals()[["source", "runtime_minutes"]].values.tolist() == [["z", 3], ["a", 9]]
    assert accounts(project)["a/1.csv"] == (2, 1, 0, 1, 0, 0)
