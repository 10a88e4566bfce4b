from quarterhour.impacts.payments.elrp import elrp_payments
from tests.impacts.payments.rows import performance


def test_the_counts_of_a_devices_events_are_summed():
    lost = {"kw": 0, "is_measured": False, "intervals_held": 4, "intervals_missing": 1}
    assert elrp_payments(performance({}, lost, lost), 2).to_dict("records") == [
        {
            "season": "summer 2021",
            "device_id": "m1",
            "device_type": "meter",
            "events": 3,
            "events_measured": 1,
            "kwh": 300,
            "payment_usd": 600,
            "intervals_held": 8,
            "intervals_missing": 2,
            "note": "",
        }
    ]


def test_a_payment_is_rounded_to_cents():
    assert list(elrp_payments(performance({"kw": 1 / 9}), 1).payment_usd) == [0.33]


def test_the_note_joins_the_last_reason_for_not_paying_and_the_provisional_note():
    rows = [{"unpaid_reason": reason, "provisional_note": "provisional"} for reason in ("first", "last", "")]
    assert list(elrp_payments(performance(*rows), 2).note) == ["last; provisional"]


def test_a_device_of_unknown_type_has_its_row():
    (row,) = elrp_payments(performance({"device_type": None, "provisional_note": "provisional"}), 2).itertuples()
    assert row.events == 1
    assert row.payment_usd == 600
    assert row.note == "provisional"


def test_the_note_keeps_the_whole_of_a_meters_id():
    reason = "paid at its account's meter, 7X"
    assert list(elrp_payments(performance({"unpaid_reason": reason}), 2).note) == [reason]


def test_a_season_with_no_events_gives_an_empty_table():
    assert elrp_payments(performance(), 2).empty
