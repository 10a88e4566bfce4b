"""Each check that rests on one day: a case that raises it, and a near miss that does not."""

import numpy as np
import pytest

from tests.expectations.fleets import Feed, World, judge_quickly
from tests.helpers import Project, source, table, times

DAY = "2021-08-12"
ENROLLMENT = "device_id,manufacturer,account_id,dispatch_group,connected_load_kw"


def thermostats(devices, minutes=lambda slot: 1 + slot % 7, indoor=lambda slot: 72, outdoor=70):
    rows = [
        (d, time, minutes(slot), "cool", indoor(slot), 72, outdoor)
        for d in devices
        for slot, time in enumerate(times(DAY))
    ]
    return table("device_id,timestamp,cool_minutes,mode,indoor_temp_f,cool_setpoint_f,outdoor_temp_f", *rows)


def idle(devices, **conditions):
    return thermostats(devices, lambda _: 0, **conditions)


def judged(project, files, **tables):
    """Each file is a source of its own, and of its own manufacturer."""
    for name, text in files.items():
        project.write(f"{name}/1.csv", text)
    project.program(*map(source, files), **tables).backfill()
    return project


def raised(project, check):
    fields = ("severity", "manufacturer", "devices", "intervals_held")
    return [tuple(finding[name] for name in fields) for finding in project.findings(check)]


def test_clean_data_raises_nothing(project):
    judged(project, {"a": thermostats("12")}, enrollment=table(ENROLLMENT, "1,OEM A,01,G,2", "2,OEM A,02,G,2"))
    assert project.findings() == []
    assert len(project.intervals()) == 192
    assert len(project.held()) == 0


def test_a_room_that_stays_two_degrees_too_warm_for_an_hour_is_evidence_against_zeros(project):
    judged(
        project,
        {
            "a": idle("1", indoor=lambda slot: 74 if 40 <= slot < 44 else 72),
            "b": idle("2", indoor=lambda slot: 80 if 40 <= slot < 43 else 72),
            "c": idle("3", indoor=lambda slot: 73.9),
        },
    )
    assert raised(project, "zero_runtime") == [
        ("error", "OEM A", 1, 96),
        ("warning", "OEM B", 1, 0),
        ("warning", "OEM C", 1, 0),
    ]
    assert set(project.held().held_by) == {"zero_runtime"}
    assert set(project.intervals().device_id) == {"2", "3"}


def fleet_of(idle_devices, running_devices=0, outdoor_f=70, kind="thermostat"):
    running = np.tile((1 + np.arange(96) % 7) / 15, (running_devices, 1))
    return Feed(kind, np.vstack([np.zeros((idle_devices, 96)), running]), outdoor_f=np.full(96, float(outdoor_f)))


def verdicts_on_zeros(feeds):
    verdicts = [verdict for verdict in judge_quickly(World(feeds)) if verdict.check == "zero_runtime"]
    return [(v.severity, v.manufacturer, len(v.device_ids), v.intervals_held) for v in verdicts]


@pytest.mark.parametrize(
    ("feeds", "severity"),
    [
        ({"a": fleet_of(5, outdoor_f=85)}, "error"),
        ({"a": fleet_of(5, outdoor_f=84.9)}, "warning"),
        ({"a": fleet_of(4, outdoor_f=99)}, "warning"),
        ({"a": fleet_of(5), "b": fleet_of(1, running_devices=1)}, "error"),
        ({"a": fleet_of(5), "b": fleet_of(2, running_devices=1)}, "warning"),
    ],
    ids=["hot", "mild", "too few", "half of the peers ran", "a third of the peers ran"],
)
def test_five_idle_thermostats_are_an_error_only_in_heat_or_beside_busy_peers(feeds, severity):
    assert [verdict[:2] for verdict in verdicts_on_zeros(feeds)] == [(severity, "a")]


def test_five_idle_water_heaters_are_an_error():
    feeds = {"a": fleet_of(5, kind="hpwh"), "b": fleet_of(4, kind="hpwh")}
    assert verdicts_on_zeros(feeds) == [("error", "a", 5, 480), ("warning", "b", 4, 0)]


@pytest.fixture(scope="module")
def odd_values(tmp_path_factory):
    """One backfill for the checks of single devices. Each source has one oddity, and a device of the same name."""
    project = Project(tmp_path_factory.mktemp("odd-values"))
    second_midnight_row = "{},2021-08-12 00:00,{},cool,72,72,70\n"
    runtime_files = {
        "conflict": thermostats(["conflict"]) + second_midnight_row.format("conflict", 9),
        "copy": thermostats(["copy"]) + second_midnight_row.format("copy", 1),
        "outside": thermostats(["outside"], lambda slot: {3: 15.1, 4: -0.1}.get(slot, 5)),
        "extreme": thermostats(["extreme"], lambda slot: {3: 15, 4: 0}.get(slot, 5)),
        "stuck": thermostats(["stuck"], lambda _: 5),
        "moves": thermostats(["moves"], lambda slot: 5 + (slot == 50)),
        "flatout": thermostats(["flatout"], lambda _: 15, indoor=lambda slot: 75 + slot % 3),
    }
    states = {"noroom": "on,72,", "room": "on,72,75", "off": "off,72,"}
    for name, text in runtime_files.items():
        project.write(f"{name}/1.csv", text)
    for name, state in states.items():
        rows = [f"{name},{DAY} 14:00,{state}", f"{name},{DAY} 15:00,off,,"]
        project.write(f"{name}/1.csv", table("device_id,timestamp,power,target_temp_f,ambient_temp_f", *rows))
    project.write("mixed/1.csv", thermostats(["known", "unknown"]))
    project.program(
        *map(source, runtime_files),
        *(source(name, "state_change") for name in states),
        source("mixed", manufacturer=None),
        enrollment=table(ENROLLMENT, "known,OEM A,01,G,2"),
    ).backfill()
    return project


def rows_of(intervals, *sources):
    return intervals[intervals.source.isin(sources)]


def test_devices_of_unknown_make_are_held_and_the_rest_of_their_source_flows_on(odd_values):
    assert raised(odd_values, "unknown_manufacturer") == [("error", None, 1, 96)]
    assert set(rows_of(odd_values.held(), "mixed").device_id) == {"unknown"}
    assert set(rows_of(odd_values.intervals(), "mixed").device_id) == {"known"}


def test_a_copy_is_a_warning_and_a_conflict_holds_its_interval(odd_values):
    assert raised(odd_values, "duplicate_timestamps") == [
        ("error", "OEM CONFLICT", 1, 1),
        ("warning", "OEM COPY", 1, 0),
    ]
    held = rows_of(odd_values.held(), "conflict", "copy")
    assert held[["device_id", "interval_start"]].values.tolist() == [["conflict", "2021-08-12T04:00:00Z"]]


def test_a_runtime_outside_its_row_holds_its_interval(odd_values):
    assert raised(odd_values, "out_of_range") == [("error", "OEM OUTSIDE", 1, 2)]
    assert len(rows_of(odd_values.intervals(), "outside", "extreme")) == 190
    assert list(rows_of(odd_values.held(), "outside", "extreme").held_by) == ["out_of_range"] * 2


def test_a_unit_that_is_on_without_a_room_temperature_is_a_warning(odd_values):
    assert raised(odd_values, "missing_ambient") == [("warning", "OEM NOROOM", 1, 0)]


def test_a_value_that_never_moves_is_a_warning_unless_the_unit_runs_flat_out(odd_values):
    assert raised(odd_values, "stuck_value") == [("warning", "OEM STUCK", 1, 0)]


def test_gaps_in_the_enrollment_are_warnings_that_count_their_devices(project):
    listed = [
        "1,OEM A,01,G,2,",
        "2,OEM A,,G,2,",
        "3,OEM A,03,,2,",
        "4,OEM A,04,G,,",
        "silent,OEM A,05,G,2,",
        f"left,OEM A,06,G,2,{DAY}",
    ]
    judged(project, {"a": thermostats("12345")}, enrollment=table(f"{ENROLLMENT},unenrolled_on", *listed))
    assert {finding["check"]: finding["devices"] for finding in project.findings(severity="warning")} == {
        "devices_not_reporting": 1,
        "not_enrolled": 1,
        "missing_account": 1,
        "no_dispatch_group": 1,
        "unknown_model": 2,
    }
    assert project.findings(severity="error") == []
    assert len(project.intervals()) == 5 * 96
