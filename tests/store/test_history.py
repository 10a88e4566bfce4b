"""Each report lists the published days that have changed since the last one."""

import shutil
from datetime import date

import pytest

from quarterhour.store.report_history import ReportHistory
from tests.helpers import Project, source, steady_day

AUGUST_10 = (date(2021, 8, 10) - date(1970, 1, 1)).days


def snapshot(totals, files=(), latest="2021-08-12"):
    """A snapshot in which one manufacturer has `totals` on August 10. Each file is a label and a day number."""
    return {
        "days": {"2021-08-10": {"OEM A": {"sources": ["a"]} | totals}} if totals else {},
        "files": [{"source": label[0], "label": label, "version": "1", "days": [(day, day)]} for label, day in files],
        "latest": latest,
    }


def changes_between(told, shown):
    return ReportHistory.model_validate({"told": told, "shown": shown}).changes()


HALF_DAY = {"intervals": 48, "hours": 12, "kwh": 10}
WHOLE_DAY = {"intervals": 96, "hours": 24, "kwh": 20}


def test_a_rounding_error_is_no_change():
    assert changes_between(snapshot(WHOLE_DAY), snapshot(WHOLE_DAY | {"kwh": 20 + 1e-9})) == []


@pytest.mark.parametrize(("latest", "kind"), [("2021-08-10", "completed"), ("2021-08-11", "restated")])
def test_a_day_that_grows_is_completed_only_if_it_was_the_latest(latest, kind):
    (change,) = changes_between(snapshot(HALF_DAY, latest=latest), snapshot(WHOLE_DAY))
    assert change.kind == kind


def test_intervals_count_as_lost_only_if_a_file_of_their_day_is_gone():
    files = [("a/10.csv", AUGUST_10)]
    (removed,) = changes_between(snapshot(WHOLE_DAY, files), snapshot(None))
    assert removed.kind == "removed"
    assert removed.intervals_lost == 96
    (excluded,) = changes_between(snapshot(WHOLE_DAY, files), snapshot(HALF_DAY, files))
    assert excluded.intervals_lost == 0


@pytest.mark.parametrize(
    ("new_files", "named"),
    [
        ([("a/9.csv", AUGUST_10 - 1), ("a/10.csv", AUGUST_10)], ["a/10.csv"]),
        ([("a/8.csv", AUGUST_10 - 2), ("a/9.csv", AUGUST_10 - 1), ("b/10.csv", AUGUST_10)], ["a/9.csv"]),
        ([(f"a/{n}", AUGUST_10) for n in range(7, 14)], ["a/7", "a/8", "a/9", "a/10", "a/11", "2 more"]),
    ],
)
def test_a_change_names_up_to_five_new_files_of_its_source_and_day_or_else_of_the_days_beside_it(new_files, named):
    (change,) = changes_between(snapshot(HALF_DAY), snapshot(WHOLE_DAY, new_files))
    assert change.deliveries == named


@pytest.fixture(scope="module")
def first_backfill(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("history"))
    for day in (10, 11, 12):
        project.write(f"a/{day}.csv", steady_day(f"2021-08-{day}", 5, ["t1", "t2"]))
    project.program(source(connected_load_kw=2.5)).backfill()
    shutil.copytree(project.store, project.folder / "first-store")
    return project


@pytest.fixture
def published(first_backfill):
    """Three published days of 40 kWh each. A test may add files named a/new-*, and change the program or the store."""
    project = first_backfill
    for path in project.folder.glob("a/new-*"):
        path.unlink()
    shutil.rmtree(project.store)
    shutil.copytree(project.folder / "first-store", project.store)
    return project.program(source(connected_load_kw=2.5))


def reported_changes(project):
    keys = ("day", "kind", "kwh_before", "kwh_after", "deliveries")
    return [tuple(change[key] for key in keys) for change in project.report["changes"]]


@pytest.mark.parametrize("loses_state", [False, True])
def test_a_restated_day_is_reported_once_with_its_delivery_and_its_kwh(published, loses_state):
    assert reported_changes(published) == []
    published.write("a/new-10.csv", steady_day("2021-08-10", 6))
    if loses_state:
        shutil.rmtree(published.store / "_state")
    assert "1 published day changed" in published.backfill().err
    assert reported_changes(published) == [("2021-08-10", "restated", 40, 44, ["a/new-10.csv"])]
    assert "+4.00" in published.page
    published.write("a/new-13.csv", steady_day("2021-08-13", 5))
    published.backfill()
    assert reported_changes(published) == []


def test_energy_that_moves_between_devices_is_reported(published):
    published.write("a/new-1.csv", steady_day("2021-08-11", 6, ["t1"]))
    published.write("a/new-2.csv", steady_day("2021-08-11", 4, ["t2"]))
    published.backfill()
    assert reported_changes(published) == [("2021-08-11", "restated", 40, 40, ["a/new-1.csv", "a/new-2.csv"])]


def test_a_change_of_settings_is_reported_and_a_recomputation_is_not(published):
    published.backfill("--full")
    assert reported_changes(published) == []
    published.program(source(connected_load_kw=5)).backfill()
    assert reported_changes(published) == [(f"2021-08-{day}", "restated", 40, 80, []) for day in (12, 11, 10)]
