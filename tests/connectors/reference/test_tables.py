"""A mistake in a table as a whole, in the models or in the events stops the run, and says where it is."""

import pytest

from tests.helpers import runtime_day, source, table


@pytest.mark.parametrize(
    ("kind", "lines", "words"),
    [
        ("enrollment", ["device_id,maker", "1,A"], ["line 1", "no column 'manufacturer'", "device_id, maker"]),
        ("models", ["model,capacity_btuh,ceer", "X,12000,0"], ["line 2", "ceer '0' is too small"]),
        ("events", ["start,end", "2021-08-12 19:00,2021-08-12 16:00"], ["line 2", "not after the start"]),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(project, kind, lines, words):
    project.write("a/1.csv", runtime_day("2021-08-12"))
    assert project.program(source(), **{kind: table(*lines)}).run("backfill").refused(f"{kind}.csv", *words)
    assert not list(project.store.glob("intervals/*"))


def test_a_table_that_is_not_there_is_named(project):
    project.program(source(), events="")
    (project.folder / "events.csv").unlink()
    assert project.run("backfill").refused("events.csv", "cannot be opened")
