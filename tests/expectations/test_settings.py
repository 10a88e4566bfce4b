"""Waivers, thresholds and users' own suites."""

import json

from tests.helpers import runtime_day, section, source, table, times

DAYS = ["2021-06-01", "2021-06-02", "2021-06-03"]


def zeros(project):
    rows = [("t", time, 0, 80, 72) for time in times(DAYS[0], 3 * 96)]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes,indoor_temp_f,cool_setpoint_f", *rows))


def with_suite(project, column):
    expectation = {"type": "expect_column_values_to_be_between", "kwargs": {"column": column, "max_value": 2}}
    project.write("rule.json", json.dumps({"name": "rule", "expectations": [expectation]}))
    project.write("a/1.csv", runtime_day(DAYS[0], ["small"]))
    project.write("a/2.csv", runtime_day(DAYS[0], ["large"], lambda slot: 15 - slot % 2))
    return project.program(source(), section("[suites]", name="small_loads", file="rule.json", severity="error"))


def test_a_waiver_releases_its_days_alone_and_is_shown(project):
    zeros(project)
    project.program(source()).backfill()
    assert [(f["first_day"], f["last_day"], f["intervals_held"]) for f in project.findings("zero_runtime")] == [
        (DAYS[0], DAYS[2], 288)
    ]

    waiver = section("[waivers]", check="zero_runtime", manufacturer="oem a", reason="Confirmed idle")
    project.program(source(), waiver, f"from = {DAYS[0]}\nto = {DAYS[1]}\n").backfill()
    assert len(project.intervals()) == 192
    assert len(project.held()) == 96
    assert [(f["severity"], f["first_day"]) for f in project.findings("zero_runtime")] == [
        ("error", DAYS[2]),
        ("warning", DAYS[0]),
    ]
    assert "Confirmed idle" in project.page


def test_a_threshold_in_the_program_file_moves_a_verdict(project):
    zeros(project)
    assert project.program(source()).backfill().status == 3
    assert project.program(source(), section("thresholds", beyond_setpoint_f=9)).backfill().status == 0
    assert len(project.intervals()) == 288


def test_a_users_suite_holds_the_devices_that_fail_it(project):
    with_suite(project, "max_kw").backfill()
    assert project.held()[["device_id", "held_by"]].drop_duplicates().values.tolist() == [["large", "small_loads"]]
    assert set(project.intervals().device_id) == {"small"}


def test_great_expectations_judges_a_measure_by_the_programs_threshold_and_names_the_row(project):
    project.write("a/1.csv", runtime_day(DAYS[0], ["large"], lambda slot: 15 - slot % 2))
    project.program(source(connected_load_kw=4), "[thresholds]\nmax_kw = { thermostat = 3.9 }\n").backfill()
    (results,) = project.store.glob("reports/runs/*/gx-results.json")
    outcomes = [outcome for suite in json.loads(results.read_text()) for outcome in suite["results"]]
    (outcome,) = (outcome for outcome in outcomes if outcome["expectation_config"]["kwargs"]["column"] == "max_kw")
    expectation, (row,) = outcome["expectation_config"], outcome["result"]["partial_unexpected_index_list"]
    assert outcome["success"] is False
    assert expectation["kwargs"]["max_value"] == 3.9
    assert expectation["severity"] == "critical"
    assert expectation["meta"] == {"check": "out_of_range"}
    assert row.items() >= {"day": DAYS[0], "manufacturer": "OEM A", "device_id": "large", "max_kw": 4}.items()


def test_a_users_suite_can_use_the_enrollment_and_the_measures(project):
    zeros(project)
    table_of = {
        "enrolled": "device_days",
        "enrolled_devices": "manufacturer_days",
        "zero_day_devices": "manufacturer_days",
    }
    suites = []
    for column, table_name in table_of.items():
        expectation = {"type": "expect_column_values_to_be_in_set", "kwargs": {"column": column, "value_set": [5]}}
        project.write(f"{column}.json", json.dumps({"expectations": [expectation]}))
        suites.append(section("[suites]", name=f"our_{column}", file=f"{column}.json", table=table_name))
    project.program(source(), *suites).backfill()
    for column in table_of:
        (finding,) = project.findings(f"our_{column}")
        assert finding["first_day"] == DAYS[0]
        assert finding["last_day"] == DAYS[2]


def test_a_suite_that_cannot_run_stops_the_backfill_before_anything_is_published(project):
    assert with_suite(project, "no_such_column").run("backfill").refused("rule.json", "max_kw")
    assert not list(project.store.glob("intervals/*"))


def test_a_suite_may_use_an_expectation_that_needs_scipy(project):
    with_suite(project, "max_kw")
    shares = {"values": ["small", "large"], "weights": [0.9, 0.1]}
    arguments = {"column": "device_id", "partition_object": shares, "threshold": 0.1}
    expectation = {"type": "expect_column_kl_divergence_to_be_less_than", "kwargs": arguments}
    project.write("rule.json", json.dumps({"expectations": [expectation]}))
    project.backfill()
    assert len(project.held()) == 192
