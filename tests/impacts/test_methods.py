from datetime import date
from math import sqrt

import pytest

from quarterhour.impacts.baselines.matching import candidate_days
from quarterhour.schemas.clock import days_between
from quarterhour.schemas.program.impacts import Baseline
from tests.helpers import table
from tests.impacts.site import EVENT_DAY, audit, backfill_loads, on_event_day, shed, store_loads


def test_a_warm_afternoon_by_each_method(project):
    """ConnectedSolutions publishes this one: a baseline of 500, 600 before the event and 400 in it give 200 kW."""
    backfill_loads(project, on_event_day(500, h14=600, h16=400, h17=400, h18=400))
    row = shed(project, "connected-solutions")
    assert row.baseline_kw == 600
    assert row.actual_kw == 400
    assert row.shed_kw == 200
    assert row.shed_percent == pytest.approx(100 / 3)
    assert row.event_start == "2021-08-12T16:00:00-04:00"
    assert row.event_end == "2021-08-12T19:00:00-04:00"
    assert shed(project, "iso-ne").shed_kw == 200
    assert shed(project, "unadjusted").shed_kw == 100
    assert shed(project, "elrp").shed_kw == pytest.approx((500 + 500 + 600) / 3 - 400)


def test_a_cool_afternoon_lowers_only_the_iso_ne_baseline(project):
    store_loads(project, on_event_day(500, h14=450, h16=600, h17=400, h18=400))
    assert shed(project, "connected-solutions").shed_kw == pytest.approx(66.666667)  # published: -100, 100, 100 give 67
    assert shed(project, "elrp").shed_kw == pytest.approx(33.333333)
    assert shed(project, "iso-ne").shed_kw == pytest.approx(450 - 1400 / 3)


def test_adjustments_and_performance_have_ceilings(project):
    store_loads(project, on_event_day(100, h12=900, h13=900, h14=900, h16=0, h17=0, h18=0))
    assert shed(project, "elrp").baseline_kw == 140
    assert shed(project, "connected-solutions").shed_kw == 100
    assert shed(project, "iso-ne").shed_kw == 900


@pytest.mark.parametrize(("at_noon", "baseline"), [(1, 0), (-1, -4)])
def test_the_iso_ne_baseline_goes_below_zero_only_for_a_site_that_exports(at_noon, baseline, project):
    store_loads(project, lambda _, day, hour: {12: at_noon, 14: 0 if day == EVENT_DAY else 5}.get(hour, 1))
    assert shed(project, "iso-ne").baseline_kw == baseline


def test_iso_ne_can_adjust_on_the_quarter_hour_that_ends_an_hour_before(project):
    setting = '[impacts]\niso_ne_adjustment = "quarter-hour"\n'
    store_loads(project, on_event_day(10, h14=(10, 10, 10, 18)), extra=setting)
    assert shed(project, "iso-ne").baseline_kw == 18


def test_the_dynamic_gap_goes_on_at_a_half_and_a_quarter_of_its_slope(project):
    def kw(device, day, hour):
        usual = {"m1": 10, "m2": 14}[device]
        return usual + {12: 1, 13: 5, 14: 50, 15: 50, 16: -3, 17: -3, 18: -3}.get(hour, 0) * (day == EVENT_DAY)

    row = shed(store_loads(project, kw, devices=("m1", "m2")), "dynamic")
    assert row.baseline_kw == 12 + 5 + 4 / 2 + 4 / 4
    assert row.shed_kw == 11
    assert row.shed_se_kw == pytest.approx(sqrt((8 + 8) / 2))


def baseline_days(project, method):
    return [day[5:] for day in audit(project, method).baseline_days.iloc[-1].split("|")]


def test_which_days_make_a_baseline(project):
    """July 4, 2021 was a Sunday, observed on the 5th. The 7th has an event, the 8th a shutdown, the 9th a gap."""
    custom = "[impacts]\nshutdown_days = [2021-07-08]\n[impacts.methods.top]\ndays = 4\nhighest = 2\n"
    store_loads(
        project,
        lambda _, day, hour: None if (day, hour) == (date(2021, 7, 9), 3) else day.day + hour / 100,
        events=(date(2021, 7, 7), date(2021, 7, 13)),
        first=date(2021, 6, 21),
        extra=custom,
    )
    weekdays = ["07-12", "07-06", "07-02", "07-01", "06-30", "06-29", "06-28", "06-25", "06-24", "06-23"]
    assert baseline_days(project, "iso-ne") == weekdays
    assert baseline_days(project, "elrp")[:6] == ["07-12", "07-11", "07-10", "07-06", "07-05", "07-04"]
    assert baseline_days(project, "top") == ["07-12", "07-06"]
    assert project.run("impacts", "--method", "iso_ne").refused("Did you mean 'iso-ne'?")


def test_no_baseline_day_lies_further_back_than_the_lookback():
    days = candidate_days(days_between(date(2021, 8, 1), date(2021, 8, 20)), EVENT_DAY, Baseline(lookback_days=7))
    assert [day.day for day in days] == [11, 10, 9, 6, 5]


def test_a_weekend_event_has_five_weekend_days(project):
    store_loads(project, lambda *_: 1, events=(date(2021, 8, 15),))
    assert baseline_days(project, "connected-solutions") == ["08-14", "08-08", "08-07", "08-01", "07-31"]


def test_only_dispatched_devices_count_and_the_aggregate_takes_in_silent_ones(project):
    def kw(device, day, hour):
        is_event = day == EVENT_DAY and 16 <= hour < 19
        return None if device == "new" and day.month == 7 else 10 - is_event * {"m1": 2, "m2": 4}.get(device, 9)

    enrollment = table(
        "device_id,manufacturer,device_type,dispatch_group,unenrolled_on",
        *(f"{device},OEM M,meter,East," for device in ("m1", "m2", "new", "silent")),
        *("west,OEM M,meter,West,", "left,OEM M,meter,East,2021-08-01"),
    )
    store_loads(project, kw, devices=("m1", "m2", "new", "west", "left"), enrollment=enrollment)
    project.write("events.csv", table("start,end,dispatch_group", f"{EVENT_DAY} 16:00,{EVENT_DAY} 19:00,East"))
    row = shed(project, "iso-ne")
    assert row.devices == 2
    assert row.shed_kw == 3
    assert row.shed_se_kw == 1
    assert row.aggregate_shed_kw == 12
    assert "left out 2 of 4 dispatched devices" in project.run("impacts").err
    assert list(project.run("impacts", "--by", "device").rows.shed_kw) == [2, 4]


def test_meters_and_devices_have_rows_and_plots_of_their_own(demo, tmp_path):
    rows = demo.run("impacts", "--html", tmp_path / "plots.html").rows
    assert list(rows.columns[:10]) == [
        *("event_start", "event_end", "device_type", "devices", "baseline_kw", "actual_kw"),
        *("shed_kw", "shed_se_kw", "shed_percent", "aggregate_shed_kw"),
    ]
    assert rows.device_type.value_counts().to_dict() == dict.fromkeys(
        ["thermostat", "meter", "hpwh", "window_ac", "battery"], 4
    )
    assert (tmp_path / "plots.html").read_text().count('role="img"') == len(rows)


def test_too_little_data_says_what_is_lacking(project):
    store_loads(project, lambda *_: 1, first=date(2021, 8, 9))
    assert project.run("impacts").refused("it takes 10", "the most is 3")
    assert project.run("accuracy").refused("needs 11 full, ordinary weekdays", "has 3")
    assert project.run("calibrate").refused("no thermostat data")
    project.write("events.csv", "start,end\n")
    assert project.run("impacts").refused("no events")
