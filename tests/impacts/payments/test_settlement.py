"""Payments from the command, with real baselines. The other files here call each rule on a few rows."""

from datetime import date

from tests.helpers import table
from tests.impacts.site import EVENT_DAY, backfill_loads, enrolled, store_loads


def shedding(by_day):
    return lambda _, day, hour: 500 - by_day.get(day, 0) * (16 <= hour < 19)


def paid(project, *options):
    return project.run("impacts", "--payments", *options).rows.set_index("device_id").payment_usd.to_dict()


def test_the_published_season_pays_7000_and_a_missed_event_counts_as_zero(project):
    events = {date(2021, 8, 10): 100, date(2021, 8, 11): 200, EVENT_DAY: 300}

    def kw(device, day, hour):
        return None if (device, day) == ("missed", EVENT_DAY) else shedding(events)(device, day, hour)

    enrollment = table("device_id,manufacturer,enrolled_on", "m1,OEM M,", "missed,OEM M,", "late,OEM M,2021-08-11")
    store_loads(project, kw, events, ("m1", "missed", "late"), enrollment=enrollment)
    assert paid(project) == {"m1": 7000, "missed": 300 / 3 * 35, "late": round(500 / 3 * 35, 2)}
    assert paid(project, "--method", "elrp")["m1"] == 600 * 3 * 2


def test_weekend_events_are_paid_apart_and_rates_are_settings(project):
    events = {EVENT_DAY: 100, date(2021, 8, 15): 300}
    store_loads(project, shedding(events), events, extra="[impacts]\nsummer_dollars_per_kw = 40\n")
    assert paid(project) == {"m1": 100 * 40 + 300 * 10}


def test_winter_pays_25(project):
    events = {date(2022, 1, 20): 100}
    assert paid(store_loads(project, shedding(events), events, first=date(2022, 1, 1))) == {"m1": 2500}


def by_device(sheds, days=(EVENT_DAY,)):
    return lambda device, day, hour: 500 - sheds[device] * (day in days and 16 <= hour < 19)


def test_winter_has_no_weekends_and_ends_with_march(project):
    events = {date(2022, 3, 26): 100, date(2022, 3, 31): 100, date(2022, 4, 5): 0}
    outcome = store_loads(project, shedding(events), events, first=date(2022, 2, 14)).run("impacts", "--payments")
    assert outcome.rows[["season", "events", "payment_usd"]].values.tolist() == [["winter 2021-22", 1, 2500]]
    assert "no weekend events" in outcome.err
    assert "neither" in outcome.err


def test_leaving_forfeits_the_season_but_a_new_row_does_not_and_the_unlisted_get_nothing(project):
    rows = ["left,,2021-10-31", "later,,2021-11-01", "moved,,2021-08-01", "moved,2021-08-01,"]
    sheds = dict.fromkeys(["left", "later", "moved", "unlisted"], 100)
    store_loads(project, by_device(sheds), devices=sheds, enrollment=enrolled("enrolled_on,unenrolled_on", *rows))
    assert paid(project) == {"left": 0, "later": 3500, "moved": 3500, "unlisted": 0}
    assert paid(project, "--method", "elrp") == {"left": 600, "later": 600, "moved": 600, "unlisted": 0}


def test_an_account_is_paid_once_on_the_sum_of_its_meters_less_its_storage(project):
    def kw(device, day, hour):
        discharge = -50 * (16 <= hour < 19 and (device == "daily" or day == EVENT_DAY))
        return by_device(sheds)(device, day, hour) if device in sheds else discharge

    sheds = {"a1": 100, "a2": -100, "b1": 80}
    rows = ["a1,A,,", "a2,A,,", "b1,B,,", "b2,B,battery,", "daily,,battery,daily"]
    enrollment = enrolled("account_id,device_type,offering", *rows)
    store_loads(project, kw, devices=[row.split(",")[0] for row in rows], enrollment=enrollment)
    assert paid(project) == {"a1": 0, "a2": 0, "b1": 30 * 35, "b2": 50 * 100, "daily": 50 * 200}
    assert project.run("impacts", "--payments").rows.note[1] == "paid at its account's meter, a1"


def test_a_daily_battery_has_one_mean_less_its_excused_days(project):
    events = {date(2021, 8, 7): 100, date(2021, 8, 9): 0, date(2021, 8, 11): 200, EVENT_DAY: 300}
    enrollment = enrolled("device_type,offering,excused_days", "m1,battery,daily,2021-08-09")
    store_loads(project, lambda *at: shedding(events)(*at) - 500, events, enrollment=enrollment)
    assert paid(project) == {"m1": 40_000}


def test_overlapping_events_pay_once_and_a_season_that_is_not_over_is_provisional(project):
    dispatches = table(
        "start,end,dispatch_group",
        "2021-08-12 16:00,2021-08-12 19:00,",
        "2021-08-12 17:00,2021-08-12 19:00,G",
        "2021-08-20 16:00,2021-08-20 19:00,",
    )
    store_loads(
        project, shedding({EVENT_DAY: 100}), dispatches=dispatches, enrollment=enrolled("dispatch_group", "m1,G")
    )
    outcome = project.run("impacts", "--payments", "--method", "elrp")
    assert list(outcome.rows.payment_usd) == [600]
    assert "provisional" in outcome.rows.note[0]
    assert "provisional" in outcome.err


def test_held_and_missing_intervals_are_counted(project):
    def kw(device, day, hour):
        return {("held", 16): 9e4, ("silent", 17): None}.get((device, hour), 400) if day == EVENT_DAY else 400

    outcome = backfill_loads(project, kw, devices=("fine", "held", "silent")).run("impacts", "--payments")
    assert outcome.rows[["intervals_held", "intervals_missing"]].values.tolist() == [[0, 0], [4, 0], [0, 4]]
    assert "2 devices earned 0" in outcome.err


def test_a_summer_that_crosses_the_new_year_is_paid_and_rolled_up_once(project):
    events = {date(2021, 12, 21): 100, date(2022, 1, 4): 100}
    months = "[impacts]\nsummer_months = [12, 1, 2]\n"
    store_loads(project, shedding(events), events, first=date(2021, 12, 1), extra=months)
    payments = project.run("impacts", "--payments").rows
    assert payments[["season", "events", "payment_usd"]].values.tolist() == [["summer 2021", 2, 3500]]
    seasons = project.run("impacts", "--rollup", "season").rows
    assert seasons[["season", "events"]].values.tolist() == [["summer 2021", 2]]


def test_a_winter_of_june_and_july_is_paid_once(project):
    events = {date(2021, 6, 29): 100, date(2021, 7, 1): 300}
    months = "[impacts]\nsummer_months = [12, 1, 2]\nwinter_months = [6, 7, 8]\n"
    store_loads(project, shedding(events), events, first=date(2021, 6, 10), extra=months)
    payments = project.run("impacts", "--payments").rows
    assert payments[["season", "events", "payment_usd"]].values.tolist() == [["winter 2021", 2, 200 * 25]]
