import pytest

from quarterhour.impacts.payments.elrp import credited_kw, elrp_payments
from tests.impacts.payments.rows import WEDNESDAY, WINTER, estimate_of, performance


def test_an_hour_of_higher_load_is_not_deducted():
    assert list(credited_kw(estimate_of([-300] * 4 + [90] * 8))) == [60]


def test_quarters_offset_each_other_within_an_hour_and_a_short_last_hour_counts_by_its_length():
    assert list(credited_kw(estimate_of([-40, 40, 40, 40, 80, 80]))) == pytest.approx([(20 * 1 + 80 * 0.5) / 1.5])


def test_each_season_is_paid_for_the_sum_of_its_kwh():
    rows = elrp_payments(performance({"kw": 100}, {"kw": 50, "hours": 2, "day": WEDNESDAY}, WINTER), 1.5)
    assert list(rows.season) == ["summer 2021", "winter 2021-22"]
    assert list(rows.kwh) == [400, 300]
    assert list(rows.payment_usd) == [600, 450]


def test_the_kwh_of_an_unpaid_device_are_shown_and_earn_nothing():
    (row,) = elrp_payments(performance({"unpaid_reason": "not enrolled"}), 2).itertuples()
    assert row.kwh == 300
    assert row.payment_usd == 0
    assert row.note == "not enrolled"
