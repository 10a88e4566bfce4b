import pytest
from pytest import approx

from tests.helpers import source, table

HEADER = "device_id,timestamp,power,mode,target_temp_f,ambient_temp_f,action,online"
NAMEPLATE = table("device_id,manufacturer,capacity_btuh,ceer", "w,OEM H,12000,12")


def states(*rows):
    return table(HEADER, *(f"w,2021-08-12 {row}{',' * (6 - row.count(','))}" for row in rows))


@pytest.mark.parametrize(
    ("ambient", "kw", "method", "flags"),
    [((75, 72, 73), [2 / 3] * 3, "ambient_vs_setpoint", ""), (("", "", ""), [1, 1, 2 / 3], "power_on", "no_ambient")],
)
def test_a_window_unit_with_and_without_its_room_temperature(project, ambient, kw, method, flags):
    text = states("14:00,on,,72,{}", "14:10,,,,{}", "14:20,,,,{}", "14:40,off", "14:45,off").format(*ambient)
    rows = project.convert(text, "--enrollment", project.write("enrollment.csv", NAMEPLATE)).rows
    assert list(rows.kw) == approx(kw)
    assert (set(rows.method), set(rows["flags"]), set(rows.rating_source)) == ({method}, {flags}, {"nameplate"})


@pytest.mark.parametrize(
    ("state", "kw"),
    [
        ("on,cool,72,72", 0),
        ("on,Energy Saver,72,73", 1),
        ("on,dry,72,73", 1),
        ("on,auto,72,73", 1),
        ("on,fan,72,80", 0),
        ("on,fan", 0),
        ("on,heat,72,71", 1),
        ("on,heat,72,73", 0),
        ("on,cool,72,80,idle", 0),
        ("on,fan,72,60,cooling", 1),
        ("off,cool,72,80,cooling", 0),
    ],
)
def test_what_a_unit_draws_in_each_state(project, state, kw):
    assert list(project.convert(states(f"14:00,{state}", "14:15,off"), "--load-kw", 1).rows.kw) == [kw]


def test_time_is_unobserved_before_the_power_is_known_and_while_offline(project):
    text = states("13:30,,cool,72,75", "14:00,on", "14:20,,,,,,false", "14:45,,,,,,true", "15:00,off")
    rows = project.convert(text, "--load-kw", 1).rows
    assert list(rows.interval_start.str[11:16]) == ["18:00", "18:15", "18:45"]
    assert list(rows.coverage) == approx([1, 1 / 3, 1])


def test_runtime_is_exact_to_the_millisecond(project):
    rows = project.convert(states("14:00:00.000,on", "14:00:00.900,off", "14:15:00.000,off"), "--load-kw", 1).rows
    assert list(rows.kw) == [0.001]


def test_an_interval_takes_the_weakest_rule_used_in_it(project):
    rows = project.convert(states("14:00,on", "14:05,,,72,75", "14:20,,,,,cooling", "14:45,off")).rows
    assert list(rows.method) == ["power_on", "ambient_vs_setpoint", "reported_action"]


def test_a_named_rule_ignores_stronger_evidence(project):
    text = states("14:00,on,cool,72,70,idle", "14:15,off")
    assert list(project.convert(text, "--rule", "power_on", "--load-kw", 1).rows.kw) == [1]


def test_the_mode_can_be_ignored_as_the_study_did(project):
    project.write("a/1.csv", states("14:00,on,fan,72,80", "14:15,off"))
    project.program(source("a", "state_change", mode_aware=False)).backfill()
    assert list(project.intervals().kw) == [0.95]


@pytest.mark.parametrize(("power", "hours"), [("on", 72), ("off", 720)])
def test_a_state_ends_after_a_long_silence(project, power, hours):
    text = table("device_id,timestamp,power", f"w,2021-06-01 00:00,{power}", "other,2021-08-01 00:00,off")
    assert len(project.convert(text).rows) == 4 * hours
