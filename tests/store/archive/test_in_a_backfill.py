"""Whole backfills of a program with an archive: the store follows the ledger, and can be rebuilt from it."""

import shutil
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.archive.objects import Objects
from tests.helpers import ROOT, Project, source, steady_day
from tests.pipelines.fleet import undisturbed

ARCHIVE = 'archive = "archive"\n'
RATED = source(connected_load_kw=2.5)


@pytest.fixture
def archived(project):
    return project.program(ARCHIVE, RATED)


def run_night(project, *options, **files):
    """Change the inbox, run a backfill, and return the kWh by day of August.

    Each file is given as (day, minutes), which makes 4 x minutes kWh on that day, or as None to remove it.
    """
    for name, content in files.items():
        if content:
            day, minutes = content
            project.write(f"a/{name}.csv", steady_day(f"2021-08-{day}", minutes))
        else:
            (project.folder / f"a/{name}.csv").unlink()
    project.backfill(*options)
    return project.kwh_by_day()


def deliveries_of(project):
    return Ledger(project.folder / "archive").deliveries


def test_an_overwritten_or_purged_inbox_loses_nothing_and_the_archive_alone_rebuilds_the_store(archived):
    run_night(archived, latest=(10, 5))
    assert run_night(archived, latest=(11, 6)) == {10: 20, 11: 24}
    assert run_night(archived, latest=None) == {10: 20, 11: 24}
    shutil.rmtree(archived.store)
    assert run_night(archived) == {10: 20, 11: 24}


def test_the_later_arrival_wins_even_with_an_earlier_name_or_with_bytes_seen_before(archived):
    run_night(archived, z=(10, 5))
    assert run_night(archived, a=(10, 6), z=(10, 5)) == {10: 24}  # z is only written again, which is no arrival
    assert run_night(archived, z=(10, 7)) == {10: 28}
    assert run_night(archived, z=(10, 5)) == {10: 20}
    assert run_night(archived, "--full") == {10: 20}
    assert len(deliveries_of(archived)) == 4


def test_a_file_that_is_open_for_writing_waits_and_an_unchanged_inbox_is_not_opened(archived, monkeypatch):
    with archived.write("a/1.csv", steady_day("2021-08-10", 5)).open("a"):
        assert "a/1.csv is still being written" in archived.backfill().err
    assert deliveries_of(archived) == []
    assert run_night(archived) == {10: 20}
    monkeypatch.setattr(Objects, "put", lambda *_: pytest.fail("a file was copied"))
    monkeypatch.delattr(Objects, "_read_chunks")
    assert "Nothing has changed" in archived.backfill().err


def test_half_uploaded_files_that_are_completed_equal_the_whole_files(archived):
    """The files are cut at their start, in the header, in a middle row, in the last number and in the last time."""
    cuts = {10: 0, 11: 20, 12: 1000, 13: -4, 14: -9}
    texts = {day: steady_day(f"2021-08-{day}", 12) for day in cuts}
    for day, cut in cuts.items():
        archived.write(f"a/{day}.csv", texts[day][:cut])
    archived.backfill()
    for day, text in texts.items():
        archived.write(f"a/{day}.csv", text)
    archived.backfill()
    shutil.rmtree(archived.folder / "archive")  # so that the new store sees only the whole files
    assert archived.contents() == undisturbed(archived)


def test_gaining_an_archive_keeps_even_what_left_the_inbox_that_night(project):
    run_night(project.program(RATED), latest=(10, 5), gone=(11, 6), stays=(12, 7))
    project.program(ARCHIVE, RATED)
    assert run_night(project, latest=(13, 8), gone=None) == {10: 20, 11: 24, 12: 28, 13: 32}
    assert project.report["changes"] == []
    shutil.rmtree(project.folder / "a")
    assert project.contents() == undisturbed(project)


def test_zip_members_and_companions_are_read_from_the_archive(project):
    shutil.copytree(ROOT / "tests/connectors/fixtures/epa_thermostat", project.folder / "e")
    with zipfile.ZipFile(project.write("a/both.zip", ""), "w") as zipped:
        for day in (10, 11):
            zipped.writestr(f"{day}.csv", steady_day(f"2021-08-{day}", 5))
    project.program(ARCHIVE, RATED, source("e", "epa_thermostat", connected_load_kw=3)).backfill()
    assert not project.findings("unreadable_file")
    for folder in ("a", "e", "store"):
        shutil.rmtree(project.folder / folder)
    assert run_night(project) == {10: 20, 11: 20, 12: 1}


def test_damaged_and_missing_objects_are_named_and_their_intervals_stay(archived):
    run_night(archived, a=(10, 5), b=(11, 6))
    shutil.rmtree(archived.folder / "a")
    objects = Objects(archived.folder / "archive")
    damaged, missing = (objects.path(delivery.sha256) for delivery in deliveries_of(archived))
    damaged.write_bytes(damaged.read_bytes()[:-9])
    missing.unlink()

    assert archived.backfill().status == 3
    assert archived.backfill().status == 3  # the error stands, though nothing is new
    assert archived.kwh_by_day() == {10: 20, 11: 24}
    messages = " ".join(finding["message"] for finding in archived.findings("damaged_archive"))
    assert f"{damaged.name} is damaged" in messages
    assert f"{missing.name} is missing" in messages
    assert archived.run("backfill", "--full").refused(damaged.name)

    shutil.rmtree(archived.store)
    rebuilt = archived.backfill()
    assert damaged.name in rebuilt.err
    assert missing.name in rebuilt.err
    assert run_night(archived, a=(10, 5), b=(11, 6)) == {10: 20, 11: 24}
    assert archived.findings("damaged_archive") == []


def test_a_damaged_ledger_or_an_archive_that_is_not_mounted_stops_the_run(archived):
    run_night(archived, a=(10, 5))
    (archived.folder / "archive/ledger/000001.json").write_text("{}")
    assert archived.run("backfill").refused("000001.json")
    shutil.rmtree(archived.folder / "archive")
    assert archived.run("backfill").refused("Is the archive mounted?")
    assert archived.kwh_by_day() == {10: 20}


DAY_AND_MINUTES = st.tuples(st.integers(10, 12), st.integers(4, 6))
NIGHT = st.dictionaries(st.sampled_from("xyz"), st.none() | DAY_AND_MINUTES, min_size=1)


# Each example takes several backfills, so only the thorough profile draws many. `test_intake.py` draws many always.
@settings(max_examples=settings().max_examples // 60)
@given(st.lists(NIGHT, min_size=3, max_size=5))
@example([{"x": (11, 4), "z": (10, 5)}, {"x": (12, 4), "y": (10, 6), "z": None}, {"x": None, "z": (10, 5)}])
def test_any_order_of_deliveries_and_runs_ends_as_a_rebuild_does(nights):
    with tempfile.TemporaryDirectory() as folder:
        project, inbox, expected = Project(Path(folder, "p")).program(ARCHIVE, RATED), {}, {}
        for files in nights:
            changed = {name: content for name, content in sorted(files.items()) if content != inbox.get(name)}
            inbox |= changed
            expected |= {day: 4 * minutes for day, minutes in filter(None, changed.values())}
            assert run_night(project, **changed) == expected
        shutil.rmtree(project.folder / "a", ignore_errors=True)
        assert project.contents() == undisturbed(project)
