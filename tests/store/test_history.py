import shutil

import pytest

from tests.helpers import source, steady_day


@pytest.fixture
def published(project):
    for day in (10, 11, 12):
        project.write(f"a/{day}.csv", steady_day(f"2021-08-{day}", 5, ["t1", "t2"]))
    project.program(source(connected_load_kw=2.5)).backfill()
    return project


def changes(project):
    return [
        (c["day"][-2:], c["kind"], c["kwh_before"], c["kwh_after"], c["deliveries"]) for c in project.report["changes"]
    ]


@pytest.mark.parametrize("loses_state", [False, True])
def test_a_restated_day_is_told_once_with_its_delivery_and_its_kwh(published, loses_state):
    assert changes(published) == []
    published.write("a/fix.csv", steady_day("2021-08-10", 6))
    if loses_state:
        shutil.rmtree(published.store / "_state")
    assert "1 published day changed" in published.backfill().err
    assert changes(published) == [("10", "restated", 40, 44, ["a/fix.csv"])]
    assert "+4.00" in published.page
    published.write("a/13.csv", steady_day("2021-08-13", 5))
    published.backfill()
    assert changes(published) == []


def test_energy_that_moves_between_devices_is_told(published):
    published.write("a/fix1.csv", steady_day("2021-08-11", 6, ["t1"]))
    published.write("a/fix2.csv", steady_day("2021-08-11", 4, ["t2"]))
    published.backfill()
    assert changes(published) == [("11", "restated", 40, 40, ["a/fix1.csv", "a/fix2.csv"])]


def test_a_change_of_settings_is_told_and_a_recomputation_is_not(published):
    published.backfill("--full")
    assert changes(published) == []
    published.program(source(connected_load_kw=5)).backfill()
    assert changes(published) == [(day, "restated", 40, 80, []) for day in ("12", "11", "10")]
