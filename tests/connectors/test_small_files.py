"""Small files are read as one for speed. That must never show."""

import pytest

from quarterhour.connectors import small_files
from quarterhour.connectors.parsing import ReadSettings
from quarterhour.connectors.registry import connector_for
from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.program import Source
from quarterhour.schemas.vocabulary import Shape
from tests.helpers import ZONE, source, table, times

HEADER = "device_id,manufacturer,timestamp,cool_minutes,indoor_temp_f,mode"


def file_of(device, first="2021-08-10", minutes=15, count=12, run=4, room=75, mode="cool", maker="OEM A"):
    return table(HEADER, *((device, maker, time, run, room, mode) for time in times(first, count, minutes)))


PLAIN = [
    file_of("a"),
    file_of("b", maker="Oem b"),
    file_of("c", run=None),
    table(HEADER),
    file_of("d", minutes=5),
    file_of("a", run=9),
]
DOUBTFUL = {
    "a bad row": file_of("x") + "x,OEM A,never,1,75,cool\n",
    "a totals row": file_of("x") + "Total,,,48,,\n",
    "a blank line": file_of("x").replace("cool\n", "cool\n\n", 1),
    "seconds for minutes": file_of("x", count=2, run=600),
    "Celsius": file_of("x", count=2, room=23),
    "an unknown mode": file_of("x", mode="turbo"),
    "an open date order": file_of("x").replace("2021-08-10", "8/10/2021"),
    "the repeated hour": file_of("x", first="2021-11-07"),
    "decimal commas": file_of("x", run='"4,125"', room='"75,5"'),
}


def how_many_are_joined(project, texts):
    files = {n: InputFile(project.write(f"a/{n}.csv", text), str(n)) for n, text in enumerate(texts)}
    feed = Source(name="a", connector="runtime", timezone=ZONE)
    return len(
        small_files.read_together(files, connector_for(feed), ReadSettings(feed, Shape.RUNTIME, 1 << 41)).tallies
    )


def test_together_they_give_what_each_gives_alone(project, monkeypatch):
    assert how_many_are_joined(project, PLAIN) == len(PLAIN)
    project.program(source(manufacturer=None)).backfill()
    contents = project.contents()
    monkeypatch.setattr(small_files, "SMALL_BYTES", 0)
    assert how_many_are_joined(project, PLAIN) == 0
    project.backfill("--full")
    assert project.contents() == contents


@pytest.mark.parametrize("doubt", DOUBTFUL)
def test_one_doubtful_file_sends_each_the_long_way(doubt, project):
    assert how_many_are_joined(project, [PLAIN[0], DOUBTFUL[doubt], PLAIN[1]]) == 0
