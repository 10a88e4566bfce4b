import random

import pytest

from quarterhour.connectors.inbox import name_order
from tests.helpers import ZONE, run, source, steady_day


def test_names_sort_as_people_mean_them():
    names = ["9.csv", "10.csv", "x.csv", "X (1).csv", "x (2).csv.gz", "x (10).csv", "x-corrected.csv", "x_v2.csv"]
    assert sorted(random.Random(1).sample(names, len(names)), key=name_order) == names


def test_a_correction_wins_in_the_backfill_and_in_convert(project):
    project.write("a/day.csv", steady_day("2021-08-10", 5))
    project.write("a/day-corrected.csv", steady_day("2021-08-10", 6))
    project.program(source(connected_load_kw=2.5)).backfill()
    assert project.kwh_by_day() == {10: 24}
    converted = run("convert", project.folder / "a", "--timezone", ZONE, "--load-kw", 2.5)
    assert converted.rows.kwh.sum() == pytest.approx(24)
