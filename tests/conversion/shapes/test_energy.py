import pytest

from tests.helpers import table


@pytest.mark.parametrize(("column", "value"), [("kwh", 0.11), ("wh", 110), ("kw", 0.44), ("w", 440)])
def test_energy_in_any_unit_gives_kw(project, column, value):
    (row,) = project.convert(table(f"device_id,timestamp,{column}", f"h,2021-08-12 14:00,{value}")).rows.itertuples()
    assert (row.kw, row.kwh, row.method, row.device_type) == (0.44, 0.11, "energy", "hpwh")


def test_absent_rows_are_zero_only_when_asked_and_only_on_days_that_have_a_row(project):
    text = table("device_id,timestamp,kwh", "h,2021-11-07 14:00,0.1", "h,2021-11-09 14:00,0.2")
    assert len(project.convert(text).rows) == 2
    rows = project.convert(text, "--absent", "zero").rows
    assert rows["flags"].value_counts().to_dict() == {"implied_zero": 99 + 95, "": 2}
    assert rows.kwh.sum() == pytest.approx(0.3)


def test_a_register_that_falls_leaves_that_span_unobserved(project):
    readings = ["14:00,1000", "14:15,1100", "14:30,20", "15:00,120"]
    rows = project.convert(table("device_id,timestamp,cumulative_wh", *(f"h,2021-08-12 {r}" for r in readings))).rows
    assert list(rows.interval_start.str[11:16]) == ["18:00", "18:30", "18:45"]
    assert list(rows.kw) == [0.4, 0.2, 0.2]


def test_only_a_meter_may_be_negative(project):
    text = table("device_id,timestamp,kwh", "h,2021-08-12 14:00,-0.5")
    assert list(project.convert(text, "--device-type", "meter").rows.kw) == [-2]
    outcome = project.convert(text)
    assert (outcome.status, len(outcome.rows)) == (3, 0)
    assert "out_of_range" in outcome.err
