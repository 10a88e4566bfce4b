import numpy as np

from quarterhour.expectations.rules.frozen_feed import find_frozen_stretches


def stretches(loads, usually_varies=True, slots_per_row=1):
    """`loads` are shares of the time, as (device, quarter hour)."""
    has_changed = np.diff(loads, prepend=np.nan) != 0
    is_part_load = (loads > 0) & (loads < 1)
    varies = np.broadcast_to(usually_varies, loads.shape)
    return find_frozen_stretches(~has_changed, has_changed, is_part_load, varies, slots_per_row)


def fleet(devices, frozen_devices, first=40, end=56):
    loads = np.random.default_rng(0).uniform(0.1, 0.9, (devices, 96))
    loads[:frozen_devices, first:end] = loads[:frozen_devices, first - 1, None]
    return loads


def test_the_repeats_are_found_and_the_last_real_reading_is_not():
    assert stretches(fleet(5, 5)) == [range(40, 56)]


def test_four_devices_in_five_are_enough_and_three_in_five_are_not():
    assert stretches(fleet(5, 4)) == [range(40, 56)]
    assert stretches(fleet(5, 3)) == []


def test_devices_that_stay_off_or_at_full_load_count_neither_way():
    loads = fleet(9, 3)
    loads[3:6], loads[6:] = 0, 1
    assert stretches(loads) == [range(40, 56)]
    assert stretches(loads[1:]) == []  # only two devices are left to show it


def test_devices_that_are_usually_steady_prove_nothing():
    assert stretches(fleet(5, 5), usually_varies=False) == []


def test_the_last_real_hourly_row_is_not_held():
    assert stretches(fleet(5, 5, first=37), slots_per_row=4) == [range(40, 56)]
