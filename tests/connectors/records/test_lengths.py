import pandas as pd
import pytest

from tests.helpers import ZONE, run

START = pd.Timestamp("2024-07-13")


def convert(project, column, rows):
    lines = "".join(f"{device},{START + pd.Timedelta(minutes=at)},{value}\n" for device, at, value in rows)
    return run("convert", project.write("data.csv", f"device_id,timestamp,{column}\n{lines}"), "--timezone", ZONE)


def steady(device, step, start=0, end=360):
    return [(device, at, step / 60) for at in range(start, end, step)]


def test_each_device_and_each_stretch_has_its_own_length(project):
    changing = steady("d", 60) + steady("d", 15, 360, 720)
    rows = convert(project, "kwh", steady("a", 5) + steady("b", 15) + steady("c", 60) + changing).rows
    assert list(rows.kw) == pytest.approx([1] * (3 * 24 + 48))


def test_a_lost_row_is_a_gap_and_not_a_long_row(project):
    rows = convert(project, "kwh", [row for row in steady("a", 15) if row[1] != 60]).rows
    assert list(rows.kw) == pytest.approx([1] * 23)


def test_power_logged_on_change_is_held(project):
    outcome = convert(project, "kw", [("a", 0, 4), ("a", 7, 0), ("a", 26, 3), ("a", 30, 1), ("a", 45, 0)])
    assert list(outcome.rows.kw) == pytest.approx([4 * 7 / 15, 3 * 4 / 15, 1], abs=1e-4)
    assert "held until the next" in outcome.err


@pytest.mark.parametrize("bad", [{5: 0}, {5: 90}, {5: 9000}, {5: 0, 6: 0}, {5: 101, 6: 101, 7: 101}])
def test_bad_readings_of_a_register_change_no_kw(bad, project):
    rows = convert(project, "cumulative_kwh", [("a", 15 * n, bad.get(n, 100 + n / 4)) for n in range(13)]).rows
    assert list(rows.kw) == pytest.approx([1] * 12)


@pytest.mark.parametrize("later", [[0, 0.25, 0.5], [100.49, 100.24, 99.99]])
def test_a_reset_or_a_lasting_fall_is_reported(later, project):
    outcome = convert(project, "cumulative_kwh", [("a", 15 * n, v) for n, v in enumerate([100, 100.25, 100.5, *later])])
    assert set(outcome.rows.kw) == {1}
    assert "register fell" in outcome.err
