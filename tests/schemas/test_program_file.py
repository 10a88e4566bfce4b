import pytest

from tests.helpers import run, source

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
    assert (len(outcome.err.splitlines()), project.store.exists()) == (1, False)


def test_a_missing_program_file_points_to_init(project):
    assert project.run("backfill").refused("quarterhour init")
