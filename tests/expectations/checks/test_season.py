"""Each check that looks across days or at files: a case that raises it, and a near miss that does not."""

from datetime import UTC, datetime, timedelta

from tests.helpers import runtime_day, source, table, times

HEADER = "device_id,timestamp,cool_minutes"
DAYS = [f"2021-08-{day}" for day in range(10, 15)]
EVENTS = table("start,end", "2021-08-12 16:00,2021-08-12 19:00")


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


def test_event_days_only_replaces_missing_manufacturer(project):
    deliver(project, "a", DAYS)
    deliver(project, "b", DAYS[2:3])
    deliver(project, "c", DAYS[1:3])
    project.program(*map(source, "abc"), events=EVENTS).backfill()
    assert raised(project, "event_days_only") == [("error", "OEM B", DAYS[0], DAYS[4])]
    assert {finding["manufacturer"] for finding in project.findings("missing_manufacturer")} == {"OEM C"}


def test_some_hours_day_after_day_are_partial_but_one_short_day_is_not(project):
    for day in DAYS:
        project.write(f"a/{day}.csv", table(HEADER, *(("a", time, 5) for time in times(f"{day} 14:00", 28))))
    project.write("b/1.csv", table(HEADER, *(("b", time, 5) for time in times(f"{DAYS[0]} 20:00", 4 * 96 - 40))))
    project.program(source("a"), source("b")).backfill()
    assert raised(project, "partial_day") == [("warning", "OEM A", DAYS[0], DAYS[4])]


def test_a_fifth_of_the_devices_dropping_out_around_an_event_is_a_warning(project):
    for name, devices in (("a", 5), ("b", 6)):
        rows = [(f"{name}{n}", time, 5) for n in range(devices) for time in times(DAYS[1], 3 * 96)]
        is_outage = lambda row: row[0].endswith("0") and "2021-08-12 15:00" <= row[1] < "2021-08-12 20:00"  # noqa: E731
        project.write(f"{name}/1.csv", table(HEADER, *(row for row in rows if not is_outage(row))))
    project.program(source("a"), source("b"), events=EVENTS).backfill()
    assert raised(project, "offline_during_event") == [("warning", "OEM A", DAYS[2], DAYS[2])]
    assert project.findings("offline_during_event")[0]["devices"] == 1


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
