"""Which devices an event dispatches, and which baseline days each device may use."""

from datetime import date

import pytest

from tests.helpers import table
from tests.impacts.site import EVENT_DAY, audit, enrolled, on_event_day, shed, store_loads

YESTERDAY, EVENT = date(2021, 8, 11), "2021-08-12 16:00,2021-08-12 19:00"


def shedding(sheds, usual=10):
    return lambda device, day, hour: usual - sheds[device] * (day == EVENT_DAY and 16 <= hour < 19)


def test_shutdown_days_are_one_customers_and_ten_at_most(project):
    def kw(device, day, hour):
        return 0 if (device, day) == ("m1", YESTERDAY) else shedding({device: 100}, 500)(device, day, hour)

    store_loads(
        project, kw, devices=("m1", "m2"), enrollment=enrolled("shutdown_days", "m1,2021-08-11|2021-09-01", "m2,")
    )
    assert shed(project, "unadjusted").shed_kw == 100
    assert ["2021-08-11" in days for days in audit(project, "unadjusted").baseline_days] == [False, True]
    project.write(
        "enrollment.csv", enrolled("shutdown_days", "m1," + "|".join(f"2021-06-{n:02}" for n in range(1, 12)))
    )
    assert project.run("impacts").refused("11 shutdown_days", "limit is 10")


@pytest.mark.parametrize(
    ("notice", "kw"), [("2021-08-12 13:00", 100), ("2021-08-12 05:10", 100), ("2021-08-11 13:00", 300)]
)
def test_iso_ne_adjusts_before_the_notice(notice, kw, project):
    load = on_event_day(500, h13=700, h14=700, h15=700, h16=400, h17=400, h18=400)
    outcome = store_loads(project, load, dispatches=table("start,end,notified_at", f"{EVENT},{notice}")).run("impacts")
    assert outcome.rows.shed_kw[0] == kw
    assert ("inflated" in outcome.err) == (kw == 300)


def test_another_groups_event_day_is_an_ordinary_day_under_elrp(project):
    dispatches = table("start,end,dispatch_group", "2021-08-11 16:00,2021-08-11 19:00,other", f"{EVENT},own")
    store_loads(
        project,
        lambda *at: 600 if at[1] == YESTERDAY else shedding({"m1": 100}, 500)(*at),
        dispatches=dispatches,
        enrollment=enrolled("dispatch_group", "m1,own"),
    )
    assert shed(project, "elrp").shed_kw == 110
    assert shed(project, "unadjusted").shed_kw == 100


def test_dynamic_leaves_solar_homes_out(project):
    sheds = {"a": 1, "b": 1, "solar": 4}
    store_loads(project, lambda *at: -1 if at[::2] == ("solar", 9) else shedding(sheds)(*at), devices=sheds)
    outcome = project.run("impacts", "--method", "dynamic")
    assert outcome.rows.shed_kw[0] == 1
    assert outcome.rows.aggregate_shed_kw[0] == 2
    assert "1 with solar" in outcome.err


def test_the_aggregate_has_the_manufacturers_that_sent_no_enrollment(project):
    sheds = dict.fromkeys("abcd", 1)
    store_loads(
        project, shedding(sheds), devices=sheds, enrollment=table("device_id,manufacturer", "a,OEM X", "b,OEM X")
    )
    assert shed(project, "iso-ne").aggregate_shed_kw == 4


def test_an_event_dispatches_the_devices_that_it_names_and_opt_outs_stay_in_the_mean(project):
    sheds = {"a": 2, "b": 4, "unnamed": 0}
    dispatches = table("start,end,device_id", f"{EVENT},a", f"{EVENT},b")
    opt_outs = table("device_id,start,end", "a,2021-08-12 18:00,2021-08-13 00:00")
    store_loads(project, shedding(sheds), devices=sheds, dispatches=dispatches, opt_outs=opt_outs)
    row = shed(project, "iso-ne")
    assert row.devices == 2
    assert row.shed_kw == 3
    assert row.opt_outs == 1
    assert row.shed_without_opt_outs_kw == 4
    assert row.shed_low_kw == pytest.approx(3 - 12.706205)
    assert row.shed_high_kw == pytest.approx(3 + 12.706205)
    assert row.significant_90 is False


def test_an_opt_out_counts_only_if_it_overlaps_the_event(project):
    times = {
        "ended_before": ("08:00", "16:00"),
        "into_the_start": ("08:00", "16:01"),
        "from_the_end": ("18:59", "23:00"),
        "began_after": ("19:00", "23:00"),
    }
    rows = [f"{device},{EVENT_DAY} {start},{EVENT_DAY} {end}" for device, (start, end) in times.items()]
    store_loads(project, lambda *_: 1, devices=times, opt_outs=table("device_id,start,end", *rows))
    opt_outs = project.run("impacts", "--by", "device").rows.set_index("device_id").opt_outs.to_dict()
    assert opt_outs == {"ended_before": 0, "into_the_start": 1, "from_the_end": 1, "began_after": 0}
