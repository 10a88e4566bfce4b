import numpy as np
import pytest

from quarterhour.conversion.shapes.registers import is_good_reading, is_reset_after
from quarterhour.schemas.clock import EARLIEST_TIME, HOUR


def arrays(kwh, hours=None, device=None):
    """Unless told otherwise, the readings are hourly and of one device, so that a rise in kWh is a rate in kW."""
    time = EARLIEST_TIME + np.array(hours or range(len(kwh))) * HOUR
    return np.array(device or [0] * len(kwh)), time.astype(np.int64), np.array(kwh, float)


def dropped(kwh, most_kw=1000, **layout):
    return np.flatnonzero(~is_good_reading(*arrays(kwh, **layout), np.full(len(kwh), most_kw))).tolist()


def resets(kwh, **layout):
    return np.flatnonzero(is_reset_after(*arrays(kwh, **layout))).tolist()


BLIPS = {
    "a steady rise": ([10, 11, 12, 13], []),
    "a zero": ([10, 11, 0, 13, 14], [2]),
    "two zeros": ([10, 11, 0, 0, 14, 15], [2, 3]),
    "a dip that falls further": ([10, 11, 5, 3, 14, 15], [2, 3]),
    "a dip that returns to the same reading": ([10, 11, 0, 11], [2]),
    "a leap": ([10, 11, 900, 13, 14], [2]),
    "a leap of two readings": ([10, 11, 900, 901, 14, 15], [2, 3]),
    "a leap that returns to the same reading": ([10, 11, 900, 11], [2]),
    "a leap and then a zero": ([10, 11, 900, 13, 0, 15], [2, 4]),
    "a zero and then a leap": ([10, 0, 12, 900, 14, 15], [1, 3]),
    "a dip that falls further, and a later zero": ([10, 11, 5, 3, 14, 15, 0, 17], [2, 3, 6]),
    "a leap and then a standstill": ([10, 11, 900, 13, 13], [2]),
    "a leap of a new register": ([0.6, 0.7, 900, 0.8, 0.9], [2]),
    "a new register that counts backwards": ([0.1, 0.9, 0.8, 0.7, 0.05], []),
    "a reset to zero": ([0, 10, 0, 1, 2], []),
    "a reset that climbs back slowly": ([3, 4, 0, 1, 2, 3, 4, 5], []),
    "a fall after a slow rise": ([1, 2, 3, 4, 5, 6, 1.5, 2.5], []),
    "a register that counts backwards": ([10, 20, 15, 14, 9], []),
    "a dip that jumps back by half of its fall": ([20, 10, 15, 20], [1, 2]),
    "a dip that jumps back by less": ([20, 10, 16, 20], []),
    "a leap that jumped by half of its fall": ([10, 15, 20, 10], [1, 2]),
    "a leap that jumped by less": ([10, 14, 20, 10], []),
    "either one, where the leap leaves the gentler rise": ([10, 11, 14, 13, 14.5], [2]),
    "either one, where the dip leaves the gentler rise": ([10, 11, 12, 11.5, 14], [3]),
}


@pytest.mark.parametrize("case", BLIPS)
def test_the_readings_of_a_blip_are_dropped(case):
    kwh, expected = BLIPS[case]
    assert dropped(kwh) == expected


@pytest.mark.parametrize("case", BLIPS)
def test_other_devices_do_not_change_which_readings_are_blips(case):
    kwh, expected = BLIPS[case]
    layout = {"hours": [0, 1, *range(len(kwh)), 0, 1], "device": [0, 0, *[1] * len(kwh), 2, 2]}
    assert dropped([1, 5000, *kwh, 0.5, 6000], **layout) == [position + 2 for position in expected]


@pytest.mark.parametrize(("hours", "expected"), [(24, [1]), (24.001, [])])
def test_a_blip_must_lie_within_a_day_of_its_fall(hours, expected):
    assert dropped([10, 0, 12], hours=[0, 1, 1 + hours]) == expected
    assert dropped([10, 900, 12], hours=[0, 1, hours]) == expected


STALLS = {
    "a catch-up at the usual pace": ([0, 1, 2, 2, 2, 5, 6], [3, 4]),
    "a catch-up at the last reading": ([0, 1, 2, 2, 2, 5], [3, 4]),
    "two stalls": ([0, 1, 1, 3, 4, 4, 6, 7], [2, 5]),
    "a stall of a small load": ([0, 0.125, 0.125, 0.375, 0.5], [2]),
    "2.5 times the pace, at the last reading": ([0, 10, 10, 60], [2]),
    "an idle unit": ([0, 1, 2, 2, 2, 3, 4], []),
    "a unit that was idle from the start": ([2, 2, 2, 5, 6], []),
    "a rise of 1.8 times the pace": ([0, 10, 10, 28, 38], [2]),
    "a rise of less": ([0, 10, 10, 27, 37], []),
    "a rise that goes on as fast": ([0, 1, 1, 3, 5], []),
    "0.4 times the pace when spread": ([0, 10, 10, 10, 10, 10, 30, 40], [2, 3, 4, 5]),
    "slower when spread": ([0, 10, 10, 10, 10, 10, 29, 39], []),
    "2.5 times the pace when spread": ([0, 10, 10, 60, 70], [2]),
    "faster when spread": ([0, 10, 10, 61, 71], []),
    "2.5 times the mean of the paces before and after": ([0, 0.25, 0.25, 2.75, 3.5], [2]),
    "faster than that": ([0, 0.25, 0.25, 2.85, 3.6], []),
    "a rise of 1.3 times an earlier peak": ([0, 20, 30, 30, 56, 66], []),
    "a rise of more": ([0, 20, 30, 30, 57, 67], [3]),
}


@pytest.mark.parametrize("case", STALLS)
def test_the_repeated_readings_of_a_stall_are_dropped(case):
    kwh, expected = STALLS[case]
    assert dropped(kwh) == expected


@pytest.mark.parametrize(("rise", "expected"), [(15, []), (16, [1, 2]), (45, [1, 2]), (46, [])])
def test_a_rise_that_is_possible_only_when_spread_ends_a_stall(rise, expected):
    assert dropped([5, 5, 5, 5 + rise, 5 + 2 * rise], most_kw=15) == expected


@pytest.mark.parametrize(("hours", "expected"), [(24, [1]), (25, [])])
def test_a_stall_lasts_a_day_at_most(hours, expected):
    assert dropped([5, 5, 50], most_kw=15, hours=[0, hours, hours + 1]) == expected


RESETS = {
    "a fall": ([10, 11, 0, 1], [1]),
    "a standstill": ([10, 10, 11], []),
    "a leap": ([10, 11, 112, 113], [1]),
    "a rise of only 100 kW": ([10, 11, 111, 112], []),
    "over 20 times any other rate": ([0, 10, 11, 12, 213, 214], [3]),
    "only 20 times an earlier rate": ([0, 10, 11, 12, 212, 213], []),
    "a rise among idle hours": ([10, 10, 500, 500], []),
    "a leap from zero": ([0, 0, 500, 500], [1]),
}


@pytest.mark.parametrize("case", RESETS)
def test_a_fall_or_a_lasting_leap_is_a_reset(case):
    kwh, expected = RESETS[case]
    assert resets(kwh) == expected


def test_a_leap_is_compared_with_its_own_devices_rates_only():
    assert resets([0, 900, 10, 11, 112, 113], hours=[0, 1, 0, 1, 2, 3], device=[0, 0, 1, 1, 1, 1]) == [0, 3]


def test_a_leap_is_judged_by_its_kw_and_not_by_its_kwh():
    assert resets([10, 10.25, 36.25, 36.5], hours=[0, 0.25, 0.5, 0.75]) == [1]
    assert resets([10, 11, 200, 201], hours=[0, 1, 3, 4]) == []
    assert resets([0, 5000], hours=[0, 25]) == [0]


def test_a_peak_that_is_over_a_day_old_does_not_hide_a_stall():
    assert dropped([0, 50, 80, 81, 81, 83, 84], hours=[0, 1, 31, 32, 33, 34, 35]) == [4]


def test_a_leap_is_not_compared_with_rates_that_are_over_a_day_old():
    layout = {"hours": [0, 1, 0, 1, 31, 32, 33, 34], "device": [0, 0, 1, 1, 1, 1, 1, 1]}
    assert resets([0, 50, 0, 50, 80, 81, 281, 282], **layout) == [5]
