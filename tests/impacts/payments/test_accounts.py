"""Which device is paid for an account, and which events it answers for."""

import pandas as pd

from quarterhour.impacts.payments.accounts import assign_payees
from quarterhour.impacts.payments.overlaps import group_overlapping, merge_for_each_device
from tests.impacts.payments.rows import dispatch

METER = {"device_type": "meter", "account_id": "A", "dispatch_group": None, "is_control": False}
ENROLLED = {"is_listed": True, "is_enrolled": True}
UNLISTED = {"is_listed": False, "is_enrolled": False}
THERMOSTAT = {"device_type": "thermostat"}


def devices(**by_id):
    return pd.DataFrame([{"device_id": device_id} | METER | ENROLLED | own for device_id, own in by_id.items()])


def test_an_account_is_paid_at_its_first_meter_for_its_meters_less_its_storage():
    paid, parts = assign_payees(devices(b1={"device_type": "battery"}, m1={}, m2={}, t1=THERMOSTAT))
    assert list(paid.payee_id) == ["b1", "m1", "m1", "m1"]
    assert list(paid.unpaid_reason) == ["", "", *["paid at its account's meter, m1"] * 2]
    assert parts[["meter_id", "part_id", "sign"]].values.tolist() == [["m1", "b1", -1], ["m1", "m2", 1]]


def test_devices_with_no_meter_or_no_account_are_paid_by_themselves():
    paid, parts = assign_payees(devices(m1={"account_id": None}, m2={"account_id": None}, t1=THERMOSTAT))
    assert list(paid.payee_id) == ["m1", "m2", "t1"]
    assert list(paid.unpaid_reason) == ["", "", ""]
    assert parts.empty


def test_a_meter_that_is_not_enrolled_on_the_day_is_no_part_of_its_account():
    paid, parts = assign_payees(devices(m1={"is_enrolled": False}, m2={}))
    assert list(paid.payee_id) == ["m1", "m2"]
    assert parts.empty


def test_an_unlisted_device_is_not_paid():
    paid, _ = assign_payees(devices(m1=UNLISTED))
    assert list(paid.unpaid_reason) == ["not enrolled"]


def test_dispatches_are_grouped_while_they_overlap_any_earlier_one():
    long, inside, overlapping, touching, later = (
        dispatch(*hours) for hours in [(10, 15), (11, 12), (14, 16), (16, 18), (17, 19)]
    )
    groups = group_overlapping([long, inside, overlapping, touching, later])
    assert groups == [[long, inside, overlapping], [touching, later]]


def events_by_device(dispatches, table):
    hours = {}
    for merged, own in merge_for_each_device(dispatches, assign_payees(table)[0]):
        for device_id in own.device_id:
            hours.setdefault(device_id, []).append((merged.period.first_slot / 4, merged.period.end_slot / 4))
    return hours


def test_each_device_answers_for_the_union_of_its_own_events():
    table = devices(a={"dispatch_group": "A"}, b={"dispatch_group": "B", "account_id": "B"})
    assert events_by_device([dispatch(16, 18, "A"), dispatch(17, 19)], table) == {"a": [(16, 19)], "b": [(17, 19)]}


def test_events_that_only_another_groups_event_joins_stay_apart():
    dispatches = [dispatch(12, 14, "A"), dispatch(13, 17, "B"), dispatch(16, 18, "A")]
    assert events_by_device(dispatches, devices(a={"dispatch_group": "A"})) == {"a": [(12, 14), (16, 18)]}


def test_a_meter_answers_for_the_events_of_its_thermostat_unless_it_is_a_control():
    thermostat, control = THERMOSTAT | {"dispatch_group": "A"}, {"dispatch_group": "control", "is_control": True}
    assert set(events_by_device([dispatch(group="A")], devices(m1={}, t1=thermostat))) == {"m1", "t1"}
    assert set(events_by_device([dispatch(group="A")], devices(m1=control, t1=thermostat))) == {"t1"}
