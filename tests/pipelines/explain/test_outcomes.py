"""`explain` says of each record what the conversion did with it."""

import pytest

import quarterhour as qh
from tests.helpers import Project, source, table

HEADER = "device_id,timestamp,interval_seconds,cool_minutes"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """Each device is one case. Source a comes before source b, and the file 2.csv is later than 1.csv."""
    project = Project(tmp_path_factory.mktemp("outcomes"))
    quarters = [f"2021-08-12 14:{minute:02},900,3" for minute in (0, 15, 30, 45)]
    first_file = [
        "two-sources,2021-08-12 14:00,900,3",
        "shared-hour,2021-08-12 14:00,900,3",
        "all-corrected,2021-08-12 14:00,3600,40",
        "part-corrected,2021-08-12 14:00,3600,40",
        "sent-twice,2021-08-12 14:00,900,3",
    ]
    corrections = [*(f"all-corrected,{row}" for row in quarters), f"part-corrected,{quarters[1]}", first_file[-1]]
    project.write("a/1.csv", table(HEADER, *first_file))
    project.write("a/2.csv", table(HEADER, *corrections))
    project.write(
        "b/1.csv", table(HEADER, "two-sources,2021-08-12 14:00,900,9", "shared-hour,2021-08-12 14:00,3600,40")
    )
    project.program(source("a"), source("b", manufacturer="OEM A")).backfill()
    return qh.open_program(project.folder)


@pytest.mark.parametrize(
    ("device", "time", "minutes", "outcomes"),
    [
        ("two-sources", "14:00", 3, {"a/1.csv": "used", "b/1.csv": "replaced"}),
        ("shared-hour", "14:00", 3, {"a/1.csv": "used", "b/1.csv": "replaced"}),
        ("shared-hour", "14:30", 10, {"b/1.csv": "used"}),
        ("all-corrected", "14:00", 3, {"a/1.csv": "replaced", "a/2.csv": "used"}),
        ("all-corrected", "14:30", 3, {"a/1.csv": "replaced", "a/2.csv": "used"}),
        ("part-corrected", "14:15", 3, {"a/1.csv": "replaced", "a/2.csv": "used"}),
        ("part-corrected", "14:30", 10, {"a/1.csv": "used"}),
        ("sent-twice", "14:00", 3, {"a/1.csv": "repeated", "a/2.csv": "used"}),
    ],
)
def test_only_the_record_that_gave_the_interval_is_called_used(program, device, time, minutes, outcomes):
    explanation = program.explain(device, f"2021-08-12 {time}")
    assert explanation.interval["runtime_minutes"] == minutes
    assert {record["file"]: record["outcome"] for record in explanation.records} == outcomes
