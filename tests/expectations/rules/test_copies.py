import numpy as np

from quarterhour.expectations.history.fleet import DEVICE_TOTALS
from quarterhour.expectations.rules.copies.cloned_devices import count_clones
from quarterhour.expectations.rules.copies.replayed_day import find_replayed_devices
from quarterhour.expectations.rules.copies.varied import is_varied

IRREGULAR = np.random.default_rng(0).random(24)
EVERY_OTHER_HOUR = np.tile([0.5, 0.0], 12)
ON_FOR_THE_EVENING = np.where(np.arange(24) >= 18, 1.0, 0.0)


def totals(fingerprint_by_id):
    rows = np.zeros(len(fingerprint_by_id), DEVICE_TOTALS)
    rows["id"], rows["fingerprint"] = list(fingerprint_by_id), list(fingerprint_by_id.values())
    return rows


def test_a_device_is_replayed_only_if_it_matches_its_own_earlier_day():
    today, earlier = totals({1: 70, 2: 80, 3: 90, 9: 60}), totals({1: 70, 2: 90, 4: 60})
    assert find_replayed_devices(today, earlier).tolist() == [True, False, False, False]


def test_a_timer_and_a_single_switch_are_not_varied():
    loads = np.array([IRREGULAR, EVERY_OTHER_HOUR, ON_FOR_THE_EVENING])
    assert is_varied(np.array([23, 23, 1]), loads).tolist() == [True, False, False]


def test_only_equal_series_that_are_varied_count_as_clones():
    loads = np.array([IRREGULAR] * 3 + [EVERY_OTHER_HOUR] * 2 + [IRREGULAR[::-1]])
    assert count_clones(np.array([5, 5, 5, 6, 6, 7]), np.full(6, 23), loads).tolist() == [3, 3, 3, 1, 1, 1]
