import numpy as np
import pytest

from quarterhour.expectations.rules.clock.cooling_at_night import find_peak_hour, lag_behind_peers
from quarterhour.expectations.rules.clock.early_shed import count_early_stops
from quarterhour.expectations.rules.clock.ignored_clock_change import has_ignored_change
from quarterhour.expectations.rules.clock.lags import LAGS, best_lag, exact_lag, shift_in_words
from quarterhour.expectations.rules.clock.mended_clock import is_today_right
from quarterhour.expectations.rules.clock.shape_fit import ShapeFit, fit_shapes
from quarterhour.expectations.rules.clock.shifted_shape import find_lag, gap_lag_of, is_right_to_the_hour
from quarterhour.expectations.rules.clock.shifted_thermometers import is_shifted_copy, match_thermometers
from quarterhour.expectations.rules.clock.weather_doubt import Surroundings, could_be_weather

HOURS = np.arange(24)
AFTERNOON = 0.1 + np.exp(-((HOURS - 16) ** 2) / 18)
NEW_YORK = 4  # hours by which UTC is late in summer


def shape_of(hours_late, level=1):
    """Twelve devices with an afternoon peak and some noise: today against six earlier days."""
    days = AFTERNOON * np.random.default_rng(0).uniform(0.9, 1.1, (7, 12, 24))
    return fit_shapes(level * np.roll(days[-1], hours_late, axis=1), days[:-1])


@pytest.mark.parametrize("hours", [-8, -3, 0, 4, 12])
def test_the_best_lag_is_the_one_by_which_a_curve_was_moved(hours):
    found = best_lag(np.roll(AFTERNOON, hours), AFTERNOON)
    assert found.hours == hours
    assert found.fit == pytest.approx(1)


def test_a_flat_or_a_short_curve_has_no_lag():
    assert best_lag(np.ones(24), AFTERNOON) is None
    assert best_lag(np.where(HOURS < 11, AFTERNOON, np.nan), AFTERNOON) is None


@pytest.mark.parametrize(("hours", "lag"), [(0, None), (4, 4), (-6, -6)])
def test_a_lag_is_found_if_undoing_it_makes_the_day_ordinary(hours, lag):
    assert find_lag(shape_of(hours), NEW_YORK, supported_lag=None) == lag


@pytest.mark.parametrize(("fit_when_undone", "lag"), [(0.72, 6), (0.68, None)])
def test_undoing_a_lag_must_restore_most_of_the_usual_fit(fit_when_undone, lag):
    identical_days = np.tile(AFTERNOON, (6, 12, 1))  # so the usual fit is 1
    fits = np.tile(np.where(LAGS == 6, fit_when_undone, 0), (12, 1))
    shape = ShapeFit(fits, identical_days, level=1, earlier_levels=np.ones(6))
    assert find_lag(shape, NEW_YORK, supported_lag=None) == lag


def test_devices_that_keep_no_hours_have_no_lag():
    noise = np.random.default_rng(1).random((7, 12, 24))
    assert find_lag(fit_shapes(noise[-1], noise[:-1]), NEW_YORK, supported_lag=None) is None


@pytest.mark.parametrize(("hours", "follows_sun", "expected"), [(4, True, True), (6, True, False), (6, False, True)])
def test_a_load_that_follows_the_sun_gives_an_exact_lag_only_for_utc(hours, follows_sun, expected):
    assert is_right_to_the_hour(shape_of(hours), hours, NEW_YORK, follows_sun) is expected


@pytest.mark.parametrize(
    ("hours", "level", "surroundings", "expected"),
    [
        (4, 1, Surroundings(), False),
        (4, 0.5, Surroundings(), True),
        (4, 1, Surroundings(curve_fit=0.8), True),
        (4, 1, Surroundings(curve_fit=0.8, peers_stayed=1), False),
        (4, 1, Surroundings(have_own_thermometers_stayed=True), True),
        (4, 1, Surroundings(has_comparable_days=False), True),
        (-4, 1, Surroundings(), True),
        (-4, 1, Surroundings(has_weather_moved=False), False),
    ],
)
def test_cooling_that_has_moved_may_be_the_weather(hours, level, surroundings, expected):
    assert could_be_weather(shape_of(hours, level), hours, surroundings, follows_weather=True) == expected


@pytest.mark.parametrize(("has_hour", "lag"), [(HOURS >= 4, 4), (HOURS < 19, -5), (HOURS >= 2, None)])
def test_a_shift_leaves_a_gap_at_one_end_of_the_day(has_hour, lag):
    assert gap_lag_of(has_hour) == lag


@pytest.mark.parametrize(("hours", "expected"), [(4, True), (2, False), (0, False)])
def test_thermometers_that_are_hours_behind_the_others_are_a_shifted_copy(hours, expected):
    air_f = 70 + 15 * AFTERNOON
    found = match_thermometers(np.roll(air_f, hours) + 1, air_f, air_f)
    assert found.hours == hours
    assert is_shifted_copy(found) == expected


def test_cooling_at_dawn_is_placed_by_its_peak_and_by_its_peers():
    at_dawn = np.roll(AFTERNOON, 12)
    assert find_peak_hour(at_dawn) == 4
    assert find_peak_hour(np.ones(24)) is None
    assert lag_behind_peers(at_dawn, [AFTERNOON, 2 * AFTERNOON]) == 12
    assert lag_behind_peers(at_dawn, [AFTERNOON, at_dawn]) is None


@pytest.mark.parametrize(("second_wave", "peak_hour"), [(0.8, 16), (1, None)])
def test_a_day_with_two_peaks_has_no_peak_hour(second_wave, peak_hour):
    """The fit to one smooth wave is 1 / sqrt(1 + second_wave ** 2), which is 0.78 and 0.71."""
    angle = (HOURS + 0.5 - 16) / 24 * 2 * np.pi
    assert find_peak_hour(3 + np.cos(angle) + second_wave * np.cos(2 * angle)) == peak_hour


def test_the_side_that_fits_a_trusted_shape_is_the_right_one():
    assert is_today_right(AFTERNOON, AFTERNOON, lag=-5) is True
    assert is_today_right(np.roll(AFTERNOON, 5), AFTERNOON, lag=5) is False
    assert is_today_right(np.roll(AFTERNOON, 12), AFTERNOON, lag=5) is None


def test_a_feed_that_ignores_the_spring_change_is_an_hour_early():
    assert has_ignored_change(shape_of(-1), clocks_moved_hours=1)
    assert not has_ignored_change(shape_of(0), clocks_moved_hours=1)


def test_a_shed_is_early_only_if_most_devices_stop_before_the_event():
    assert count_early_stops(20, 2, 1) == 18
    assert count_early_stops(20, 19, 1) == 0


def test_the_words_name_utc_and_a_zone_of_half_hours_keeps_its_half():
    assert shift_in_words(4, NEW_YORK, is_exact=True) == "4 hours late: these times look like UTC"
    assert shift_in_words(-4, NEW_YORK, is_exact=True) == "4 hours early: these look like local times marked as UTC"
    assert exact_lag(-9, utc=-9.5) == -9.5
    assert exact_lag(3, utc=-9.5) == 3
