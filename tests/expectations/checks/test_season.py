"""Each check that looks across days or at files: a case that raises it, and a near miss that does not."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from quarterhour.expectations.findings import to_findings
from quarterhour.schemas.clock import HOUR, day_window
from quarterhour.schemas.enrollment import Event
from tests.expectations.fleets import Feed, World, judge, judge_quickly
from tests.helpers import ZONE, runtime_day, source, table, times

HEADER = "device_id,timestamp,cool_minutes"
DAYS = [f"2021-08-{day}" for day in range(10, 15)]
EVENT_MIDNIGHT = day_window(date(2021, 8, 12), ZONE).start
EVENT = Event(EVENT_MIDNIGHT + 16 * HOUR, EVENT_MIDNIGHT + 19 * HOUR)
DAY_NUMBER, HOUR_OF_DAY = np.divmod(np.arange(len(DAYS) * 96) / 4, 24)  # of each quarter hour of `DAYS`


def raised(project, check):
    fields = ("severity", "manufacturer", "first_day", "last_day")
    return [tuple(finding[name] for name in fields) for finding in project.findings(check)]


def deliver(project, name, days):
    for day in days:
        project.write(f"{name}/{day}.csv", runtime_day(day, [name]))


def test_an_expected_manufacturer_is_missing_only_while_it_has_devices_enrolled(project):
    deliver(project, "a", DAYS)
    deliver(project, "b", [DAYS[0], DAYS[3]])
    deliver(project, "c", DAYS[2:])
    enrollment = table("device_id,manufacturer,enrolled_on", "b,OEM B,", f"c,OEM C,{DAYS[2]}")
    project.program('manufacturers = ["OEM J"]\n', *map(source, "abc"), enrollment=enrollment)
    assert project.backfill().status == 3
    assert raised(project, "missing_manufacturer") == [
        ("error", "OEM B", DAYS[1], DAYS[2]),
        ("error", "OEM B", DAYS[4], DAYS[4]),
        ("error", "OEM J", DAYS[0], DAYS[4]),
    ]


def feed(is_sent, devices=1):
    """Thermostats that report in the marked quarter hours."""
    loads = np.random.default_rng(0).uniform(0.1, 0.9, (devices, is_sent.shape[-1]))
    return Feed("thermostat", np.where(is_sent, loads, np.nan))


def findings_on(feeds, events=()):
    return to_findings(judge(World(feeds, events, date.fromisoformat(DAYS[0]))), ())


def spans(findings, check):
    return [(f.severity, f.manufacturer, str(f.first_day), str(f.last_day)) for f in findings if f.check == check]


def test_event_days_only_replaces_missing_manufacturer():
    feeds = {"a": feed(DAY_NUMBER >= 0), "b": feed(DAY_NUMBER == 2), "c": feed(np.isin(DAY_NUMBER, [1, 2]))}
    findings = findings_on(feeds, [EVENT])
    assert spans(findings, "event_days_only") == [("error", "b", DAYS[0], DAYS[4])]
    assert {finding.manufacturer for finding in findings if finding.check == "missing_manufacturer"} == {"c"}


def test_some_hours_day_after_day_are_partial_but_one_short_day_is_not():
    hours_from_start = 24 * DAY_NUMBER + HOUR_OF_DAY
    afternoons = feed((HOUR_OF_DAY >= 14) & (HOUR_OF_DAY < 21))
    short_first_and_last_day = feed((hours_from_start >= 20) & (hours_from_start < 4 * 24 + 10))
    findings = findings_on({"a": afternoons, "b": short_first_and_last_day})
    assert spans(findings, "partial_day") == [("warning", "a", DAYS[0], DAYS[4])]


def test_a_fifth_of_the_devices_dropping_out_around_an_event_is_a_warning():
    def with_one_device_offline(devices):
        is_sent = np.tile(np.isin(DAY_NUMBER, [1, 2, 3]), (devices, 1))
        is_sent[0, (DAY_NUMBER == 2) & (HOUR_OF_DAY >= 15) & (HOUR_OF_DAY < 20)] = False
        return feed(is_sent, devices)

    findings = findings_on({"a": with_one_device_offline(5), "b": with_one_device_offline(6)}, [EVENT])
    assert spans(findings, "offline_during_event") == [("warning", "a", DAYS[2], DAYS[2])]
    assert [finding.devices for finding in findings if finding.check == "offline_during_event"] == [1]


@pytest.mark.parametrize("day_of_gap", [date(2021, 3, 14), date(2021, 8, 12), date(2021, 11, 7)], ids=str)
def test_a_gap_is_told_by_the_wall_clock_even_on_the_day_when_the_clocks_change(day_of_gap):
    is_gap = (DAY_NUMBER == 3) & (HOUR_OF_DAY >= 12) & (HOUR_OF_DAY < 18)
    world = World({"a": feed(~is_gap, devices=5)}, first=day_of_gap - timedelta(days=3))
    gaps = [(verdict.first_day, verdict.detail) for verdict in judge_quickly(world) if verdict.check == "data_gap"]
    assert gaps == [(day_of_gap, "there is next to no data from 12:00 to 18:00")]


def test_bad_rows_and_bad_files_are_findings_and_stop_nothing_else(project):
    for name, good in (("one-percent", 99), ("less", 100)):
        project.write(f"a/{name}.csv", table(HEADER, *((name, time, 5) for time in times(DAYS[0], good)), "t,noon,5"))
    project.write("a/broken.csv", "nothing,useful\n")
    project.write("a/guessed.csv", table(HEADER, "t,8/10/2021 12:00,5"))
    assert project.program(source()).backfill().status == 3
    assert [(f["check"], f["severity"], f["file"]) for f in project.findings() if f["file"]] == [
        ("unreadable_file", "error", "a/broken.csv"),
        ("rejected_rows", "error", "a/one-percent.csv"),
        ("rejected_rows", "warning", "a/less.csv"),
        ("file_warning", "warning", "a/guessed.csv"),
    ]
    assert len(project.intervals()) == 200
    rejected = project.run("export", "--rejected").out.splitlines()
    assert rejected[1].startswith("a,a/less.csv,102,timestamp 'noon' is not a time")
    assert rejected[1].endswith('"t,noon,5"')


def test_a_source_with_nothing_recent_is_stale_even_on_a_night_with_no_new_file(project):
    project.write("a/1.csv", table(HEADER, f"a,{datetime.now(UTC) - timedelta(hours=30):%Y-%m-%dT%H:00Z},5"))
    project.program(source(max_age_hours=36)).backfill()
    assert not project.findings("stale_source")
    project.program(source(max_age_hours=24)).backfill()
    assert [finding[:2] for finding in raised(project, "stale_source")] == [("error", "OEM A")]
    assert project.backfill().status == 3
