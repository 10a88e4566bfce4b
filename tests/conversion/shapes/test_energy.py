import pytest
from pytest import approx

from quarterhour.schemas.clock import Window
from quarterhour.schemas.vocabulary import Flag
from tests.conversion.direct import at, convert_files, reading, row
from tests.helpers import table


@pytest.mark.parametrize(("column", "value"), [("kwh", 0.11), ("wh", 110), ("kw", 0.44), ("w", 440)])
def test_energy_in_any_unit_gives_kw(project, column, value):
    text = table(f"device_id,timestamp,{column}", f"h,2021-08-12 14:00,{value}")
    (interval,) = project.convert(text).rows.itertuples()
    assert interval.kw == 0.44
    assert interval.kwh == 0.11
    assert interval.method == "energy"
    assert interval.device_type == "hpwh"


def test_measured_energy_has_no_rating_and_no_band():
    result = convert_files("energy", [row("14:00", kwh=0.11)], connected_load_kw=2, temperature_curve="central_ac")
    assert result.kw == [0.44]
    assert result.method == ["energy"]
    assert result.flags == [""]
    for column in ("rated_kw", "rating_source", "runtime_minutes", "kw_low", "kw_high"):
        assert getattr(result, column) == [None]


def test_exported_energy_is_subtracted():
    rows = [row("14:00", kwh=1, export_kwh=0.25), row("14:15", export_kwh=0.5), row("14:30", kwh=0.5)]
    assert convert_files("energy", rows, device_type="meter").kw == [3, -2, 2]


def test_absent_rows_are_zero_only_when_asked_and_only_on_days_that_have_a_row(project):
    text = table("device_id,timestamp,kwh", "h,2021-11-07 14:00,0.1", "h,2021-11-09 14:00,0.2")
    assert len(project.convert(text).rows) == 2
    rows = project.convert(text, "--absent", "zero").rows
    assert rows["flags"].value_counts().to_dict() == {"implied_zero": 99 + 95, "": 2}
    assert rows.kwh.sum() == approx(0.3)


def test_each_device_gets_implied_zeros_on_its_own_days():
    rows = [row("2021-11-07 23:45", kwh=1), row("2021-11-09 00:00", kwh=1), row("2021-11-08 12:00", device="b", kwh=1)]
    result = convert_files("energy", rows, absent="zero")
    assert result.device_id == ["a"] * (100 + 96) + ["b"] * 96
    assert [position for position, kw in enumerate(result.kw) if kw] == [99, 100, 196 + 48]
    assert result.outcomes == ["used"] * 3


def test_a_streamed_source_has_no_implied_zeros_after_its_horizon():
    rows = [row("00:15", kwh=1), row("2021-08-13 02:00", kwh=1)]
    result = convert_files("energy", messages=rows, absent="zero", topic="heaters", horizon="01:00")
    assert result.times == ["00:00", "00:15", "00:30", "00:45", "02:00"]
    assert result.kw == [0, 4, 0, 0, 4]


def test_a_register_that_falls_leaves_that_span_unobserved(project):
    readings = ["14:00,1000", "14:15,1100", "14:30,20", "15:00,120"]
    rows = project.convert(table("device_id,timestamp,cumulative_wh", *(f"h,2021-08-12 {r}" for r in readings))).rows
    assert list(rows.interval_start.str[11:16]) == ["18:00", "18:30", "18:45"]
    assert list(rows.kw) == [0.4, 0.2, 0.2]


def quarterly(*kwh):
    """Register readings for each quarter hour from 14:00 on."""
    return [reading(at("14:00") + n * 900_000, value) for n, value in enumerate(kwh)]


def test_the_spans_beside_a_reset_are_flagged_and_the_reset_is_counted_in_its_own_window():
    readings = quarterly(100, 101, 102, 0, 1, 2)
    result = convert_files("energy", readings)
    assert result.times == ["14:00", "14:15", "14:45", "15:00"]
    assert result.flags == ["", "register_reset", "register_reset", ""]
    for start, end, resets in [("14:00", "14:30", 0), ("14:30", "14:45", 1), ("14:45", "16:00", 0)]:
        assert convert_files("energy", readings, window=Window(at(start), at(end))).converted.register_resets == resets


def test_energy_is_spread_over_a_dropped_reading():
    result = convert_files("energy", quarterly(100, 101, 0, 103, 104))
    assert result.kw == [4, 4, 4, 4]
    assert result.has(Flag.REGISTER_REPAIRED) == [False, True, True, False]


@pytest.mark.parametrize(("time", "intervals"), [("16:00", 8), ("16:00:01", 0), ("18:00", 0)])
def test_a_register_bridges_no_more_than_max_gap_hours(time, intervals):
    assert len(convert_files("energy", [reading("14:00", 10), reading(time, 12)], max_gap_hours=2).kw) == intervals


def test_only_a_meter_may_be_negative(project):
    text = table("device_id,timestamp,kwh", "h,2021-08-12 14:00,-0.5")
    assert list(project.convert(text, "--device-type", "meter").rows.kw) == [-2]
    outcome = project.convert(text)
    assert outcome.status == 3
    assert len(outcome.rows) == 0
    assert "out_of_range" in outcome.err


@pytest.mark.parametrize(
    ("device_type", "loads", "kw", "flags"),
    [
        ("hpwh", {}, 15, ""),
        ("hpwh", {}, 15.1, "out_of_range"),
        ("hpwh", {}, -0.1, "out_of_range"),
        ("meter", {}, -50_000, ""),
        ("meter", {}, -50_001, "out_of_range"),
        ("window_ac", {"nameplate_kw": 1}, 2.5, ""),
        ("window_ac", {"nameplate_kw": 1}, 2.6, "above_nameplate"),
        ("window_ac", {"nameplate_kw": 1}, 11, "out_of_range"),
        ("window_ac", {"nameplate_kw": 1, "heat_load_kw": 2}, 5, ""),
        ("window_ac", {"nameplate_kw": 1, "aux_load_kw": 2}, 5, ""),
        ("window_ac", {"connected_load_kw": 2}, 5.1, "above_nameplate"),
        ("hpwh", {"nameplate_kw": 0.5}, 7, ""),
        ("hpwh", {"nameplate_kw": 0.5}, 7.1, "above_nameplate"),
        ("meter", {"nameplate_kw": 1}, 100, ""),
    ],
)
def test_energy_is_flagged_past_the_limit_of_its_type_or_of_its_nameplate(device_type, loads, kw, flags):
    enrollment = [{"device_id": "a", "device_type": device_type, **loads}]
    assert convert_files("energy", [row("14:00", kwh=kw / 4)], program={"enrollment": enrollment}).flags == [flags]


def test_a_later_outage_does_not_let_a_register_bridge_a_gap_or_pass_to_another_device():
    readings = [reading("10:00", 1), reading("13:00", 2), reading("14:00", 3, device="b")]
    assert convert_files("energy", readings, max_gap_hours=2, outages=["20:00"]).kw == []


def test_energy_above_the_nameplate_keeps_its_other_flags():
    program = {"enrollment": [{"device_id": "a", "device_type": "window_ac", "nameplate_kw": 1}]}
    assert convert_files("energy", [row("14:00", 14, kwh=1)], program=program).flags == ["partial|above_nameplate"]
