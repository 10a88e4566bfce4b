from pytest import approx

from tests.helpers import table, times

HEADER = "device_id,timestamp,cool_minutes"


def test_half_an_interval_of_cooling_at_the_residential_default(project):
    (row,) = project.convert(table(HEADER, "007,2021-08-12 14:00,7.5")).rows.to_dict("records")
    assert (row["kw"], row["kwh"], row["coverage"], row["runtime_minutes"]) == (1.05, 0.2625, 1, 7.5)
    assert (row["device_id"], row["interval_start"]) == ("007", "2021-08-12T18:00:00Z")
    assert (row["rated_kw"], row["rating_source"], row["method"]) == (2.1, "default", "runtime")
    assert row["flags"] == "default_rating"


def test_a_blank_five_minute_row_is_unobserved_and_not_zero(project):
    rows = zip("ttt", times("2021-08-12 14:00", 3, 5), [300, 150, None], strict=True)
    (row,) = project.convert(table("device_id,timestamp,cool_seconds", *rows), "--load-kw", 3).rows.itertuples()
    assert (row.coverage, row.kwh, row.kw, row.flags) == (approx(2 / 3), 0.375, 2.25, "partial")


def test_an_interval_with_no_coverage_has_no_row(project):
    rows = project.convert(table(HEADER, *zip("ttt", times("2021-08-12 14:00", 3), [0, None, 3], strict=True))).rows
    assert list(rows.interval_start.str[11:16]) == ["18:00", "18:30"]


def test_hourly_rows_are_inferred_and_spread_evenly(project):
    text = table(HEADER, *zip("ttt", times("2021-08-12 14:00", 3, 60), [30, 60, 0], strict=True))
    rows = project.convert(text, "--load-kw", 2).rows
    assert list(rows.kw) == [1] * 4 + [2] * 4 + [0] * 4
    assert set(rows["flags"]) == {"resampled"}


def test_a_time_can_mark_the_end_of_its_row(project):
    rows = project.convert(table(HEADER, "t,2021-08-12 14:00,5"), "--timestamp-marks", "end").rows
    assert list(rows.interval_start) == ["2021-08-12T17:45:00Z"]


def test_heating_counts_only_with_its_own_load(project):
    enrollment = table(
        "device_id,manufacturer,connected_load_kw,heat_load_kw,aux_load_kw", "pump,A,2,3,10", "gas,A,2,,"
    )
    text = table(f"{HEADER},heat_minutes,aux_minutes", "pump,2021-01-12 06:00,0,15,3", "gas,2021-01-12 06:00,0,15,3")
    rows = project.convert(text, "--enrollment", project.write("enrollment.csv", enrollment)).rows
    assert rows[["device_id", "kw", "flags"]].values.tolist() == [["gas", 0, "heating_not_counted"], ["pump", 5, ""]]


def test_celsius_is_published_as_fahrenheit(project):
    text = table(f"{HEADER},mode,indoor_temp_c,outdoor_temp_c,cool_setpoint_c", "t,2021-08-12 14:00,5,cool,25,35,22.5")
    (row,) = project.convert(text).rows.itertuples()
    assert (row.indoor_temp_f, row.outdoor_temp_f, row.setpoint_f) == (77, 95, 72.5)
