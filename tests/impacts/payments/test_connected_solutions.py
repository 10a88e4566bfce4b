from datetime import date

import pyarrow as pa
import pytest

from quarterhour.impacts.payments.connected_solutions import connected_solutions_payments, find_leavers, paid_dispatches
from quarterhour.schemas.enrollment import ENROLLMENT
from quarterhour.schemas.program.impacts import Impacts
from tests.impacts.payments.rows import SATURDAY, WEDNESDAY, WINTER, dispatch, performance

DAILY_BATTERY = {"device_type": "battery", "offering": "daily"}


def payment(*rows, excused=None, leavers=()):
    (row,) = connected_solutions_payments(performance(*rows), Impacts(), excused or {}, leavers).itertuples()
    return row


def test_weekdays_and_weekends_each_have_a_mean_and_a_rate():
    row = payment({"kw": 100, "day": WEDNESDAY}, {"kw": 200}, {"kw": 300, "day": SATURDAY})
    assert row.mean_kw == 150
    assert row.weekend_mean_kw == 300
    assert row.payment_usd == 150 * 35 + 300 * 10


@pytest.mark.parametrize(
    ("device", "dollars_per_kw"),
    [
        ({}, 35),
        (WINTER, 25),
        ({"offering": "daily"}, 35),
        ({"device_type": "battery"}, 100),
        ({"device_type": "battery", **WINTER}, 50),
        (DAILY_BATTERY, 200),
        ({"device_type": "thermal_storage"}, 75),
        ({"device_type": "thermal_storage", "offering": "daily"}, 100),
    ],
)
def test_the_rate_depends_on_the_season_the_type_and_the_offering(device, dollars_per_kw):
    assert payment(device).payment_usd == 100 * dollars_per_kw


def test_a_season_of_weekend_events_only_has_a_weekday_mean_of_zero():
    row = payment({"day": SATURDAY})
    assert row.mean_kw == 0
    assert row.payment_usd == 100 * 10


def test_an_unpaid_event_counts_as_zero_in_the_mean():
    assert payment({}, {"day": WEDNESDAY, "unpaid_reason": "not enrolled"}).payment_usd == 50 * 35


def test_a_device_of_unknown_type_is_paid_at_the_usual_rate():
    assert payment({"device_type": None}).payment_usd == 3500


def test_a_leaver_gets_no_weekend_bonus_either():
    row = payment({}, {"day": SATURDAY}, leavers=[("summer 2021", "m1")])
    assert row.payment_usd == 0
    assert row.weekend_mean_kw == 100
    assert row.note == "forfeited: it left during the season"


def test_an_unlisted_device_gets_no_weekend_bonus():
    assert payment({"day": SATURDAY, "unpaid_reason": "not enrolled"}).payment_usd == 0


def test_leaving_forfeits_only_that_season_of_that_device():
    assert payment({}, leavers=[("summer 2020", "m1"), ("summer 2021", "m2")]).payment_usd == 3500


def test_daily_dispatch_has_one_mean_with_weekends_in_it_and_excused_days_out():
    events = [{"kw": 100}, {"kw": 0, "day": WEDNESDAY}, {"kw": 300, "day": SATURDAY}]
    row = payment(*(DAILY_BATTERY | event for event in events), excused={WEDNESDAY: ["m1"], SATURDAY: ["m2"]})
    assert row.mean_kw == 200
    assert row.payment_usd == 200 * 200


@pytest.mark.parametrize(
    "device", [{"device_type": "battery"}, {"device_type": "thermal_storage", "offering": "daily"}]
)
def test_only_a_daily_battery_can_be_excused(device):
    assert payment(device, device | {"kw": 0, "day": WEDNESDAY}, excused={WEDNESDAY: ["m1"]}).mean_kw == 50


def test_daily_dispatch_earns_nothing_in_winter():
    row = payment(DAILY_BATTERY | WINTER)
    assert row.payment_usd == 0
    assert row.note == "daily dispatch is for summer only"


def test_events_out_of_season_and_on_winter_weekends_are_left_out_with_a_warning():
    april, winter_saturday, warnings = date(2022, 4, 5), date(2022, 1, 22), []
    dispatches = [dispatch(day=day) for day in (SATURDAY, WINTER["day"], winter_saturday, april)]
    assert paid_dispatches(dispatches, Impacts(), warnings.append) == dispatches[:2]
    assert warnings == [
        "2022-01-22: left out, as winter has no weekend events",
        "2022-04-05: left out, as it is in neither summer_months nor winter_months",
    ]


def leavers(*rows, **settings):
    """Each row has an id, the first day in the program and the first day out of it."""
    names = ("device_id", "enrolled_on", "unenrolled_on")
    enrollment = pa.Table.from_pylist([dict(zip(names, row, strict=True)) for row in rows], ENROLLMENT)
    return find_leavers(enrollment, Impacts(**settings))


@pytest.mark.parametrize(
    ("first_day_out", "seasons"),
    [
        (None, []),
        (date(2021, 5, 1), []),
        (date(2021, 5, 2), ["summer 2021"]),
        (date(2021, 10, 31), ["summer 2021"]),
        (date(2021, 11, 1), []),
        (date(2022, 3, 31), ["winter 2021-22"]),
        (date(2022, 4, 1), []),
    ],
)
def test_a_device_leaves_during_a_season_if_it_has_some_of_its_days_and_not_all(first_day_out, seasons):
    assert leavers(("m1", None, first_day_out)) == [(season, "m1") for season in seasons]


def test_a_device_whose_next_row_begins_that_day_has_not_left():
    rows = [("moved", None, WEDNESDAY), ("moved", WEDNESDAY, None), ("left", None, WEDNESDAY)]
    assert leavers(*rows) == [("summer 2021", "left")]


def test_leaving_on_new_years_day_forfeits_a_summer_that_crosses_it():
    assert leavers(("m1", None, date(2022, 1, 1)), summer_months=[12, 1, 2]) == [("summer 2021", "m1")]
