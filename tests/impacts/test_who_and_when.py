"""Which devices an event calls, and which days each may use."""

from datetime import date

import pytest

from tests.helpers import table
from tests.impacts.site import EVENT_DAY, backfill_loads, enrolled, on_event_day, shed

YESTERDAY, EVENT = date(2021, 8, 11), "2021-08-12 16:00,2021-08-12 19:00"


def shedding(sheds, usual=10):
    return lambda device, day, hour: usual - sheds[device] * (day == EVENT_DAY and 16 <= hour < 19)


def test_shutdown_days_are_one_customers_and_ten_at_most(project):
    def kw(device, day, hour):
        return 0 if (device, day) == ("m1", YESTERDAY) else shedding({device: 100}, 500)(device, day, hour)

    backfill_loads(
        project, kw, devices=("m1", "m2"), enrollment=enrolled("shutdown_days", "m1,2021-08-11|2021-09-01", "m2,")
    )
    project.run("impacts", "--method", "unadjusted", "--audit", audit := project.folder / "audit.csv")
    assert (shed(project, "unadjusted").shed_kw, audit.read_text().count("2021-08-11")) == (100, 1)
    project.write(
        "enrollment.csv", enrolled("shutdown_days", "m1," + "|".join(f"2021-06-{n:02}" for n in range(1, 12)))
    )
    assert project.run("impacts").refused("11 shutdown_days", "limit is 10")


@pytest.mark.parametrize(
    ("notice", "kw"), [("2021-08-12 13:00", 100), ("2021-08-12 05:10", 100), ("2021-08-11 13:00", 300)]
)
def test_iso_ne_adjusts_before_the_notice(notice, kw, project):
    load = on_event_day(500, h13=700, h14=700, h15=700, h16=400, h17=400, h18=400)
    outcome = backfill_loads(project, load, calls=table("start,end,notified_at", f"{EVENT},{notice}")).run("impacts")
    assert (outcome.rows.shed_kw[0], "inflated" in outcome.err) == (kw, kw == 300)


def test_another_groups_event_day_is_an_ordinary_day_under_elrp(project):
    calls = table("start,end,dispatch_group", "2021-08-11 16:00,2021-08-11 19:00,other", f"{EVENT},own")
    backfill_loads(
        project,
        lambda *at: 600 if at[1] == YESTERDAY else shedding({"m1": 100}, 500)(*at),
        calls=calls,
        enrollment=enrolled("dispatch_group", "m1,own"),
    )
    assert (shed(project, "elrp").shed_kw, shed(project, "unadjusted").shed_kw) == (110, 100)


def test_dynamic_leaves_solar_homes_out(project):
    sheds = {"a": 1, "b": 1, "solar": 4}
    backfill_loads(project, lambda *at: -1 if at[::2] == ("solar", 9) else shedding(sheds)(*at), devices=sheds)
    outcome = project.run("impacts", "--method", "dynamic")
    assert (outcome.rows.shed_kw[0], outcome.rows.aggregate_shed_kw[0], "1 with solar" in outcome.err) == (1, 2, True)


def test_the_aggregate_has_the_manufacturers_that_sent_no_enrollment(project):
    sheds = dict.fromkeys("abcd", 1)
    backfill_loads(
        project, shedding(sheds), devices=sheds, enrollment=table("device_id,manufacturer", "a,OEM X", "b,OEM X")
    )
    assert shed(project, "iso-ne").aggregate_shed_kw == 4


def test_an_event_calls_the_devices_that_it_names_and_opt_outs_stay_in_the_mean(project):
    sheds = {"a": 2, "b": 4, "uncalled": 0}
    calls, opt_outs = (
        table("start,end,device_id", f"{EVENT},a", f"{EVENT},b"),
        table("device_id,start,end", "a,2021-08-12 18:00,2021-08-13 00:00"),
    )
    row = shed(backfill_loads(project, shedding(sheds), devices=sheds, calls=calls, opt_outs=opt_outs), "iso-ne")
    assert (row.devices, row.shed_kw, row.opt_outs, row.shed_without_opt_outs_kw) == (2, 3, 1, 4)
    assert (row.shed_low_kw, row.shed_high_kw, row.significant_90) == (
        pytest.approx(3 - 12.706205),
        pytest.approx(15.706205),
        False,
    )
