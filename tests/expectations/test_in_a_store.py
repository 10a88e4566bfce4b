"""The rules about whole fleets, through files, the backfill and `check`."""

import re

import numpy as np
import pytest

from tests.expectations.fleets import simulate
from tests.helpers import ZONE, run, section, source, table, times
from tests.pipelines.fleet import undisturbed

HEADER = "device_id,timestamp,cool_minutes,outdoor_temp_f"
WORLD = simulate(2, days=28)


def day_file(number, factor=1.0, hours_late=0):
    feed, slots = WORLD.feeds["homes"], slice(96 * number, 96 * number + 96)
    moments = times(f"{WORLD.day(number)} {hours_late:02}:00")
    return table(
        HEADER,
        *(
            (f"t{device}", time, round(15 * factor * load, 4), round(air, 1))
            for device in range(1, 16)
            for time, load, air in zip(moments, feed.load[device, slots], feed.outdoor_f[slots], strict=True)
        ),
    )


def held_days(project):
    return sorted(int(folder.name[-2:]) - WORLD.first.day for folder in project.store.glob("held/*"))


def test_a_corrected_day_releases_the_days_judged_against_it_and_runs_agree(project, monkeypatch):
    # Every fleet counts as large, so that its earlier days wait on disk.
    monkeypatch.setattr("quarterhour.expectations.history.fleet.LARGE_FLEET_DEVICES", 1)
    for number in range(18):
        project.write(f"a/{number}.csv", day_file(number))
    project.write("a/16.csv", day_file(17).replace(str(WORLD.day(17)), str(WORLD.day(16))))
    project.program(source()).backfill()
    assert held_days(project) == [17]
    assert project.findings("replayed_day")[0]["intervals_held"] == 15 * 96
    project.write("a/16.csv", day_file(16))
    assert "Computed 2 days" in project.backfill().err
    assert held_days(project) == []
    for number in (18, 19):
        project.write(f"a/{number}.csv", day_file(number, 0.25))
        assert project.backfill().status == 3
    assert held_days(project) == [18, 19]
    assert project.contents() == undisturbed(project)


def test_a_file_in_utc_is_told_by_its_cause_and_names_no_day_that_is_not_due(project):
    for number in range(10, 18):
        project.write(f"a/{number}.csv", day_file(number, hours_late=4 if number == 17 else 0))
    assert project.program(source()).backfill().status == 3
    (finding,) = project.findings("clock_shift", "error")
    assert finding["message"].startswith("4 hours late: these times look like UTC")
    assert finding["first_day"] == finding["last_day"] == str(WORLD.day(17))
    assert finding["cause"] == {"shift_hours": 4}
    assert finding["intervals_held"] == 15 * 96


def test_a_waiver_for_one_source_of_a_fleet_releases_no_impossible_value(project):
    rng = np.random.default_rng(0)
    for name in "ab":
        rows = [
            (f"{name}{number}", time, round(rng.uniform(0.05, 0.1) * (1000 if "08-11" in time else 1), 4))
            for number in range(6)
            for time in times("2021-08-07", 5 * 96)
        ]
        project.write(f"{name}/1.csv", table("device_id,timestamp,kwh", *rows))
    sources = [source(name, "energy", manufacturer="OEM A", device_type="hpwh") for name in "ab"]
    project.program(*sources, section("[waivers]", check="scale_change", source="a", reason="Confirmed")).backfill()
    held_by = project.held().groupby("source").held_by.unique().map(list).to_dict()
    assert held_by == {"a": ["out_of_range"], "b": ["scale_change"]}


def test_a_kw_that_the_temperature_curve_lifts_past_its_limit_is_held(project):
    project.write("a/1.csv", table(HEADER, "t,2021-08-12 14:00,15,80", "t,2021-08-12 14:15,15,110"))
    limit = "[thresholds]\nmax_kw = { thermostat = 3.1 }\n"
    project.program(source(connected_load_kw=3, temperature_curve="central_ac"), limit).backfill()
    assert len(project.intervals()) == 1
    assert project.held().held_by.tolist() == ["out_of_range"]


@pytest.mark.parametrize(
    ("fault", "check"), [({}, None), ({"factor": 1 / 15}, "scale_change"), ({"hours_late": 9}, "clock_shift")]
)
def test_a_sample_with_a_fault_that_needs_no_history_fails_check(project, fault, check):
    for number in range(14, 21):
        project.write(f"sample/{number}.csv", day_file(number, **fault))
    outcome = run("check", project.folder / "sample", "--timezone", ZONE)
    assert outcome.status == (3 if check else 0)
    assert re.findall(r"^error (\w+)", outcome.out, re.MULTILINE) == ([check] if check else [])


def test_one_warm_room_on_a_cool_day_holds_no_true_zero(project):
    rows = [(f"t{n}", time, 0, 78 if n == 0 else 69, 74, 61) for n in range(30) for time in times("2021-08-12")]
    project.write(
        "a/1.csv", table("device_id,timestamp,cool_minutes,indoor_temp_f,cool_setpoint_f,outdoor_temp_f", *rows)
    )
    assert project.program(source()).backfill().status == 0
    assert [finding["severity"] for finding in project.findings("zero_runtime")] == ["warning"]


def test_energy_far_beyond_a_rating_holds_its_interval_but_a_heating_element_does_not(project):
    rows = [("ac", "14:00", 0.2), ("ac", "14:15", 1.7), ("heater", "14:00", 1.2)]
    project.write("a/1.csv", table("device_id,timestamp,kwh", *((d, f"2021-08-12 {t}", kwh) for d, t, kwh in rows)))
    enrollment = table(
        "device_id,manufacturer,device_type,connected_load_kw", "ac,A,window_ac,0.75", "heater,A,hpwh,0.5"
    )
    project.program(source("a", "energy"), enrollment=enrollment).backfill()
    assert project.held()[["kwh", "held_by"]].values.tolist() == [[1.7, "above_nameplate"]]
