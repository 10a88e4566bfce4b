from datetime import date, timedelta

import pytest

from tests.helpers import source, table, times
from tests.impacts.site import EVENT_DAY, backfill_loads


def shedding(by_day):
    return lambda _, day, hour: 500 - by_day.get(day, 0) * (16 <= hour < 19)


def paid(project, *options):
    return project.run("impacts", "--payments", *options).rows.set_index("device_id").payment_usd.to_dict()


def test_the_published_season_pays_7000_and_a_missed_event_counts_as_zero(project):
    events = {date(2021, 8, 10): 100, date(2021, 8, 11): 200, EVENT_DAY: 300}

    def kw(device, day, hour):
        return None if (device, day) == ("missed", EVENT_DAY) else shedding(events)(device, day, hour)

    enrollment = table("device_id,manufacturer,enrolled_on", "m1,OEM M,", "missed,OEM M,", "late,OEM M,2021-08-11")
    backfill_loads(project, kw, events, ("m1", "missed", "late"), enrollment=enrollment)
    assert paid(project) == {"m1": 7000, "missed": 300 / 3 * 35, "late": round(500 / 3 * 35, 2)}
    assert paid(project, "--method", "elrp")["m1"] == 600 * 3 * 2


def test_weekend_events_earn_a_bonus_and_rates_are_settings(project):
    events = {EVENT_DAY: 100, date(2021, 8, 15): 300}
    backfill_loads(project, shedding(events), events, extra="[impacts]\nsummer_dollars_per_kw = 40\n")
    assert paid(project) == {"m1": 200 * 40 + 300 * 10}


def test_winter_pays_25(project):
    events = {date(2022, 1, 20): 100}
    assert paid(backfill_loads(project, shedding(events), events, first=date(2022, 1, 1))) == {"m1": 2500}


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
    assert len(rows) == 5


def test_30_minutes_an_hour_less_with_1_5_kw_less_is_a_3_kw_load(project):
    stamps = times(str(EVENT_DAY - timedelta(days=16)), 17 * 24, minutes=60)
    in_event = [f"{EVENT_DAY} 16" <= time < f"{EVENT_DAY} 19" for time in stamps]
    runtime = [("t1", time, 45 - 30 * is_in) for time, is_in in zip(stamps, in_event, strict=True)]
    metered = [(m, time, 4 - 1.5 * is_in) for m in ("m1", "m2") for time, is_in in zip(stamps, in_event, strict=True)]
    project.write("a/1.csv", table("device_id,timestamp,cool_minutes", *runtime))
    project.write("m/1.csv", table("device_id,timestamp,kw", *metered))
    project.program(
        source("a"),
        source("m", "energy", device_type="meter"),
        enrollment=table("device_id,manufacturer,account_id", "t1,OEM A,1", "m1,OEM M,1", "m2,OEM M,2"),
        events=table("start,end", f"{EVENT_DAY} 16:00,{EVENT_DAY} 19:00"),
    ).backfill()
    (row,) = project.run("calibrate").rows.itertuples()
    assert (row.connected_load_kw, row.rating_in_use_kw, row.meters_linked, row.meters, row.hours) == (3, 2.1, 1, 2, 5)
