"""Records that share a device, a start and a length."""

from quarterhour.schemas.clock import Window
from quarterhour.schemas.vocabulary import Flag
from tests.conversion.direct import at, convert_files, row, state
from tests.helpers import source, table

HEADER = "device_id,timestamp,cool_minutes"


def accounts(project):
    fields = ("read", "used", "duplicate", "superseded", "blank", "rejected")
    return {account["file"]: tuple(account[name] for name in fields) for account in project.report["files"]}


def test_the_last_path_wins_a_blank_never_does_and_every_row_is_accounted_for(project):
    project.write("a/1.csv", table(HEADER, "t,2021-08-12 14:00,3", "t,2021-08-12 14:15,3", "t,2021-08-12 14:30,3"))
    project.write(
        "a/2.csv", table(HEADER, "t,2021-08-12 14:00,3", "t,2021-08-12 14:15,6", "t,2021-08-12 14:30,", "t,x,1")
    )
    project.program(source(connected_load_kw=5)).backfill()
    assert project.intervals()[["kw", "flags"]].values.tolist() == [[1, ""], [2, "restated"], [1, ""]]
    assert accounts(project) == {"a/1.csv": (3, 1, 1, 1, 0, 0), "a/2.csv": (4, 2, 0, 0, 1, 1)}


def test_each_field_takes_its_last_value_and_only_the_records_that_supply_one_pass_on_their_flags():
    result = convert_files(
        "runtime",
        [row("14:00", flags=Flag.DST_SHIFTED, cool_minutes=3)],
        [row("14:00", flags=Flag.ESTIMATED, cool_minutes=6, indoor_temp_f=70)],
        [row("14:00", cool_minutes=6)],
        connected_load_kw=5,
    )
    assert result.kw == [2]
    assert result.indoor_temp_f == [70]
    assert result.flags == ["restated|estimated"]
    assert result.outcomes == ["superseded", "used", "used"]


def test_records_that_complete_each_other_are_not_flagged_as_repeated():
    result = convert_files("runtime", [row("14:00", cool_minutes=3), row("14:00", indoor_temp_f=70)])
    assert result.has(Flag.REPEATED) == [False]
    assert result.outcomes == ["used", "used"]


def test_state_changes_at_one_time_apply_in_file_order():
    changes = [state("14:00", "off"), state("14:00", "on"), state("14:30", "off")]
    result = convert_files("state_change", changes, connected_load_kw=1)
    assert result.kw == [1, 1]
    assert result.flags == ["ambiguous_order|no_ambient", "no_ambient"]
    assert result.outcomes == ["used"] * 3


def test_a_later_file_restates_a_state_change():
    files = [state("14:00", "off")], [state("14:00", "on")], [state("14:00", "on")]
    result = convert_files("state_change", *files, horizon="14:15", connected_load_kw=1)
    assert result.kw == [1]
    assert result.flags == ["restated|no_ambient"]
    assert result.outcomes == ["superseded", "duplicate", "used"]


def test_a_redelivered_message_does_not_undo_a_correction():
    first, correction = row("14:00", cool_minutes=3, indoor_temp_f=None), row("14:00", cool_minutes=6)
    result = convert_files("runtime", messages=[first, correction, first], connected_load_kw=5)
    assert result.kw == [2]
    assert result.flags == ["restated"]
    assert result.outcomes == ["superseded", "used", "duplicate"]


def test_messages_that_were_stamped_on_receipt_are_no_redeliveries():
    backlog = [state("14:00", power, flags=Flag.TIME_OF_RECEIPT) for power in ("on", "off", "on")]
    assert convert_files("state_change", messages=backlog, horizon="14:15", connected_load_kw=1).kw == [1]


def test_the_result_lists_each_record_that_starts_in_the_window_by_device_start_and_file():
    early, late = row("13:45", 30, cool_minutes=0), row("15:00", cool_minutes=0)
    files = (
        [early],
        [late, row("14:00", device="b", cool_minutes=1), row("14:15", cool_minutes=1), row("14:15", cool_minutes=1)],
        [],
        [row("14:15", 5, cool_minutes=2), row("14:00", device="b", cool_minutes=2)],
    )
    result = convert_files("runtime", *files, window=Window(at("14:00"), at("15:00")))
    rows = result.converted.rows
    assert rows.device.tolist() == [0, 0, 0, 1, 1]
    assert rows.start.tolist() == [at("14:15")] * 3 + [at("14:00")] * 2
    assert rows.file.tolist() == [1, 1, 3, 1, 3]
    assert rows.values == {}
    assert result.outcomes == ["duplicate", "used", "used", "superseded", "used"]
    assert result.converted.accounts().to_pylist() == [
        {"file": 1, "used": 1, "duplicate": 1, "superseded": 1},
        {"file": 3, "used": 2, "duplicate": 0, "superseded": 0},
    ]


def test_a_window_in_which_no_record_starts_has_no_accounts():
    result = convert_files("runtime", [row("13:45", 30, cool_minutes=0)], window=Window(at("14:00"), at("15:00")))
    assert result.times == ["14:00"]
    assert result.converted.accounts().num_rows == 0
