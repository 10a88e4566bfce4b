"""Each check that rests on one day: a case that raises it, and a near miss that does not."""

import pytest

from tests.helpers import source, table, times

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


def water_heaters(devices):
    return table("device_id,timestamp,kwh", *((device, time, 0) for device in devices for time in times(DAY)))


def judged(project, files, connector="runtime", **tables):
    """Each file is a source of its own, and of its own manufacturer."""
    for name, text in files.items():
        project.write(f"{name}/1.csv", text)
    project.program(*(source(name, connector) for name in files), **tables).backfill()
    return project


def raised(project, check):
    fields = ("severity", "manufacturer", "devices", "intervals_held")
    return [tuple(finding[name] for name in fields) for finding in project.findings(check)]


def test_clean_data_raises_nothing(project):
    judged(project, {"a": thermostats("12")}, enrollment=table(ENROLLMENT, "1,OEM A,01,G,2", "2,OEM A,02,G,2"))
    assert (project.findings(), len(project.intervals()), len(project.held())) == ([], 192, 0)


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
    assert (set(project.held().held_by), set(project.intervals().device_id)) == ({"zero_runtime"}, {"2", "3"})


@pytest.mark.parametrize(
    ("files", "severity"),
    [
        ({"a": idle("12345", outdoor=85)}, "error"),
        ({"a": idle("12345", outdoor=84.9)}, "warning"),
        ({"a": idle("1234", outdoor=99)}, "warning"),
        ({"a": idle("12345"), "b": thermostats("x") + idle("y").partition("\n")[2]}, "error"),
        ({"a": idle("12345"), "b": thermostats("x") + idle("yz").partition("\n")[2]}, "warning"),
    ],
    ids=["hot", "mild", "too few", "half of the peers ran", "a third of the peers ran"],
)
def test_five_idle_thermostats_are_an_error_only_in_heat_or_beside_busy_peers(project, files, severity):
    assert [finding[:2] for finding in raised(judged(project, files), "zero_runtime")] == [(severity, "OEM A")]


def test_five_idle_water_heaters_are_an_error(project):
    judged(project, {"a": water_heaters("12345"), "b": water_heaters("6789")}, "energy")
    assert raised(project, "zero_runtime") == [("error", "OEM A", 5, 480), ("warning", "OEM B", 4, 0)]


def test_devices_of_unknown_make_are_held_and_the_rest_of_their_source_flows_on(project):
    project.write("a/1.csv", thermostats("12"))
    project.program(source(manufacturer=None), enrollment=table(ENROLLMENT, "1,OEM A,01,G,2")).backfill()
    assert raised(project, "unknown_manufacturer") == [("error", None, 1, 96)]
    assert (set(project.held().device_id), set(project.intervals().device_id)) == ({"2"}, {"1"})


def test_a_copy_is_a_warning_and_a_conflict_holds_its_interval(project):
    again = "{},2021-08-12 00:00,{},cool,72,72,70\n"
    judged(
        project,
        {"a": thermostats("1") + again.format(1, 9), "b": thermostats("2") + again.format(2, 1), "c": thermostats("3")},
    )
    assert raised(project, "duplicate_timestamps") == [("error", "OEM A", 1, 1), ("warning", "OEM B", 1, 0)]
    assert project.held()[["device_id", "interval_start"]].values.tolist() == [["1", "2021-08-12T04:00:00Z"]]


def test_a_runtime_outside_its_row_holds_its_interval(project):
    wrong, extreme = {3: 15.1, 4: -0.1}, {3: 15, 4: 0}
    judged(
        project, {"a": thermostats("1", lambda s: wrong.get(s, 5)), "b": thermostats("2", lambda s: extreme.get(s, 5))}
    )
    assert raised(project, "out_of_range") == [("error", "OEM A", 1, 2)]
    assert (len(project.intervals()), list(project.held().held_by)) == (190, ["out_of_range"] * 2)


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
    assert (project.findings(severity="error"), len(project.intervals())) == ([], 5 * 96)


def test_a_unit_that_is_on_without_a_room_temperature_is_a_warning(project):
    header = "device_id,timestamp,power,target_temp_f,ambient_temp_f"
    states = {"a": "on,72,", "b": "on,72,75", "c": "off,72,"}
    judged(
        project,
        {n: table(header, f"{n},{DAY} 14:00,{s}", f"{n},{DAY} 15:00,off,,") for n, s in states.items()},
        "state_change",
    )
    assert raised(project, "missing_ambient") == [("warning", "OEM A", 1, 0)]


def test_a_value_that_never_moves_is_a_warning_unless_the_unit_runs_flat_out(project):
    judged(
        project,
        {
            "a": thermostats("1", lambda _: 5),
            "b": thermostats("2", lambda slot: 5 + (slot == 50)),
            "c": thermostats("3", lambda _: 15, indoor=lambda slot: 75 + slot % 3),
        },
    )
    assert raised(project, "stuck_value") == [("warning", "OEM A", 1, 0)]
