from datetime import date, timedelta

import pytest

from tests.helpers import source, table, times
from tests.impacts.site import EVENT_DAY, backfill_loads, hourly_table

STAMPS = times(str(EVENT_DAY - timedelta(days=16)), 17 * 24, minutes=60)


def calibrated(project, enrollment, thermostats, falls, offline=""):
    """Each thermostat gives up 30 minutes an hour. `falls` are the other devices' kW."""
    hours = [(time, f"{EVENT_DAY} 16" <= time < f"{EVENT_DAY} 19") for time in STAMPS]
    runtime = [(one, time, 45 - 30 * is_in, 88) for one in thermostats for time, is_in in hours if time[:13] != offline]
    metered = [(one, time, 4 - kw * is_in) for one, kw in falls.items() for time, is_in in hours]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes,outdoor_temp_f", *runtime))
    project.write("m/1.csv", table("device_id,timestamp,kw", *metered))
    project.program(
        source("a"),
        source("m", "energy", device_type="meter"),
        enrollment=table("device_id,manufacturer,account_id,customer_class,device_type", *enrollment),
        events=table("start,end", f"{EVENT_DAY} 16:00,{EVENT_DAY} 19:00"),
    ).backfill()
    return project.run("calibrate")


HOME = ["t1,OEM A,1,,", "m1,OEM M,1,,"]


def test_30_minutes_an_hour_less_with_1_5_kw_less_is_a_3_kw_load(project):
    outcome = calibrated(project, [*HOME, "m2,OEM M,2,,"], ["t1"], {"m1": 1.5, "m2": 1.5})
    (row,) = outcome.rows.itertuples()
    assert (row.connected_load_kw, row.rating_in_use_kw, row.meters_linked, row.meters, row.hours) == (3, 2.1, 1, 2, 5)
    assert "3.00 kW at 88 F" in outcome.err


def test_homes_and_shops_are_fitted_apart(project):
    rows = calibrated(
        project, [*HOME, "t2,OEM A,2,small_business,", "m2,OEM M,2,,"], ["t1", "t2"], {"m1": 1, "m2": 3}
    ).rows
    assert rows[["customer_class", "connected_load_kw"]].values.tolist() == [["residential", 2], ["small_business", 6]]


def test_runtime_need_not_be_linked(project):
    outcome = calibrated(project, HOME, ["anonymous"], {"m1": 1.5})
    assert (list(outcome.rows.connected_load_kw), "unlinked" in outcome.err) == ([3], True)


def test_a_missing_hour_costs_that_hour_and_a_water_heater_is_not_cooling(project):
    rows = calibrated(project, [*HOME, "w1,OEM M,1,,hpwh"], ["t1"], {"m1": 2, "w1": 0.5}, f"{EVENT_DAY} 19").rows
    assert rows[["connected_load_kw", "hours"]].values.tolist() == [[3, 4]]


def test_placebos_are_each_years_hottest_days(project):
    first, last = date(2020, 12, 1), date(2021, 1, 29)
    weather = hourly_table("outdoor_temp_f", lambda day, _: 70 - abs(day.day - 21), first, last)
    outcome = backfill_loads(project, lambda *_: 100, events=[last], first=first, weather=weather).run("accuracy")
    assert (outcome.err.count("2020-12"), outcome.err.count("2021-01"), "lacks temp" in outcome.err) == (5, 5, False)


def test_accuracy_on_the_five_highest_days(project):
    """Load rises by 1 kW each weekday, so a plain ten-day mean is 5.5 kW short, and an additive adjustment exact."""
    first = date(2021, 7, 12)
    outcome = backfill_loads(
        project, lambda _, day, hour: 100 + (day - first).days // 7 * 5 + day.weekday(), first=first
    ).run("accuracy")
    assert "2021-08-05, 2021-08-06, 2021-08-09, 2021-08-10, 2021-08-11" in outcome.err
    rows = outcome.rows.set_index("method")[["bias_percent", "cvrmse_percent"]]
    assert list(rows.loc["unadjusted"]) == pytest.approx([-550 / 120, 550 / 120])
    assert list(rows.loc["iso-ne"]) == [0, 0]
    assert (len(rows), "lacks temperatures" in outcome.err) == (5, True)
