import numpy as np
import pandas as pd
import pytest

import quarterhour
from quarterhour.connectors.reference.weather import read_weather
from quarterhour.schemas.enrollment import CatalogueModel
from quarterhour.schemas.program.model import Program
from quarterhour.schemas.weather import Series, Weather
from tests.conversion.direct import at, convert_files, row, state
from tests.helpers import ZONE, source, table
from tests.samples import SAMPLES, needs_samples

CURVE = ("--load-kw", 2, "--temperature-curve", "central_ac")
RUNNING = table("device_id,timestamp,cool_minutes", "a,2021-08-12 14:00,15", "a,2021-08-12 20:00,15")
LAYOUTS = {  # 85 F at 18:00 UTC
    "plain": "timestamp,outdoor_temp_c\n2021-08-12 14:00,29.44\n",
    "lcd 1": "STATION,DATE,HourlyDryBulbTemperature\n725,2021-08-12T13:00:00,85\n725,2021-08-12T13:10:00,20s\n",
    "lcd 2": "STATION,DATE,HourlyDryBulbTemperature,REM\nUSW00000001,2021-08-12T12:00,29.44,KXXX 121800Z CLR\n",
    "isd": f"{'0000725000000012021081218004':9<87}+02941\n{'0000725000000012021081218104':9<87}+99999\n",
    "isd csv": 'STATION,DATE,TMP\n1,2021-08-12T18:00:00,"+0294,5"\n1,2021-08-12T18:10:00,"+0100,3"\n',
    "ghcnh": "STATION|Year|Month|Day|Hour|Minute|temperature|temperature_Quality_Code\nX|2021|08|12|18|00|29.4|1\n",
    "mesonet": "#DEBUG: Time Zone -> US/Central\nstation,valid,tmpf\nX,2021-08-12 13:00,85\nX,2021-08-12 13:10,M\n",
    "open-meteo": "latitude,longitude,utc_offset_seconds\n1,2,3600\n\ntime,temperature_2m (°F)\n2021-08-12T19:00,85\n",
    "epw": "LOCATION,X,-,-,-,0,41,-72,-5,9\nDATA PERIODS,1\n2021,8,12,13,0,?,29.44,1\n2021,8,12,14,0,?,99.9,1\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_layout_fills_nearby_intervals_only(layout, encoding, project):
    outcome = project.convert(RUNNING, *CURVE, "--weather", project.write("w.txt", LAYOUTS[layout].encode(encoding)))
    near, far = outcome.rows.itertuples()
    assert near.outdoor_temp_f == pytest.approx(85, rel=1e-3)
    assert near.kw == pytest.approx(2 * 0.881, rel=1e-3)
    assert near.flags == "station_temperature|temperature_curve"
    assert [near.kw_low, near.kw_high] == pytest.approx([0.75 * near.kw, 1.25 * near.kw])
    assert far.kw == 2
    assert far.flags == "no_temperature"
    assert [far.kw_low, far.kw_high] == pytest.approx([1.14, 2])
    assert "1 interval with no outdoor temperature" in outcome.err


def test_the_curve_spares_heating_starts_from_an_eer_and_yields_to_a_devices_own_temperature(project):
    enrollment = table("device_id,manufacturer,capacity_btuh,seer,heat_load_kw", "a,OEM A,23520,14,3")
    text = table("device_id,timestamp,cool_minutes,heat_minutes,outdoor_temp_f", "a,2021-08-12 14:00,7.5,5,75")
    files = ("--enrollment", project.write("e.csv", enrollment), "--weather", project.write("w.csv", LAYOUTS["plain"]))
    (interval,) = project.convert(text, *CURVE, "--rated-at-f", 85, *files).rows.itertuples()
    assert interval.rated_kw == pytest.approx(2)
    assert interval.kw == pytest.approx(0.789 / 0.881 + 1)
    assert interval.outdoor_temp_f == 75
    assert np.isnan(interval.kw_low)


def steady_weather(**degrees_by_station):
    """Each station observes its temperature at 14:00 and at 15:00."""
    times = np.array([at("14:00"), at("15:00")])
    return Weather({name: Series(times, np.full(2, float(degrees))) for name, degrees in degrees_by_station.items()})


def cooling_at(*outdoor_f, **options):
    """Convert one quarter hour of full cooling at each temperature, from 14:00 on, at a rating of 1 kW."""
    rows = [row(at("14:00") + n * 900_000, cool_minutes=15, outdoor_temp_f=f) for n, f in enumerate(outdoor_f)]
    return convert_files("runtime", rows, **{"connected_load_kw": 1} | options)


@pytest.mark.parametrize(
    ("curve", "documented"),
    [
        ("central_ac", [0.733, 0.789, 0.881, 0.937, 1, 1.068, 1.139]),
        ("room_ac", [0.798, 0.849, 0.919, 0.958, 1, 1.042, 1.084]),
    ],
)
def test_a_curve_follows_the_manuals_table_and_is_linear_between_its_points_and_flat_beyond(curve, documented):
    assert cooling_at(65, 75, 85, 90, 95, 100, 105, temperature_curve=curve).kw == pytest.approx(documented)
    between_and_beyond = [documented[0], (documented[1] + documented[2]) / 2, documented[-1]]
    assert cooling_at(40, 80, 120, temperature_curve=curve).kw == pytest.approx(between_and_beyond)


def test_the_curve_scales_and_flags_only_cooling():
    rows = [
        row("14:00", cool_minutes=7.5, heat_minutes=5, outdoor_temp_f=75),
        row("14:15", cool_minutes=0, heat_minutes=5, outdoor_temp_f=75),
        row("14:30", cool_minutes=15),
    ]
    program = {"enrollment": [{"device_id": "a", "connected_load_kw": 2, "heat_load_kw": 3}]}
    result = convert_files("runtime", rows, temperature_curve="central_ac", rated_at_f=85, program=program)
    assert result.kw == pytest.approx([0.789 / 0.881 + 1, 1, 2])
    assert result.flags == ["temperature_curve", "", "no_temperature"]


def test_a_curve_that_lifts_the_kw_past_its_limit_puts_it_out_of_range():
    result = cooling_at(95, 100, temperature_curve="room_ac", device_type="window_ac", connected_load_kw=10)
    assert result.flags == ["temperature_curve", "out_of_range|temperature_curve"]


@pytest.mark.parametrize(("seer", "eer"), [(14, 11.76), (40, 15.68), (None, None)])
def test_with_a_curve_a_rating_from_a_seer_is_worked_out_from_the_eer(seer, eer):
    enrollment = [{"device_id": "a", "nameplate_kw": 2, "seer": seer}, {"device_id": "b", "model": "M"}]
    program = {"enrollment": enrollment, "models": [CatalogueModel("M", 2, seer=seer)]}
    rows = [row("14:00", device=device, cool_minutes=15) for device in "ab"]
    assert convert_files("runtime", rows, program=program).rated_kw == [2, 2]
    with_curve = convert_files("runtime", rows, program=program, temperature_curve="central_ac")
    assert with_curve.rated_kw == pytest.approx([2 * seer / eer if seer else 2] * 2)


def test_a_device_without_a_temperature_takes_its_stations_or_else_the_mean_of_all():
    rows = [row("14:00", device=device, cool_minutes=0) for device in "ab"]
    rows += [row("14:15", cool_minutes=0, outdoor_temp_f=70), row("20:00", cool_minutes=0)]
    program = {
        "enrollment": [{"device_id": "a", "weather_station": "near"}],
        "weather": steady_weather(NEAR=80, FAR=90),
    }
    result = convert_files("runtime", rows, program=program, connected_load_kw=1)
    assert result.outdoor_temp_f == [80, 70, None, 85]
    assert result.flags == ["station_temperature", "", "", "station_temperature"]


@pytest.mark.parametrize(
    ("settings", "outdoor_f", "band"),
    [
        ({}, 95, [0.57, 1]),
        ({"temperature_curve": "central_ac"}, 95, [0.75, 1.25]),
        ({"temperature_curve": "central_ac"}, None, [0.57, 1]),
        ({"temperature_curve": "central_ac", "rated_at_f": 85}, 85, [0.75, 1.25]),
        ({"temperature_curve": "central_ac", "rated_at_f": 85}, None, [None, None]),
        ({"temperature_curve": "room_ac"}, 95, [None, None]),
        ({"device_type": "window_ac"}, 95, [None, None]),
        ({"connected_load_kw": None}, 95, [None, None]),
    ],
    ids=str,
)
def test_runtime_has_a_band_only_for_central_cooling_with_a_known_draw(settings, outdoor_f, band):
    result = cooling_at(outdoor_f, **settings)
    assert result.kw_low + result.kw_high == band


@pytest.mark.parametrize("rated_at_f", [85, 95])
def test_a_device_with_a_default_rating_gets_no_band_beside_a_device_that_does(rated_at_f):
    rows = [row("14:00", device=device, cool_minutes=0, heat_minutes=0) for device in "ab"]
    rows.append(row("14:15", cool_minutes=0, heat_minutes=5))
    program = {"enrollment": [{"device_id": "a", "connected_load_kw": 2, "heat_load_kw": 3}]}
    assert convert_files("runtime", rows, program=program, rated_at_f=rated_at_f).kw_high == [0, None, None]


def test_a_curve_without_any_temperature_leaves_the_rating_constant():
    rows = [row(time, cool_minutes=15) for time in ("14:00", "14:15", "14:30")]
    result = convert_files("runtime", rows, connected_load_kw=2, temperature_curve="central_ac")
    assert result.kw == [2, 2, 2]
    assert result.flags == ["no_temperature"] * 3


def test_runtime_has_no_band_while_it_heats_and_a_band_of_zero_while_it_is_idle():
    rows = [row("14:00", cool_minutes=0, heat_minutes=5), row("14:15", cool_minutes=0)]
    program = {"enrollment": [{"device_id": "a", "connected_load_kw": 2, "heat_load_kw": 3}]}
    assert convert_files("runtime", rows, program=program).kw_high == [None, 0]
    assert convert_files("runtime", rows, program=program, rated_at_f=85).kw_high == [None, 0]


@pytest.mark.parametrize(
    ("mode", "settings", "kw"),
    [
        ("cool", {}, 1),
        ("cool", {"temperature_curve": "room_ac"}, 0.849),
        ("heat", {"temperature_curve": "room_ac", "device_type": "window_ac"}, 1),
    ],
)
def test_a_state_rule_gives_the_range_that_its_records_leave_open(mode, settings, kw):
    changes = [
        state("14:00", "on", mode=mode),
        state("14:15", target_temp_f=72, ambient_temp_f=72),
        state("14:30", ambient_temp_f=73 if mode == "cool" else 71),
        state("14:45", ambient_temp_f=71 if mode == "cool" else 73),
        state("15:00", "off", ambient_temp_f=72),
        state("15:15", "on", action="idle"),
    ]
    program = {"weather": steady_weather(NEAR=75)}
    result = convert_files("state_change", changes, horizon="15:30", program=program, connected_load_kw=1, **settings)
    assert result.kw_low == [0, 0, kw, 0, 0, None]
    assert result.kw == [kw, 0, kw, 0, 0, 0]
    assert result.kw_high == [kw, kw, kw, 0, 0, None]


def test_late_weather_computes_just_its_days_and_a_gap_is_reported_until_then(project):
    def observe(day, station, degrees):
        rows = [f"2021-08-{day} {hour}:{minute},{station},{degrees}" for hour in range(2, 23) for minute in ("00", 30)]
        project.write(f"w/{station}{day}.csv", table("timestamp,station,outdoor_temp_f", *rows))

    for day in (10, 11):
        rows = [f"a,2021-08-{day} {hour}:{minute:02},15" for hour in range(24) for minute in range(0, 60, 15)]
        project.write(f"a/{day}.csv", table("device_id,timestamp,cool_minutes", *rows))
        observe(day, "FAR", 105)
    observe(10, "NEAR", 85)
    enrollment = table("device_id,manufacturer,weather_station", "a,OEM A,near")
    feed = source(connected_load_kw=1, temperature_curve="central_ac")
    project.program('weather = "w/*"\n', feed, enrollment=enrollment).backfill()
    assert [finding["first_day"] for finding in project.findings("weather_gap")] == ["2021-08-11"]
    observe(11, "NEAR", 75)
    assert "Computed 1 day" in project.backfill().err
    assert set(project.intervals().kw) == {0.881, 0.789, 1}
    assert project.findings("weather_gap") == []
    (basis,) = project.report["assumptions"]["by_manufacturer"]
    assert basis["share_by_method"] == {"runtime": 1}
    assert basis["next_step"] == "calibrate"


@needs_samples
@pytest.mark.parametrize(
    ("name", "first", "degrees"),
    [
        ("lcd-v1.csv", "2020-01-30 05:52", (44, 39, 59)),
        ("lcd-v2.csv", "2023-01-01 06:00", (28.04, 26.06, 48.92)),
        ("isd.txt", "2007-09-02 00:47", (84.02, 73.94, 100.04)),
        ("ghcnh.psv", "2025-01-01 00:00", (48.92, 44.96, 53.06)),
        ("iem.csv", "2025-01-01 00:00", (49, 45, 53)),
        ("iem-celsius.txt", "2010-10-23 00:51", (55.94, 53.06, 71.06)),
        ("open-meteo.csv", "2025-12-01 00:00", (40.28, 30.74, 42.08)),
    ],
)
def test_real_weather_files_give_their_first_lowest_and_highest_temperature(name, first, degrees):
    settings = {"name": "x", "timezone": ZONE, "sources": ({"name": "a", "connector": "runtime"},)}
    weather = read_weather(Program.model_validate(settings | {"weather": str(SAMPLES / "weather" / name)}), pytest.fail)
    ((times, values),) = weather.outdoor_f.values()
    assert pd.Timestamp(times[0], unit="ms") == pd.Timestamp(first)
    first, lowest, highest = degrees
    assert values[0] == pytest.approx(first)
    assert values.min() == pytest.approx(lowest)
    assert values.max() == pytest.approx(highest)


@needs_samples
def test_a_typical_year_gives_a_warning(project):
    assert "typical year" in project.convert(RUNNING, "--weather", SAMPLES / "weather/pvgis.epw").err


@needs_samples
def test_against_a_metered_heat_pump():
    folder = SAMPLES / "truth/rhced_thermostat_hvac"
    ours = quarterhour.convert(folder / "runtime.csv", timezone="UTC", load_kw=1.61, temperature_curve="central_ac")
    metered = pd.read_csv(folder / "measured_kw.csv").iloc[:, -1]
    hot, running = ours.outdoor_temp_f >= 90, ours.kw > 0
    biases = [ours.kw.sum() / metered.sum() - 1, ours.kw[hot].sum() / metered[hot].sum() - 1]
    assert biases == pytest.approx([-0.009, -0.002], abs=0.001)
    assert metered.between(ours.kw_low, ours.kw_high)[running].mean() == pytest.approx(0.916, abs=0.001)
