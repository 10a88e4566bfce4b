"""Small files are read as one for speed. That must never show."""

import pytest

from quarterhour.connectors import small_files
from quarterhour.pipelines import reading
from tests.helpers import source, table, times

HEADER = "device_id,manufacturer,timestamp,cool_minutes,indoor_temp_f,mode"


def file_of(device, first="2021-08-10", minutes=15, count=12, run=4, room=75, mode="cool", maker="OEM A"):
    return table(HEADER, *((device, maker, time, run, room, mode) for time in times(first, count, minutes)))


# What stands between two plain files, and whether the three are still read as one.
ODD_ONES = {
    "another manufacturer": (file_of("x", maker="Oem b"), True),
    "blank values": (file_of("x", run=None), True),
    "a header alone": (table(HEADER), True),
    "five-minute rows": (file_of("x", minutes=5), True),
    "a later word on one device": (file_of("a", run=9), True),
    "a bad row": (file_of("x") + "x,OEM A,never,1,75,cool\n", False),
    "a totals row": (file_of("x") + "Total,,,48,,\n", False),
    "a blank line": (file_of("x").replace("cool\n", "cool\n\n", 1), False),
    "seconds for minutes": (file_of("x", count=2, run=600), False),
    "Celsius": (file_of("x", count=2, room=23), False),
    "an unknown mode": (file_of("x", mode="turbo"), False),
    "an open date order": (file_of("x").replace("2021-08-10", "8/10/2021"), False),
    "the repeated hour": (file_of("x", first="2021-11-07"), False),
    "decimal commas": (file_of("x", run='"4,125"', room='"75,5"'), False),
}


@pytest.mark.parametrize("odd_one", ODD_ONES)
def test_together_they_give_what_each_gives_alone(odd_one, project, monkeypatch):
    text, is_joined = ODD_ONES[odd_one]
    for name, content in (("1", file_of("a")), ("2", text), ("3", file_of("z"))):
        project.write(f"a/{name}.csv", content)
    joined = []

    def spy(*arguments):
        together = small_files.read_together(*arguments)
        joined.append(len(together.tallies))
        return together

    monkeypatch.setattr(reading, "read_together", spy)
    project.program(source(manufacturer=None)).backfill()
    assert joined[0] == 3 * is_joined
    contents = project.contents()
    monkeypatch.setattr(small_files, "SMALL_BYTES", 0)
    project.backfill("--full")
    assert (joined[-1], project.contents()) == (0, contents)
