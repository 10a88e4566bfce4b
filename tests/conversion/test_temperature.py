import numpy as np
import pandas as pd
import pytest

import quarterhour
from quarterhour.connectors.reference.weather import read_weather
from quarterhour.schemas.program.model import Program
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
    assert (near.outdoor_temp_f, near.kw) == pytest.approx((85, 2 * 0.881), rel=1e-3)
    assert (near.flags, far.flags, far.kw) == ("station_temperature|temperature_curve", "no_temperature", 2)
    assert (near.kw_low, near.kw_high, far.kw_low, far.kw_high) == pytest.approx(
        (0.75 * near.kw, 1.25 * near.kw, 1.14, 2)
    )
    assert "1 interval with no outdoor temperature" in outcome.err


def test_the_curve_spares_heating_starts_from_an_eer_and_yields_to_a_devices_own_temperature(project):
    enrollment = table("device_id,manufacturer,capacity_btuh,seer,heat_load_kw", "a,OEM A,23520,14,3")
    text = table("device_id,timestamp,cool_minutes,heat_minutes,outdoor_temp_f", "a,2021-08-12 14:00,7.5,5,75")
    files = ("--enrollment", project.write("e.csv", enrollment), "--weather", project.write("w.csv", LAYOUTS["plain"]))
    (row,) = project.convert(text, *CURVE, "--rated-at-f", 85, *files).rows.itertuples()
    assert (row.rated_kw, row.kw, row.outdoor_temp_f) == pytest.approx((2, 0.789 / 0.881 + 1, 75))
    assert np.isnan(row.kw_low)


def test_a_state_rule_gives_the_range_that_its_records_leave_open(project):
    rows = [
        "a,2021-08-12 14:00,on,,",
        "a,2021-08-12 14:15,on,72,72",
        "a,2021-08-12 14:30,on,72,73",
        "a,2021-08-12 14:45,off,,",
    ]
    found = project.convert(table("device_id,timestamp,power,target_temp_f,ambient_temp_f", *rows), "--load-kw", 1).rows
    assert found[["kw_low", "kw", "kw_high"]].values.tolist() == [[0, 1, 1], [0, 0, 1], [1, 1, 1]]


def test_late_weather_computes_just_its_days_and_a_gap_is_told_until_then(project):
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
    assert [one["first_day"] for one in project.findings("weather_gap")] == ["2021-08-11"]
    observe(11, "NEAR", 75)
    assert "Computed 1 day" in project.backfill().err
    assert (set(project.intervals().kw), project.findings("weather_gap")) == ({0.881, 0.789, 1}, [])
    (basis,) = project.report["assumptions"]["by_manufacturer"]
    assert (basis["share_by_method"], basis["next_step"]) == ({"runtime": 1}, "calibrate")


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
def test_real_weather_files(name, first, degrees):
    settings = {"name": "x", "timezone": ZONE, "sources": ({"name": "a", "connector": "runtime"},)}
    weather = read_weather(Program.model_validate(settings | {"weather": str(SAMPLES / "weather" / name)}), pytest.fail)
    ((times, values),) = weather.outdoor_f.values()
    assert pd.Timestamp(times[0], unit="ms") == pd.Timestamp(first)
    assert (values[0], values.min(), values.max()) == pytest.approx(degrees)


@needs_samples
def test_a_typical_year_is_told(project):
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
