"""Nothing is misread in silence: the message names the cause and the setting that fixes it."""

import gzip
import io
import zipfile

import pytest

from tests.helpers import table, times

HEADER = "device_id,timestamp,cool_minutes"


def readings(columns, *values):
    return table(f"device_id,timestamp,{columns}", *zip("ddd", times("2021-08-12", 3), values, strict=True))


def zipped(content):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("input.csv", content)
    return data.getvalue()


@pytest.mark.parametrize(
    ("text", "cause", "fix", "kw"),
    [
        (readings("cool_minutes", 450, 900, 0), "seconds", "cool_seconds=cool_minutes", [1.05, 2.1, 0]),
        (readings("kwh", 110, 120, 0), "Wh", "wh=kwh", [0.44, 0.48, 0]),
    ],
)
def test_a_column_in_another_unit_is_refused_and_the_named_fix_works(project, text, cause, fix, kw):
    assert project.convert(text).refused(f"seems to hold {cause}", f"--column {fix}")
    assert list(project.convert(text, "--column", fix).rows.kw) == kw


def test_celsius_in_a_fahrenheit_column_is_read_so_and_told(project):
    outcome = project.convert(readings("cool_minutes,indoor_temp_f", "0,20", "0,25", "15,30"))
    assert list(outcome.rows.indoor_temp_f) == [68, 77, 86]
    assert list(outcome.rows.kw) == [0, 0, 2.1]
    assert "--column indoor_temp_c=indoor_temp_f" in outcome.err


def test_one_odd_value_is_not_taken_for_another_unit(project):
    outcome = project.convert(readings("cool_minutes", 450, 9, 3))
    assert outcome.status == 3
    assert len(outcome.rows) == 2


def test_a_missing_column_lists_those_found(project):
    text = table("Serial,timestamp,cool_minutes", "t,2021-08-12,5")
    assert project.convert(text).refused("no column 'device_id'", "Serial, timestamp, cool_minutes", "columns =")
    assert project.convert(text, "--column", "device_id=Serial").status == 0


def test_an_unknown_power_word_rejects_its_row_until_it_is_mapped(project):
    text = readings("power", "on", "PWR_0", "off")
    outcome = project.convert(text)
    assert outcome.status == 3
    assert 'values = { power = { "PWR_0" = "on" } }' in outcome.err
    assert list(project.convert(text, "--value", "power:PWR_0=off").rows.kw) == [0.95, 0]


def test_an_unknown_mode_counts_as_cooling_with_a_warning(project):
    outcome = project.convert(readings("power,mode", "on,Turbo", "on,", "off,"))
    assert list(outcome.rows.kw) == [0.95, 0.95]
    assert "mode 'Turbo' is not a known word" in outcome.err


@pytest.mark.parametrize(
    ("last_line", "why"),
    [
        ("3.1E+11,2021-08-12 14:15,5\n", "rounded by Excel"),
        ("t,2021-08-12 14", "cut short"),
        ("t,2021-08-12 14:15,five\n", "'five' is not a number"),
        ("t,2021-08-12 14:15,inf\n", "not a number"),
        ("t,2021-08-12 14:15,5,6\n", "4 cells"),
        (",2021-08-12 14:15,5\n", "device_id is missing"),
        ('"t,2021-08-12 14:15,5\n', "quote is never closed"),
    ],
)
def test_a_bad_row_is_left_out_with_its_line_and_cause(project, last_line, why):
    outcome = project.convert(table(HEADER, "t,2021-08-12 13:45,5", "t,2021-08-12 14:00,5") + last_line)
    assert outcome.status == 3
    assert len(outcome.rows) == 2
    assert "line 4" in outcome.err
    assert why in outcome.err


REFUSED = {
    "is empty": b"",
    "limit of 1 MiB": table(HEADER, "t" * 1_100_000),
    "limit of 64 levels": '{"kwh":' * 100_000,
    "XML is nested past the limit": "<feed><!-- espi -->" + "<a>" * 1000,
    "never expanded": '<!DOCTYPE feed [<!ENTITY a "espi">]><feed>&a;</feed>',
    "expands past the limit": zipped(table(HEADER) + "t,2021-08-12,1\n" * 3_000_000),
    "limit of 200 times": gzip.compress((table(HEADER) + "t,2021-08-12,1\n" * 3_000_000).encode()),
    "cut short": gzip.compress(table(HEADER, "t,2021-08-12,1").encode())[:-12],
    "old .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    "two columns are named": table(f"{HEADER},cool_minutes", "t,2021-08-12,1,2"),
}


@pytest.mark.parametrize("why", REFUSED)
def test_a_file_that_is_broken_or_past_a_limit_is_refused(project, why):
    assert project.convert(REFUSED[why], name="input").refused(why)
