import json
from pathlib import Path

import pytest

from tests.helpers import run, source, table

TOP = 'name = "P"\ntimezone = "UTC"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'name = "P"\ntimezon = "UTC"\n{source()}', ["line 2", "Did you mean 'timezone'?"]),
        (f'name = "P"\ntimezone = "America/NewYork"\n{source()}', ["line 2", "'America/New_York'"]),
        (TOP, ["'sources' is missing"]),
        (f"{TOP}store = C:\\data\n", ["line 3", "not valid TOML"]),
        (TOP + source(file="x"), ["line 8", "Did you mean 'files'?"]),
        (TOP + source(enrollment="x"), ["Move it above the first [section]"]),
        (TOP + source(connector="ecobe"), ["line 5", "Did you mean 'ecobee'?"]),
        (TOP + source() + source(), ["line 9", "two sources are named 'a'"]),
        (TOP + source(files=None), ["has no input"]),
        (TOP + source("a/#"), ["cannot be part of a topic"]),
        (TOP + source(topic="a/#/b"), ["not an MQTT topic filter"]),
        (TOP + source(connected_load_kw=-1), ["line 8", "greater than 0"]),
        (TOP + source(absent="zero"), ["no effect on connector 'runtime'"]),
        (f'{TOP}{source()}columns = {{ Serial = "device_id" }}\n', ["Ours goes on the left"]),
        (f'{TOP}{source()}[[waivers]]\ncheck = "zero_runtim"\nreason = "x"\n', ["line 9", "'zero_runtime'"]),
        (f'{TOP}{source()}[email]\nhost = "h"\nsender = "a@b\\nBcc: c@d"\nto = "a@b"\n', ["not one mail address"]),
    ],
)
def test_a_mistake_gets_one_message_with_its_place_and_fix(project, text, words):
    outcome = run("backfill", project.write("program.toml", text))
    assert outcome.refused("program.toml", *words)
    assert len(outcome.err.splitlines()) == 1
    assert project.store.exists() is False


def test_a_missing_program_file_points_to_init(project):
    assert project.run("backfill").refused("quarterhour init")


def test_a_released_program_file_keeps_its_meaning(project):
    project.write(project.file, Path(__file__).with_name("program-0.1.0.toml").read_text())
    project.write("enrollment.csv", table("device_id,manufacturer,model", "w1,OEM W,X1"))
    project.write("models.csv", table("model,capacity_btuh,ceer", "X1,6000,12"))
    project.write("events.csv", "start,end\n")
    limit = {"type": "expect_column_values_to_be_between", "kwargs": {"column": "max_kw", "max_value": 9}}
    project.write("small.json", json.dumps({"expectations": [limit]}))
    project.write("a/1.csv", table("Serial,timestamp,cool_minutes,outdoor_temp_f", "t1,12/08/2021 13:30,40,75"))
    project.write("h/1.csv", table("device_id,timestamp,kwh", "h1,2021-08-12 14:00,0.25"))
    project.write(
        "w/1.csv", table("device_id,timestamp,power,mode", "w1,2021-08-12 14:00,PWR_1,fan", "w1,2021-08-12 16:00,off,")
    )
    project.backfill()
    rows = project.intervals()
    ran = rows[rows.kw > 0]
    assert list(zip(ran.device_id, ran.interval_start.str[11:16], ran.kw, strict=True)) == [
        ("h1", "18:00", 1),
        ("t1", "18:00", 4),
        ("t1", "18:15", 4),
        ("w1", "18:00", 0.5),
        ("w1", "18:15", 0.5),
    ]
    assert len(rows) == 96 + 2 + 2
    assert not (project.folder / "archive").exists()
