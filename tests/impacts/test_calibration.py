from datetime import timedelta
from math import sqrt

import numpy as np
import pytest

from quarterhour.impacts.calibration import fit_through_origin
from quarterhour.schemas.clock import days_between
from tests.helpers import source, table
from tests.impacts.site import EVENT_DAY, write_days

DAYS = days_between(EVENT_DAY - timedelta(days=16), EVENT_DAY)
HOME = ["t1,OEM A,1,,", "m1,OEM M,1,,"]
T_975 = {1: 12.706205, 2: 4.302653, 3: 3.182446}  # Student's t for a 95% interval, by degrees of freedom


def is_event(day, hour):
    return day == EVENT_DAY and 16 <= hour < 19


def write_program(project, enrollment):
    return project.program(
        source("a"),
        source("m", "energy", device_type="meter"),
        enrollment=table("device_id,manufacturer,account_id,customer_class,device_type", *enrollment),
        events=table("start,end", f"{EVENT_DAY} 16:00,{EVENT_DAY} 19:00"),
    )


def calibrated(project, enrollment, thermostats, shed_kw, offline_hour=None):
    """Each thermostat gives up 30 minutes an hour. `shed_kw` has the other devices."""

    def minutes_a_quarter(_, day, hour):
        return None if (day, hour) == (EVENT_DAY, offline_hour) else (45 - 30 * is_event(day, hour)) / 4

    write_program(project, enrollment)
    thermostat = {"manufacturer": "OEM A", "device_type": "thermostat", "rated_kw": 2.1}
    write_days(project, DAYS, thermostats, minutes_a_quarter, "runtime_minutes", **thermostat)
    write_days(project, DAYS, shed_kw, lambda device, day, hour: 4 - shed_kw[device] * is_event(day, hour))
    return project.run("calibrate")


def test_30_minutes_an_hour_less_with_1_5_kw_less_is_a_3_kw_load(project):
    hours = [(f"{day} {hour:02}:00", is_event(day, hour)) for day in DAYS for hour in range(24)]
    runtime = [("t1", time, 45 - 30 * in_event, 88) for time, in_event in hours]
    metered = [(meter, time, 4 - 1.5 * in_event) for meter in ("m1", "m2") for time, in_event in hours]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes,outdoor_temp_f", *runtime))
    project.write("m/1.csv", table("device_id,timestamp,kw", *metered))
    write_program(project, [*HOME, "m2,OEM M,2,,"]).backfill()
    outcome = project.run("calibrate")
    (row,) = outcome.rows.itertuples()
    assert row.connected_load_kw == 3
    assert row.rating_in_use_kw == 2.1
    assert row.meters_linked == 1
    assert row.meters == 2
    assert row.hours == 5
    assert "3.00 kW at 88 F" in outcome.err


def test_homes_and_shops_are_fitted_apart(project):
    enrollment = [*HOME, "t2,OEM A,2,small_business,", "m2,OEM M,2,,"]
    rows = calibrated(project, enrollment, ["t1", "t2"], {"m1": 1, "m2": 3}).rows
    assert rows[["customer_class", "connected_load_kw"]].values.tolist() == [["residential", 2], ["small_business", 6]]


def test_runtime_need_not_be_linked(project):
    outcome = calibrated(project, HOME, ["anonymous"], {"m1": 1.5})
    assert list(outcome.rows.connected_load_kw) == [3]
    assert "unlinked" in outcome.err


def test_a_missing_hour_costs_that_hour_and_a_water_heater_is_not_cooling(project):
    rows = calibrated(project, [*HOME, "w1,OEM M,1,,hpwh"], ["t1"], {"m1": 2, "w1": 0.5}, offline_hour=19).rows
    assert list(rows.connected_load_kw) == [3]
    assert list(rows.hours) == [4]


def fit(x, y, weight=None, event=None):
    return fit_through_origin(
        np.array(x, float), np.array(y, float), np.array(weight or [1] * len(x)), np.array(event or [0] * len(x))
    )


def test_with_every_x_at_one_the_interval_is_the_95_percent_t_interval_of_a_mean():
    slope, margin = fit([1, 1, 1], [2, 3, 4])
    assert slope == 3
    assert margin == pytest.approx(T_975[2] * 1 / sqrt(3))  # the standard deviation is 1


def test_a_point_counts_by_its_weight_and_the_line_has_no_intercept():
    slope, margin = fit([1, 2], [4, 4], weight=[4, 1])
    assert slope == (4 * 1 * 4 + 2 * 4) / (4 * 1 + 4) == 3
    assert margin == pytest.approx(T_975[1] * sqrt((4 * 1**2 + 2**2) / 8))  # the residuals are 1 and -2


def test_hours_that_err_together_count_as_one_event():
    _, margin = fit([1, 1, 1, 1], [2, 2, 4, 4], event=[0, 0, 1, 1])
    assert margin == pytest.approx(T_975[1] * 1)  # the two events' means, 2 and 4, have a standard error of 1


def test_events_that_agree_do_not_narrow_the_interval():
    _, margin = fit([1, 1, 1, 1], [2, 4, 2, 4], event=[0, 0, 1, 1])
    assert margin == pytest.approx(T_975[3] * sqrt(4 / 3) / sqrt(4))


def test_one_point_has_a_slope_and_no_interval():
    slope, margin = fit([0.5], [1.5])
    assert slope == 3
    assert np.isnan(margin)
