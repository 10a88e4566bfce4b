import pytest
from pytest import approx

from quarterhour.conversion.convert import convert
from quarterhour.schemas.clock import Window
from quarterhour.schemas.records import FORGOTTEN
from quarterhour.schemas.vocabulary import Flag
from tests.conversion.direct import Result, at, context_for, convert_files, records_of, state
from tests.helpers import table

HEADER = "device_id,timestamp,power,mode,target_temp_f,ambient_temp_f"
NAMEPLATE = table("device_id,manufacturer,capacity_btuh,ceer", "w,OEM H,12000,12")


def as_csv(*rows):
    return table(HEADER, *(f"w,2021-08-12 {row}{',' * (4 - row.count(','))}" for row in rows))


def convert_states(*changes, **options):
    """Convert the state changes of a window unit that is rated 1 kW."""
    return convert_files("state_change", changes, **{"connected_load_kw": 1, "device_type": "window_ac"} | options)


def one_quarter(power="on", mode=None, target=None, ambient=None, action=None, **options):
    first = state("14:00", power, mode=mode, target_temp_f=target, ambient_temp_f=ambient, action=action)
    return convert_states(first, state("14:15", "off"), **options)


@pytest.mark.parametrize(
    ("ambient", "kw", "method", "flags"),
    [((75, 72, 73), [2 / 3] * 3, "ambient_vs_setpoint", ""), (("", "", ""), [1, 1, 2 / 3], "power_on", "no_ambient")],
)
def test_a_window_unit_with_and_without_its_room_temperature(project, ambient, kw, method, flags):
    text = as_csv("14:00,on,,72,{}", "14:10,,,,{}", "14:20,,,,{}", "14:40,off", "14:45,off").format(*ambient)
    rows = project.convert(text, "--enrollment", project.write("enrollment.csv", NAMEPLATE)).rows
    assert list(rows.kw) == approx(kw)
    assert set(rows.method) == {method}
    assert set(rows["flags"]) == {flags}
    assert set(rows.rating_source) == {"nameplate"}


def test_a_manufacturers_word_for_a_saving_mode_counts_as_cooling(project):
    text = as_csv("14:00,on,Energy Saver,72,73", "14:15,off")
    assert list(project.convert(text, "--load-kw", 1).rows.kw) == [1]


@pytest.mark.parametrize(
    ("fields", "kw"),
    [
        (("on", "cool", 72, 72), 0),
        (("on", "eco", 72, 73), 1),
        (("on", "dry", 72, 73), 1),
        (("on", "auto", 72, 73), 1),
        (("on", "fan", 72, 80), 0),
        (("on", "off", 72, 80), 0),
        (("on", "fan"), 0),
        (("on", "heat", 72, 71), 1),
        (("on", "heat", 72, 72), 0),
        (("on", "heat", 72, 73), 0),
        (("on", "cool", 72, 80, "idle"), 0),
        (("on", "cool", 72, 70, "unknown"), 0),
        (("on", "fan", 72, 60, "cooling"), 1),
        (("off", "cool", 72, 80, "cooling"), 0),
    ],
    ids=str,
)
def test_what_a_unit_draws_in_each_state(fields, kw):
    result = one_quarter(*fields)
    assert result.kw == [kw]
    assert result.runtime_minutes == [15 * kw]


@pytest.mark.parametrize(
    ("mode", "ambient", "cool_target", "kw", "setpoint"),
    [
        ("auto", 60, 76, 3, 68),
        ("auto", 68, 76, 0, 76),
        ("auto", 80, 76, 1, 76),
        ("auto", 60, None, 0, 72),
        ("cool", 60, 76, 0, 76),
        ("heat", 70, 76, 0, 68),
    ],
)
def test_a_unit_with_two_targets_heats_below_one_and_cools_above_the_other(mode, ambient, cool_target, kw, setpoint):
    targets = {"target_temp_f": 72, "heat_target_f": 68, "cool_target_f": cool_target}
    changes = state("14:00", "on", mode=mode, ambient_temp_f=ambient, **targets), state("14:15", "off")
    result = convert_states(*changes, program={"enrollment": [{"device_id": "a", "heat_load_kw": 3}]})
    assert result.kw == [kw]
    assert result.setpoint_f == [setpoint]
    assert result.indoor_temp_f == [ambient]


@pytest.mark.parametrize(("mode", "column"), [("cool", "cool_target_f"), ("heat", "heat_target_f")])
def test_the_target_of_the_mode_is_enough(mode, column):
    assert convert_states(state("14:00", "on", mode=mode, **{column: 70}), state("14:15", "off")).setpoint_f == [70]


@pytest.mark.parametrize(
    ("device_type", "kw", "flags"),
    [("window_ac", 1, ""), ("thermostat", 0, "heating_not_counted"), (None, 0, "heating_not_counted")],
)
def test_only_a_known_air_conditioner_heats_at_its_cooling_rating(device_type, kw, flags):
    """Home Assistant's climate entities may be either type, so that connector's device type is only a guess."""
    changes = [state("14:00", "on", action="heating")]
    result = convert_files("home_assistant", changes, horizon="14:15", connected_load_kw=1, device_type=device_type)
    assert result.kw == [kw]
    assert result.flags == [flags]


@pytest.mark.parametrize(
    ("fields", "is_beyond"),
    [
        (("on", "cool", 72, 74), True),
        (("on", "cool", 72, 73), False),
        (("on", "heat", 72, 70), True),
        (("on", "fan", 72, 80), False),
        (("off", "cool", 72, 80), False),
    ],
    ids=str,
)
def test_a_room_is_beyond_its_setpoint_only_while_the_unit_should_condition_it(fields, is_beyond):
    assert one_quarter(*fields).converted.quarters.is_beyond_setpoint.tolist() == [is_beyond]


def test_a_room_is_beyond_its_setpoint_only_if_it_is_so_for_the_whole_interval():
    changes = state("13:50", "on", target_temp_f=72, ambient_temp_f=80), state("14:20", ambient_temp_f=72)
    assert convert_states(*changes, horizon="14:30").converted.quarters.is_beyond_setpoint.tolist() == [
        False,
        True,
        False,
    ]


def test_a_forgotten_temperature_leaves_the_weaker_rule_in_force():
    changes = state("14:00", "on", target_temp_f=72, ambient_temp_f=70), state("14:15", ambient_temp_f=FORGOTTEN)
    result = convert_states(*changes, horizon="14:30")
    assert result.kw == [0, 1]
    assert result.flags == ["", "no_ambient"]
    assert result.indoor_temp_f == [70, None]


def test_time_is_unobserved_before_the_power_is_known_and_while_offline():
    result = convert_states(
        state("13:30", mode="cool", target_temp_f=72, ambient_temp_f=75),
        state("14:00", "on"),
        state("14:20", online="off"),
        state("14:45", online="on"),
        state("15:00", "off"),
    )
    assert result.times == ["14:00", "14:15", "14:45"]
    assert result.coverage == approx([1, 1 / 3, 1])


def test_runtime_is_exact_to_the_millisecond(project):
    text = as_csv("14:00:00.000,on", "14:00:00.900,off", "14:15:00.000,off")
    assert list(project.convert(text, "--load-kw", 1).rows.kw) == [0.001]


def test_an_interval_takes_the_weakest_rule_used_in_it():
    result = convert_states(
        state("14:00", "on"),
        state("14:05", target_temp_f=72, ambient_temp_f=75),
        state("14:20", action="cooling"),
        state("14:45", "off"),
    )
    assert result.method == ["power_on", "ambient_vs_setpoint", "reported_action"]


def test_the_time_that_a_unit_is_off_weakens_no_rule():
    result = convert_states(state("13:45", "off"), state("14:05", "on", action="cooling"), horizon="14:15")
    assert result.method == ["power_on", "reported_action"]
    assert result.flags == ["", ""]


@pytest.mark.parametrize(
    ("rule", "ambient", "kw"), [("power_on", 70, 1), ("ambient_vs_setpoint", 75, 1), ("reported_action", 75, 0)]
)
def test_a_named_rule_ignores_stronger_evidence(rule, ambient, kw):
    result = one_quarter("on", "cool", 72, ambient, "idle", rule=rule)
    assert result.kw == [kw]
    assert result.method == [rule]


def test_the_mode_can_be_ignored_as_the_study_did():
    assert one_quarter("on", "fan", 72, 80, mode_aware=False, connected_load_kw=None).kw == [0.95]


@pytest.mark.parametrize(("power", "hours"), [("on", 72), ("off", 720)])
def test_a_state_ends_after_a_long_silence(power, hours):
    result = convert_states(state("2021-06-01 00:00", power), state("2021-08-01 00:00", "off", device="other"))
    assert len(result.kw) == 4 * hours


def test_a_records_flag_marks_only_its_own_interval():
    changes = state("13:00", flags=Flag.ESTIMATED), state("14:05", "on", flags=Flag.DST_SHIFTED, action="cooling")
    assert convert_states(*changes, horizon="14:30").flags == ["partial|dst_shifted", ""]


def test_the_states_of_a_source_without_a_horizon_last_to_the_end_of_the_window():
    context = context_for([{"name": "a", "connector": "state_change"}], ranks=[0], horizons={})
    (converted,) = convert({"a": records_of([state("14:00", "on")])}, Window(at("14:00"), at("14:30")), context)
    assert Result(converted).times == ["14:00", "14:15"]
