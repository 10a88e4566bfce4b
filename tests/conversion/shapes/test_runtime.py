import pytest
from pytest import approx

from quarterhour.schemas.vocabulary import Flag
from tests.conversion.direct import convert_files, row
from tests.helpers import table, times

HEADER = "device_id,timestamp,cool_minutes"
HEAT_PUMP = {"enrollment": [{"device_id": "a", "connected_load_kw": 2, "heat_load_kw": 3, "aux_load_kw": 10}]}


def runtime(*rows, **options):
    return convert_files("runtime", rows, connected_load_kw=3, **options)


def test_half_an_interval_of_cooling_at_the_residential_default(project):
    (interval,) = project.convert(table(HEADER, "007,2021-08-12 14:00,7.5")).rows.to_dict("records")
    expected = {
        "device_id": "007",
        "interval_start": "2021-08-12T18:00:00Z",
        "kw": 1.05,
        "kwh": 0.2625,
        "coverage": 1,
        "runtime_minutes": 7.5,
        "rated_kw": 2.1,
        "rating_source": "default",
        "method": "runtime",
        "flags": "default_rating",
    }
    assert {name: interval[name] for name in expected} == expected


def test_a_blank_five_minute_row_is_unobserved_and_not_zero(project):
    rows = zip("ttt", times("2021-08-12 14:00", 3, 5), [300, 150, None], strict=True)
    (interval,) = project.convert(table("device_id,timestamp,cool_seconds", *rows), "--load-kw", 3).rows.itertuples()
    assert interval.coverage == approx(2 / 3)
    assert interval.kwh == 0.375
    assert interval.kw == 2.25
    assert interval.flags == "partial"


def test_an_interval_with_no_coverage_has_no_row():
    result = runtime(row("14:00", cool_minutes=0), row("14:15", cool_minutes=None), row("14:30", cool_minutes=3))
    assert result.times == ["14:00", "14:30"]
    assert result.kw == [0, 0.6]


@pytest.mark.parametrize(
    ("time", "is_resampled"), [("14:05", [False]), ("14:10", [False]), ("14:10:00.001", [True] * 2)]
)
def test_a_short_row_is_resampled_only_if_it_reaches_into_the_next_interval(time, is_resampled):
    assert runtime(row(time, 5, cool_minutes=0)).has(Flag.RESAMPLED) == is_resampled


def test_hourly_rows_are_inferred_and_spread_evenly(project):
    text = table(HEADER, *zip("ttt", times("2021-08-12 14:00", 3, 60), [30, 60, 0], strict=True))
    rows = project.convert(text, "--load-kw", 2).rows
    assert list(rows.kw) == [1] * 4 + [2] * 4 + [0] * 4
    assert set(rows["flags"]) == {"resampled"}


@pytest.mark.parametrize(("minutes", "is_coarse"), [(65, False), (66, True)])
def test_a_row_of_well_over_an_hour_is_coarse(minutes, is_coarse):
    result = runtime(row("14:00", minutes, cool_minutes=0))
    assert result.has(Flag.COARSE) == [is_coarse] * 5
    assert result.has(Flag.RESAMPLED) == [True] * 5


def test_a_time_can_mark_the_end_of_its_row(project):
    rows = project.convert(table(HEADER, "t,2021-08-12 14:00,5"), "--timestamp-marks", "end").rows
    assert list(rows.interval_start) == ["2021-08-12T17:45:00Z"]


def test_observed_minutes_set_the_coverage():
    minutes = {"14:00": 7.5, "14:15": 0, "14:30": None, "14:45": 20, "15:00": 0.75}
    result = runtime(*(row(time, cool_minutes=0.75, observed_minutes=observed) for time, observed in minutes.items()))
    assert result.times == ["14:00", "14:30", "14:45", "15:00"]
    assert result.coverage == [0.5, 1, 1, 0.05]
    assert result.kw == [0.3, 0.15, 0.15, 3]
    assert result.runtime_minutes == [0.75] * 4


@pytest.mark.parametrize("column", ["cool_minutes", "heat_minutes", "aux_minutes"])
@pytest.mark.parametrize(("minutes", "is_impossible"), [(-0.1, True), (0, False), (15.0000001, False), (15.1, True)])
def test_a_runtime_must_fit_in_its_row(column, minutes, is_impossible):
    others = {"cool_minutes": 5, "heat_minutes": 5, "aux_minutes": 5}
    result = runtime(row("14:00", **others | {column: minutes}), program=HEAT_PUMP)
    assert result.has(Flag.OUT_OF_RANGE) == [is_impossible]


def test_heating_counts_only_with_its_own_load(project):
    enrollment = table(
        "device_id,manufacturer,connected_load_kw,heat_load_kw,aux_load_kw", "pump,A,2,3,10", "gas,A,2,,"
    )
    text = table(f"{HEADER},heat_minutes,aux_minutes", "pump,2021-01-12 06:00,0,15,3", "gas,2021-01-12 06:00,0,15,3")
    rows = project.convert(text, "--enrollment", project.write("enrollment.csv", enrollment)).rows
    assert rows[["device_id", "kw", "flags"]].values.tolist() == [["gas", 0, "heating_not_counted"], ["pump", 5, ""]]


@pytest.mark.parametrize(
    ("minutes", "running", "kw"),
    [
        ({"cool_minutes": 0, "heat_minutes": 10, "aux_minutes": 3}, 10, (10 * 3 + 3 * 10) / 15),
        ({"cool_minutes": 3, "heat_minutes": 5, "aux_minutes": 6}, 9, (3 * 2 + 5 * 3 + 6 * 10) / 15),
        ({"heat_minutes": 0.5, "aux_minutes": None}, 0.5, 0.5 * 3 / 15),
        ({"aux_minutes": 3}, 3, 3 * 10 / 15),
    ],
)
def test_auxiliary_heat_adds_to_the_kw_but_runs_in_the_same_minutes_as_the_heat_pump(minutes, running, kw):
    result = runtime(row("06:00", **minutes), program=HEAT_PUMP)
    assert result.runtime_minutes == [running]
    assert result.kw == approx([kw])


def test_heating_without_a_load_is_flagged_only_if_it_ran_and_observes_nothing():
    rows = [row("06:00", cool_minutes=0, heat_minutes=0), row("06:15", cool_minutes=0, heat_minutes=0.5)]
    result = runtime(*rows, row("06:30", heat_minutes=15))
    assert result.flags == ["", "heating_not_counted"]
    assert result.runtime_minutes == [0, 0]


@pytest.mark.parametrize(
    ("mode", "indoor", "cool", "setpoint", "is_beyond"),
    [
        ("cool", 78, 76, 76, True),
        ("cool", 77.9, 76, 76, False),
        ("cool", 60, 76, 76, False),
        ("heat", 66, 76, 68, True),
        ("heat", 80, 76, 68, False),
        ("auto", 71.9, 76, 68, False),
        ("auto", 72, 76, 76, False),
        (None, 80, None, 68, False),
        ("off", 90, 76, None, False),
        ("fan", 90, 76, None, False),
    ],
)
def test_the_mode_decides_which_setpoint_is_in_force(mode, indoor, cool, setpoint, is_beyond):
    temperatures = {"indoor_temp_f": indoor, "cool_setpoint_f": cool, "heat_setpoint_f": 68}
    result = runtime(row("14:00", cool_minutes=0, mode=mode, **temperatures))
    assert result.setpoint_f == [setpoint]
    assert result.converted.quarters.is_beyond_setpoint.tolist() == [is_beyond]


def test_temperatures_are_averaged_over_the_time_in_which_they_are_known():
    result = runtime(
        row("13:45", cool_minutes=0, indoor_temp_f=60, outdoor_temp_f=61),
        row("14:00", 2, cool_minutes=0, indoor_temp_f=70, outdoor_temp_f=90),
        row("14:02", 4, cool_minutes=0, indoor_temp_f=80),
        row("14:06", 9, cool_minutes=0),
    )
    assert result.indoor_temp_f == [60, 76.67]
    assert result.outdoor_temp_f == [61, 90]


def test_celsius_is_published_as_fahrenheit(project):
    text = table(f"{HEADER},mode,indoor_temp_c,outdoor_temp_c,cool_setpoint_c", "t,2021-08-12 14:00,5,cool,25,35,22.5")
    (interval,) = project.convert(text).rows.itertuples()
    assert interval.indoor_temp_f == 77
    assert interval.outdoor_temp_f == 95
    assert interval.setpoint_f == 72.5
