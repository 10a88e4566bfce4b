"""States are carried through a unit's silence, and not through its source's outage or through excluded days."""

import base64
import zlib
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quarterhour.conversion.carry_over.outages import SEVERAL, HourlyActivity, find_outages, hash_ids
from quarterhour.schemas.arrays import to_numpy
from quarterhour.schemas.clock import HOUR, day_window
from tests.conversion.direct import at, convert_files, reading, records_of, state
from tests.helpers import ZONE, source, table
from tests.pipelines.fleet import undisturbed

HEADER = "device_id,timestamp,power"
FIRST_HOUR = 400_000  # since 1970


def hourly(day, units=8, hours=range(24)):
    return [(f"w{n}", f"2021-08-{day} {hour:02}:{n:02}", "on") for hour in hours for n in range(units)]


def hours_on(rows, day, device="w0"):
    """Find the outages of these rows, and convert the day with them."""
    changes = [state(time, power, device=name) for name, time, power in rows]
    records = records_of(changes)
    start = to_numpy(records["start"])
    outages = find_outages(HourlyActivity.of(hash_ids(records), start), int(start.max()))
    window = day_window(date(2021, 8, day), ZONE)
    result = convert_files("state_change", changes, window=window, outages=outages, connected_load_kw=1)
    return sum(kwh for name, kwh in zip(result.device_id, result.kwh, strict=True) if name == device)


SILENCES = {
    "a skipped day": (hourly(10) + hourly(12), 0),
    "of two units": (hourly(10, 2) + hourly(12, 2), 0),
    "half a day": (hourly(10) + hourly(11, hours=[*range(8), *range(20, 24)]) + hourly(12), 12),
    "one time ahead": ([*hourly(10), ("w7", "2021-08-12 23:00", "off")], 0),
    "one clock ahead": (hourly(10) + [("fast", *row[1:]) for day in (11, 12) for row in hourly(day, 1)], 0),
    "a lone unit": (hourly(10, 1) + hourly(12, 1), 24),
    "one quiet unit": (hourly(10) + [row for day in (11, 12) for row in hourly(day) if row[0] != "w0"], 24),
    "quiet nights": ([row for day in (10, 11, 12) for row in hourly(day, hours=range(9, 21))], 24),
}


@pytest.mark.parametrize("case", SILENCES)
def test_the_hours_that_a_unit_counts_as_on(case):
    rows, hours = SILENCES[case]
    assert hours_on(rows, 11) == hours


def outage_hours(pattern, devices, silent_hours_after=0):
    """`pattern` has a letter for each hour: "x" if several devices sent, "1" if one device did, and "." if none did."""
    sender = np.array([{"x": SEVERAL, "1": 2, ".": 0}[letter] for letter in pattern], np.uint32)
    activity = HourlyActivity(FIRST_HOUR, sender, tuple(range(2, 2 + devices)))
    horizon = (FIRST_HOUR + len(pattern) + silent_hours_after) * HOUR
    return [time / HOUR - FIRST_HOUR for time in find_outages(activity, horizon)]


@pytest.mark.parametrize(("devices", "hours"), [(2, 19), (10, 7)])
def test_the_fewer_the_devices_the_longer_an_outage_must_be(devices, hours):
    assert outage_hours("x" * 30 + "." * hours + "x" * 30, devices) == [30]
    assert outage_hours("x" * 30 + "." * (hours - 1) + "x" * 30, devices) == []
    assert outage_hours("x" * 30, devices, silent_hours_after=hours) == [30]
    assert outage_hours("x" * 30, devices, silent_hours_after=hours - 1) == []


@pytest.mark.parametrize(("devices", "expected"), [(4, []), (5, [30])])
def test_from_five_devices_on_a_device_that_goes_on_alone_does_not_hide_an_outage(devices, expected):
    assert outage_hours("x" * 30 + "1" * 20 + "x" * 30, devices) == expected


@pytest.mark.parametrize(
    ("pattern", "devices", "expected"), [("x" * 8, 2, [8]), ("x" * 7, 3, []), ("xxxxxx1", 3, [7]), ("xxxxxx1", 2, [])]
)
def test_a_source_with_under_eight_active_hours_has_an_outage_only_with_a_stray_device(pattern, devices, expected):
    assert outage_hours(pattern, devices, silent_hours_after=200) == expected


FULL_DAY, MORNING_ONLY = "x" * 24, "x" * 12 + "." * 12


def test_a_silent_hour_counts_by_the_share_of_other_days_on_which_that_hour_was_active():
    """With ten devices an outage needs 7 hours. These silences count as 12 x 2/3 hours, and then as 12 x 2/4."""
    assert outage_hours(2 * FULL_DAY + 2 * MORNING_ONLY, devices=10) == [60, 84]
    assert outage_hours(2 * FULL_DAY + 3 * MORNING_ONLY, devices=10) == []


def test_only_the_week_on_either_side_shows_which_hours_are_usually_active():
    assert outage_hours(20 * MORNING_ONLY + 10 * FULL_DAY + MORNING_ONLY + 10 * FULL_DAY, devices=10) == [30 * 24 + 12]


@pytest.mark.parametrize(("hours", "expected"), [(42, []), (43, [8])])
def test_an_hour_of_the_day_that_was_never_seen_counts_for_little(hours, expected):
    """Two devices need 19 hours. An unseen hour counts as 8 / (8 + 24), so 43 hours count as 32 / 4 + 11."""
    assert outage_hours("x" * 8, devices=2, silent_hours_after=hours) == expected


def test_after_an_outage_a_temperature_does_not_say_that_a_unit_is_on(project):
    rows = [(*row, "") for row in hourly(10)] + [(device, time, "", 75) for device, time, _ in hourly(12)]
    assert project.convert(table(f"{HEADER},ambient_temp_f", *rows)).rows.interval_start.max() < "2021-08-11T04"


def test_the_power_and_the_action_are_forgotten_at_an_outage_and_the_mode_is_not():
    changes = [state("14:00", "on", mode="fan", action="cooling"), state("15:00", online="on"), state("15:15", "on")]
    result = convert_files("state_change", changes, outages=["14:15", "15:15"], horizon="15:30", connected_load_kw=1)
    assert result.times == ["14:00", "15:15"]
    assert result.kw == [1, 0]


def test_a_device_takes_no_power_from_another_device_before_an_outage():
    changes = [state("14:00", "on"), state("14:00", device="b", mode="cool")]
    assert convert_files("state_change", changes, outages=["14:15"], horizon="15:00").device_id == ["a"]


@pytest.mark.parametrize(("excluded", "devices"), [(None, "ab"), ("b", "aab"), ("unknown", "aabb")])
def test_no_state_or_register_is_carried_into_excluded_days(excluded, devices):
    program = {"exclusions": [{"reason": "Test", "source": "a", "device_id": excluded, "from": date(2021, 8, 13)}]}
    first, midnight, last = "23:45", "2021-08-13 00:00", "2021-08-13 00:15"
    states = [state(first, "on", device=device) for device in "ab"]
    assert convert_files("state_change", states, horizon=last, program=program).device_id == list(devices)
    kwh = {first: 1, midnight: 2, last: 3}
    readings = [reading(time, kwh[time], device=device) for device in "ab" for time in (first, last)]
    bridged = [device for device in devices if devices.count(device) == 2]
    assert convert_files("energy", readings, program=program).device_id == bridged
    until_midnight = [reading(time, kwh[time], device="b") for time in kwh]
    assert convert_files("energy", until_midnight, program=program).times == ["23:45", "00:00"]


def test_the_day_is_missing_until_its_file_comes(project):
    for day in (10, 12):
        project.write(f"a/{day}.csv", table(HEADER, *hourly(day)))
    project.program(source("a", "state_change", connected_load_kw=1)).backfill()
    assert [finding["first_day"] for finding in project.findings("missing_manufacturer")] == ["2021-08-11"]
    project.write("a/11.csv", table(HEADER, *hourly(11)))
    project.backfill()
    assert project.kwh_by_day()[11] == 8 * 24
    assert project.contents() == undisturbed(project)


@given(st.lists(st.tuples(st.integers(2, 6), st.integers(0, 50), st.integers(0, 3)), min_size=1))
def test_the_hourly_activity_does_not_depend_on_the_split_into_files(records):
    device, hour, file = np.array(records).T
    start = (hour + FIRST_HOUR) * HOUR
    packed_files = [HourlyActivity.of(device[file == n], start[file == n]).pack() for n in set(file)]
    joined = HourlyActivity.join([HourlyActivity(), *map(HourlyActivity.unpack, packed_files)])
    assert joined.pack() == HourlyActivity.of(device, start).pack()


def test_the_hourly_activity_that_a_manifest_stores_keeps_its_meaning():
    """The CRC-32 of "a" is 0xE8B7BE43, and that of "b" is 0x71BEEFF9, to which a hash adds the bit of value 2."""
    records = records_of([state("14:00", "on"), state("16:00", "on"), state("16:30", "on", device="b")])
    packed = HourlyActivity.of(hash_ids(records), to_numpy(records["start"])).pack()
    numbers = np.frombuffer(zlib.decompress(base64.b64decode(packed)), "<u4").tolist()
    assert numbers == [at("14:00") // HOUR, 2, 0x71BEEFFB, 0xE8B7BE43, 0xE8B7BE43, 0, 1]
    assert HourlyActivity.join([]).pack() == ""


def test_an_hour_has_several_senders_if_two_files_give_it_different_ones():
    first = HourlyActivity(FIRST_HOUR, np.array([7, 7, 7, 0, SEVERAL]), (7,))
    second = HourlyActivity(FIRST_HOUR + 1, np.array([7, 9, 9, 9]), (7, 9))
    assert HourlyActivity.join([first, second]).sender.tolist() == [7, 7, SEVERAL, 9, SEVERAL]
