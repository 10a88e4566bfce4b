"""The backfill, the stream, `convert`, `check`, `explain` and the public transforms agree on random programs."""

import random
from contextlib import closing
from dataclasses import replace

import pandas as pd
import pytest

import quarterhour as qh
from quarterhour.pipelines.staging.file_entries import context_of
from quarterhour.pipelines.stream.publish.day import LiveDay
from quarterhour.pipelines.stream.publish.records import LiveRecords
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from tests.helpers import ZONE, Project, runtime_day, section, table
from tests.pipelines.own_pipeline import run_transforms

pytestmark = pytest.mark.filterwarnings("ignore::quarterhour.QuarterhourWarning")

FIRST_MIDNIGHT = pd.Timestamp("2021-11-06", tz=ZONE)  # the clocks go back on the second of the three days
DAYS = pd.date_range(FIRST_MIDNIGHT, periods=3).date
DEVICES_PER_KIND = 12
KEYS = ["device_id", "interval_start", "source"]
LEFT_OUT_BY_CONVERT = "out_of_range|conflicting|id_collision"
HEADERS = {
    "energy": "device_id,manufacturer,timestamp,cumulative_kwh",
    "runtime": "device_id,manufacturer,timestamp,cool_minutes",
    "state_change": "device_id,manufacturer,timestamp,power,target_temp_f,ambient_temp_f",
}


def time_after(minutes):
    return (FIRST_MIDNIGHT + pd.Timedelta(minutes=minutes)).isoformat()


def runtime_rows(chance, device, manufacturer, first_hour, minutes):
    """Eight hours of rows of one length, with a few impossible values."""
    starts = range(60 * first_hour, 60 * (first_hour + 8), minutes)
    values = [minutes + 5 if chance.random() < 0.01 else chance.randint(0, minutes) for _ in starts]
    return [(device, manufacturer, time_after(start), value) for start, value in zip(starts, values, strict=True)]


def write_random_program(project, chance):
    """Corrections of any length, ids that two manufacturers use on one day or on two, and states and readings."""
    files = {(shape, name): [] for shape in HEADERS for name in ("1", "2")}
    for number in range(DEVICES_PER_KIND):
        first_hour = chance.randrange(30)
        files["runtime", "1"] += runtime_rows(chance, f"t{number}", "A", first_hour, chance.choice([15, 60]))
        if number % 3:
            later = runtime_rows(chance, f"t{number}", "A", first_hour + chance.randrange(4), chance.choice([15, 60]))
            files["runtime", "2"] += later[chance.randrange(3) :]
        else:
            files["runtime", "2"] += runtime_rows(chance, f"t{number}", "B", 55, 15)

        register_id = f"t{number}" if number % 4 == 1 else f"h{number}"
        for position, minute in enumerate(sorted(chance.sample(range(70 * 60), 20))):
            files["energy", chance.choice("12")].append((register_id, "H", time_after(minute), position / 100))
        for minute in chance.sample(range(70 * 60), 6):
            state = chance.choice(["on", "off", None]), chance.choice([72, None]), chance.choice([70, 75, None])
            files["state_change", chance.choice("12")].append((f"w{number}", "W", time_after(minute), *state))
    for (shape, name), rows in files.items():
        project.write(f"{shape}/{name}.csv", table(HEADERS[shape], *rows))
    return project.program(*(section("[sources]", name=name, connector=name, files=f"{name}/*") for name in HEADERS))


@pytest.fixture(scope="module", params=[1, 2])
def backfilled(request, tmp_path_factory):
    """A random program, and all of the backfill's intervals, whether they passed or not."""
    project = write_random_program(Project(tmp_path_factory.mktemp("random")), random.Random(request.param))
    program = qh.open_program(project.folder)
    program.backfill()
    intervals = pd.concat([program.intervals(), program.intervals(held=True).drop(columns="held_by")])
    assert intervals["flags"].str.contains("id_collision").any()
    assert intervals["flags"].str.contains("restated").any()
    return project, intervals


def assert_same_rows(first, second):
    pd.testing.assert_frame_equal(*(rows.sort_values(KEYS, ignore_index=True) for rows in (first, second)))


def errors_of(findings):
    errors = (finding for finding in findings if finding["severity"] == "error" and finding["intervals_held"])
    return sorted((error["check"], error["source"], error["first_day"], error["intervals_held"]) for error in errors)


def test_convert_gives_the_backfills_intervals(backfilled):
    project, intervals = backfilled
    converted = qh.convert(project.folder / "*/[12].csv", timezone=ZONE)
    assert_same_rows(converted, intervals[~intervals["flags"].str.contains(LEFT_OUT_BY_CONVERT)])


def test_check_holds_what_the_backfill_holds(backfilled):
    project, _ = backfilled
    findings = qh.check(project.folder / "*/[12].csv", timezone=ZONE).findings
    assert errors_of(project.findings())
    assert errors_of(finding.model_dump(mode="json") for finding in findings) == errors_of(project.findings())


def test_the_transforms_give_the_backfills_intervals_and_hold_the_same(backfilled):
    project, intervals = backfilled
    passed, held, findings = run_transforms(project)
    assert_same_rows(pd.concat([passed, held.drop(columns="held_by")]), intervals)
    assert errors_of(findings) == errors_of(project.findings())


def test_the_one_record_that_explain_calls_used_gives_the_interval(backfilled):
    project, intervals = backfilled
    program = qh.open_program(project.folder)
    runtime = intervals[(intervals.source == "runtime") & ~intervals["flags"].str.contains("id_collision")]
    for interval in runtime.sample(30, random_state=0).itertuples():
        records = program.explain(interval.device_id, interval.interval_start).records
        (used,) = [record for record in records if record["outcome"] == "used" and "cool_minutes" in record["values"]]
        quarter_hours_of_row = 4 if "resampled" in interval.flags else 1
        assert used["values"]["cool_minutes"] == pytest.approx(interval.runtime_minutes * quarter_hours_of_row)


def test_the_stream_gives_the_backfills_intervals_an_hour_at_a_time(backfilled):
    project, intervals = backfilled
    program = qh.open_program(project.folder).settings
    store, tables = Store.open(program), []
    with closing(Journal(store)) as journal:
        records = LiveRecords(program, store, journal, has_state_lock=False)
        context = replace(context_of(program, records.reference, records.manifest.files), ranks=records.ranks)
        for day in DAYS:
            live_day = LiveDay(store, day, ZONE)
            live_day.compute(set(), records, context, until={})
            tables += [block.passed.to_pandas() for block in live_day.write_to_store([]) if block.passed]

    def comparable(rows):
        """The stream sees a shared id only in the hours in which both manufacturers use it."""
        columns = [*KEYS, "manufacturer", "kw", "coverage", "method"]
        flags = rows["flags"].astype(str).str.replace(r"\|?id_collision", "", regex=True)
        return rows[columns].astype(intervals[columns].dtypes).assign(flags=flags)

    assert_same_rows(comparable(pd.concat(tables)), comparable(intervals))


def test_convert_keeps_an_id_that_two_manufacturers_use_on_different_days(project):
    for manufacturer, day in (("A", "2021-08-10"), ("B", "2021-08-12")):
        header, *rows = runtime_day(day, ["1001"]).splitlines()
        project.write(f"{day}.csv", table(f"{header},manufacturer", *(f"{row},{manufacturer}" for row in rows)))
    converted = qh.convert(project.folder, timezone=ZONE)
    assert converted.manufacturer.value_counts().to_dict() == {"A": 96, "B": 96}
