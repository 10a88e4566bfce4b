import math

import numpy as np
import pytest

from quarterhour.expectations.history.peer_estimates import estimate_from_peer
from quarterhour.expectations.rules.mended_feed import Side
from quarterhour.expectations.rules.units.always_running import is_explained
from quarterhour.expectations.rules.units.device_unit import find_wrong_devices
from quarterhour.expectations.rules.units.energy_unit import log_ratios, measure_scale_jump
from quarterhour.expectations.rules.units.factors import factor_in_words, identify_factor
from quarterhour.expectations.rules.units.impossible_size import is_impossible
from quarterhour.expectations.rules.units.mended_unit import PeakRange, choose_side
from quarterhour.expectations.rules.units.moved_ceiling import find_ceilings, measure_moved_ceiling
from quarterhour.expectations.rules.units.peers_agree import agreed_factor, is_even
from quarterhour.expectations.rules.units.runtime_unit import find_ceiling, measure_fall
from quarterhour.expectations.rules.units.surprising_level import compare_with_own_days

NAN = np.nan
HOMES_KW = np.random.default_rng(0).uniform(0.2, 2, (10, 24))
WORKING_DAYS = np.ones(5, bool)
HOME_PEAKS = PeakRange(0.1, 50, "physics")


@pytest.mark.parametrize(
    ("estimate", "uncertainty", "factor"),
    [(4.2, 0.05, 4), (4.4, 0.2, None), (0.066, 0.03, 1 / 15), (900, 0.4, 1000), (10, 0.03, None), (2, 0.03, None)],
)
def test_a_factor_is_named_only_if_one_known_mistake_stands_out(estimate, uncertainty, factor):
    assert identify_factor(estimate, uncertainty) == factor


def test_a_factor_of_two_is_a_known_mistake_in_half_hour_rows():
    assert identify_factor(2, 0.03, has_half_hour_rows=True) == 2


def test_the_words_give_the_size_and_the_mistake():
    assert factor_in_words(940, 1000, is_runtime=False) == "1,000 times too high: this looks like Wh sent as kWh"
    assert factor_in_words(0.161, None, is_runtime=True).startswith("About 6.2 times too low")


@pytest.mark.parametrize(
    ("peaks", "ceiling"),
    [([1 / 15] * 3 + [0.01], 1 / 15), ([1 / 15] * 2 + [0.01], None), ([1 / 15] * 3 + [0.1], None), ([0.25] * 3, 0.25)],
)
def test_three_devices_at_a_known_ceiling_with_none_above_prove_it(peaks, ceiling):
    assert find_ceiling(np.array(peaks)) == ceiling


def test_peaks_are_compared_only_with_days_that_were_no_busier():
    earlier_peaks, earlier_hours = np.full((3, 6), 0.8), np.full((3, 6), 5)
    assert measure_fall(np.full(6, 0.1), np.full(6, 5), earlier_peaks, earlier_hours) == pytest.approx(1 / 8)
    assert measure_fall(np.full(6, 0.1), np.full(6, 2), earlier_peaks, earlier_hours) is None
    assert measure_fall(np.full(6, 0.4), np.full(6, 5), earlier_peaks, earlier_hours) is None


@pytest.mark.parametrize(
    ("outdoor_f", "other_levels", "expected"),
    [([82, 99], [], True), ([65, 99], [0.3], False), ([5, 20], [], True), ([NAN], [0.8], True)],
)
def test_only_extreme_weather_or_busy_peers_explain_running_always(outdoor_f, other_levels, expected):
    assert is_explained(np.array(outdoor_f, float), np.array(other_levels)) is expected


def jump(today, usual=HOMES_KW):
    found = measure_scale_jump(log_ratios(today, np.array([usual] * 5)), WORKING_DAYS)
    return found and found.factor


@pytest.mark.parametrize("factor", [4, 1 / 4, 60, 1000])
def test_a_wrong_unit_moves_every_reading_alike_in_solar_homes_too(factor):
    assert jump(factor * HOMES_KW) == pytest.approx(factor)
    assert jump(factor * (HOMES_KW - 1), usual=HOMES_KW - 1) == pytest.approx(factor)


def test_a_heat_wave_a_doubling_and_a_jump_in_half_of_the_devices_are_no_wrong_unit():
    assert jump(HOMES_KW + 12 * (np.arange(24) >= 10)) is None
    assert jump(1.9 * HOMES_KW) is None
    assert jump(HOMES_KW * np.where(np.arange(10) < 6, 1000, 1)[:, None]) is None


def test_one_device_is_wrong_only_if_it_dwarfs_both_its_past_and_its_fleet():
    median_kw, earlier_peak_kw = np.array([900, 900, 3, 900]), np.array([2, 100, 0.01, 0])
    assert find_wrong_devices(median_kw, earlier_peak_kw, fleet_peak_kw=2).tolist() == [True, False, False, False]


@pytest.mark.parametrize(("own", "peers", "expected"), [(2000, 2, True), (45, 2, False), (2000, 3000, False)])
def test_a_size_is_impossible_only_beside_peers_of_a_possible_size(own, peers, expected):
    assert is_impossible(own, peers, HOME_PEAKS) is expected


def test_the_side_of_a_jump_that_is_possible_is_the_right_one():
    assert choose_side(2, 1 / 1000, [HOME_PEAKS]) == (Side.TODAY, "physics")
    assert choose_side(2000, 1000, [HOME_PEAKS]) == (Side.EARLIER_DAYS, "physics")
    assert choose_side(8, 4, [HOME_PEAKS]) is None
    assert choose_side(8, 4, [HOME_PEAKS, PeakRange(5, 12, "peers")]) == (Side.TODAY, "peers")


def test_a_ceiling_is_a_peak_that_was_reached_on_three_days():
    earlier_peaks = np.array([[0.5, 0.5], [0.5, 0.4], [0.5, 0.3], [0.2, 0.5]])
    np.testing.assert_array_equal(find_ceilings(earlier_peaks), [0.5, NAN])


@pytest.mark.parametrize(
    ("peaks", "factor"), [([0.5, 1, 2, 0.1], 0.5), ([0.5, 1, 2, 0.9], None), ([1, 2, 4, 0.1], None)]
)
def test_a_ceiling_has_moved_if_three_devices_share_the_new_one(peaks, factor):
    assert measure_moved_ceiling(np.array(peaks), ceilings=np.array([1, 2, 4, 1])) == factor


def estimate(own_today, peer_today):
    levels = np.array([0.8, 0.9, 1, 1.1, 1.2])
    return estimate_from_peer(levels, own_today, levels, peer_today, WORKING_DAYS)


def test_two_peers_must_agree_that_this_fleet_alone_is_off():
    assert agreed_factor([estimate(2, 1), estimate(2, 1)]) == pytest.approx(2)
    assert agreed_factor([estimate(2, 1)]) is None
    assert agreed_factor([estimate(2, 1), estimate(2, 1), estimate(2, 2)]) is None
    assert agreed_factor([estimate(2, 2), estimate(2, 2)]) is None


def test_a_factor_is_even_and_a_holiday_is_not():
    offices = np.where((np.arange(24) >= 8) & (np.arange(24) < 18), 20.0, 4) * np.ones((10, 1))
    assert is_even(0.5 * offices, offices, 0.5)
    assert not is_even(np.full((10, 24), 2.0), offices, 0.4)


def test_a_level_is_surprising_only_beyond_every_earlier_day():
    levels, unknown_weather = np.array([0.9, 1, 1.1, 1, 1]), np.full(5, NAN)
    error = compare_with_own_days(levels, 2, WORKING_DAYS, unknown_weather)
    assert error.log_ratio == pytest.approx(math.log(2))
    assert error.is_surprising
    assert compare_with_own_days(levels, 1.4, WORKING_DAYS, unknown_weather) is None
