"""`quarterhour suites`: the project that it writes fails the rows that the backfill failed."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.helpers import Project, runtime_day, section, source, table, times

DAYS = ["2021-06-01", "2021-06-02"]
BETWEEN = "expect_column_values_to_be_between"
MARKUP = "<img src=x onerror=alert(1)>"
RUN_WITHOUT_QUARTERHOUR = """
import json, sys
sys.modules["quarterhour"] = None
import great_expectations as gx
result = gx.get_context(mode="file", project_root_dir=".").checkpoints.get("gate").run()
print(json.dumps([
    {
        "check": outcome.expectation_config.meta["check"],
        "severity": outcome.expectation_config.severity,
        "was_evaluated": bool(outcome.result),
        "rows": [
            [str(row["day"])[:10], row["manufacturer"], row["device_id"]]
            for row in outcome.result.get("unexpected_index_list", [])
        ],
    }
    for suite in result.run_results.values() for outcome in suite.results if not outcome.success
]))
"""


def own_suite(project, name, kind, table_name=None, **arguments):
    project.write(f"{name}.json", json.dumps({"expectations": [{"type": kind, "kwargs": arguments}]}))
    return section("[suites]", name=name, file=f"{name}.json", table=table_name)


@pytest.fixture(scope="module")
def judged(tmp_path_factory):
    """OEM A sends zeros from warm rooms. OEM B has devices with awkward ids, of which one is not enrolled."""
    project = Project(tmp_path_factory.mktemp("suites"))
    rows = [("t", time, 0, 80, 72) for time in times(DAYS[0], 2 * 96)]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes,indoor_temp_f,cool_setpoint_f", *rows))
    project.write("b/1.csv", runtime_day(DAYS[0], ["007", MARKUP]))
    project.write("b/2.csv", runtime_day(DAYS[1], ["007"], lambda slot: 15 - slot % 2))
    enrollment = table("device_id,manufacturer,connected_load_kw", "t,OEM A,2.5", "007,OEM B,2.5")
    suites = [
        own_suite(project, "small_loads", BETWEEN, column="max_kw", max_value=2),
        own_suite(project, "loads", "expect_column_values_to_be_in_set", column="enrolled", value_set=[True]),
        own_suite(project, "late_devices", BETWEEN, column="day", min_value=DAYS[1]),
        own_suite(project, "early_fleets", BETWEEN, "manufacturer_days", column="day", max_value=DAYS[0]),
    ]
    project.program(source("a"), source("b"), *suites, enrollment=enrollment).backfill()
    assert project.run("suites", "-o", project.folder / "gx").status == 0
    return project


@pytest.fixture(scope="module")
def failures_elsewhere(judged, tmp_path_factory):
    """The expectations that fail when a copy of the project is run without Quarterhour."""
    copy = shutil.copytree(judged.folder / "gx", tmp_path_factory.mktemp("elsewhere") / "gx")
    done = subprocess.run([sys.executable, "-c", RUN_WITHOUT_QUARTERHOUR], cwd=copy, capture_output=True, check=True)
    return json.loads(done.stdout, parse_constant=lambda _: None)  # a blank is NaN


def failing_rows(failures, check):
    return sorted(row for failure in failures if failure["check"] == check for row in failure["rows"])


def test_a_copy_of_the_project_fails_the_same_rows_without_quarterhour(judged, failures_elsewhere):
    assert all(failure["was_evaluated"] for failure in failures_elsewhere)
    severities = {failure["check"]: failure["severity"] for failure in failures_elsewhere}
    assert set(severities) == {finding["check"] for finding in judged.findings()}
    assert severities["zero_runtime"] == "critical"
    assert severities["small_loads"] == severities["loads"] == severities["not_enrolled"] == "warning"
    assert failing_rows(failures_elsewhere, "zero_runtime") == [[day, "OEM A", None] for day in DAYS]
    assert failing_rows(failures_elsewhere, "small_loads") == [[DAYS[1], "OEM B", "007"]]
    assert failing_rows(failures_elsewhere, "loads") == [[DAYS[0], "OEM B", MARKUP]]
    assert failing_rows(failures_elsewhere, "not_enrolled") == [[DAYS[0], "OEM B", MARKUP]]


@pytest.mark.parametrize(("check", "failing_day"), [("late_devices", DAYS[0]), ("early_fleets", DAYS[1])])
def test_a_users_suite_on_the_day_fails_the_same_days_there_as_in_the_backfill(
    judged, failures_elsewhere, check, failing_day
):
    expected = {(failing_day, "OEM A"), (failing_day, "OEM B")}
    for end in ("first_day", "last_day"):
        assert {(finding[end], finding["manufacturer"]) for finding in judged.findings(check)} == expected
    assert {(day, manufacturer) for day, manufacturer, _ in failing_rows(failures_elsewhere, check)} == expected


def test_the_data_docs_describe_each_expectation_and_show_ids_as_text(judged):
    pages = "".join(page.read_text() for page in (judged.folder / "gx").rglob("*.html"))
    assert "do not all repeat their last reading" in pages
    assert "&lt;img src=x" in pages
    assert MARKUP not in pages


def test_writing_again_replaces_the_project_but_never_other_files(judged, tmp_path):
    copy = shutil.copytree(judged.folder / "gx", tmp_path / "gx")
    shutil.copytree(copy / "tables", copy / ".quarterhour-draft-of-a-killed-run")
    assert judged.run("suites", "-o", copy, "--from", DAYS[1]).status == 0
    assert DAYS[0] not in (copy / "tables" / "device_days.csv").read_text()
    (copy / "gx" / "expectations" / "ours.json").write_text("{}")
    assert judged.run("suites", "-o", copy).refused("ours.json", "empty folder")


def test_settings_that_the_backfill_has_not_seen_are_refused(judged, tmp_path):
    project = Project(shutil.copytree(judged.folder, tmp_path / "program"))
    project.write(project.file, project.file.read_text() + section("[waivers]", check="zero_runtime", reason="Idle"))
    assert project.run("suites", "-o", tmp_path / "gx").refused("quarterhour backfill")
    assert not list((tmp_path / "gx").iterdir())


def test_too_many_device_days_are_refused(judged, tmp_path, monkeypatch):
    monkeypatch.setattr("quarterhour.pipelines.suites.judge_again.MOST_DEVICE_DAYS", 4)
    assert judged.run("suites", "-o", tmp_path / "gx").refused("5 device-days", "--from")
