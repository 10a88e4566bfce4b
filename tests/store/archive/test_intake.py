"""The archive: every delivery is kept once, and the newest wins."""

import shutil
import tempfile
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quarterhour.store.archive import intake
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.archive.objects import Objects
from tests.helpers import ROOT, Project, source, steady_day
from tests.pipelines.fleet import undisturbed

ARCHIVE = 'archive = "archive"\n'
RATED = source(connected_load_kw=2.5)


@pytest.fixture
def kept(project):
    return project.program(ARCHIVE, RATED)


def night(project, *options, **files):
    """Each file is (day, minutes), or None to remove it."""
    for name, content in files.items():
        if content:
            project.write(f"a/{name}.csv", steady_day(f"2021-08-{content[0]}", content[1]))
        else:
            (project.folder / f"a/{name}.csv").unlink()
    project.backfill(*options)
    return project.kwh_by_day()


def arrivals(project):
    return [delivery.name for delivery in Ledger(project.folder / "archive").deliveries]


def test_an_overwritten_or_purged_inbox_loses_nothing_and_the_archive_alone_rebuilds_the_store(kept):
    night(kept, latest=(10, 5))
    assert night(kept, latest=(11, 6)) == night(kept, latest=None) == {10: 20, 11: 24}
    shutil.rmtree(kept.store)
    assert night(kept) == {10: 20, 11: 24}
    assert {path.stat().st_mode & 0o077 for path in (kept.folder / "archive").glob("[ilo]*")} == {0}


def test_the_later_arrival_wins_even_with_bytes_seen_before_but_a_touch_is_no_arrival(kept):
    night(kept, z=(10, 5))
    assert night(kept, a=(10, 6)) == {10: 24}
    assert night(kept, z=(10, 5)) == {10: 24}
    night(kept, z=None)
    assert night(kept, z=(10, 5)) == {10: 20}
    assert [night(kept, z=(10, 7)), night(kept, z=(10, 5)), night(kept, "--full")] == [{10: 28}, {10: 20}, {10: 20}]
    assert len(arrivals(kept)) == 5


def test_an_unchanged_inbox_is_not_opened(kept, monkeypatch):
    night(kept, a=(10, 5))
    monkeypatch.delattr(Objects, "put")
    monkeypatch.delattr(Objects, "_pieces")
    assert "Nothing has changed" in kept.backfill().err


@pytest.mark.parametrize("cut", [0, 20, 1000, -4, -9])
def test_a_half_uploaded_file_that_is_completed_equals_the_whole_one(kept, tmp_path_factory, cut):
    text, whole = steady_day("2021-08-10", 12), Project(tmp_path_factory.mktemp("whole")).program(ARCHIVE, RATED)
    kept.write("a/1.csv", text[:cut])
    kept.backfill()
    for project in (kept, whole):
        project.write("a/1.csv", text)
        project.backfill()
    assert kept.contents() == whole.contents()


def test_a_file_that_is_open_for_writing_or_still_growing_waits(kept, monkeypatch):
    path = kept.write("a/1.csv", steady_day("2021-08-10", 5))
    with path.open("a"):
        assert "a/1.csv is still being written" in kept.backfill().err
    with monkeypatch.context() as patch:
        patch.setattr(
            intake, "time", SimpleNamespace(time=time.time, sleep=lambda _: path.write_text(path.read_text() + "\n"))
        )
        assert "a/1.csv is still being written" in kept.backfill().err
    assert (arrivals(kept), night(kept)) == ([], {10: 20})


def test_gaining_an_archive_keeps_even_what_left_the_inbox_that_night(project):
    night(project.program(RATED), latest=(10, 5), gone=(11, 6), stays=(12, 7))
    project.program(ARCHIVE, RATED)
    assert night(project, latest=(13, 8), gone=None) == {10: 20, 11: 24, 12: 28, 13: 32}
    assert project.report["changes"] == []
    shutil.rmtree(project.folder / "a")
    assert project.contents() == undisturbed(project)


def test_zip_members_and_listed_files_are_kept(project):
    shutil.copytree(ROOT / "tests/connectors/fixtures/epa_thermostat", project.folder / "e")
    with zipfile.ZipFile(project.write("a/both.zip", ""), "w") as archive:
        for day in (10, 11):
            archive.writestr(f"{day}.csv", steady_day(f"2021-08-{day}", 5))
    project.program(ARCHIVE, RATED, source("e", "epa_thermostat", connected_load_kw=3)).backfill()
    assert not project.findings("unreadable_file")
    for folder in ("a", "e", "store"):
        shutil.rmtree(project.folder / folder)
    assert night(project) == {10: 20, 11: 20, 12: 1}


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9])])
def test_a_damaged_or_missing_file_is_named_and_takes_no_history(kept, harm):
    night(kept, a=(10, 5))
    night(kept, a=None)
    (path,) = kept.folder.glob("archive/objects/*")
    harm(path)
    assert (kept.backfill().status, kept.backfill().status, kept.kwh_by_day()) == (3, 3, {10: 20})
    assert path.name in kept.findings("damaged_archive")[0]["message"]
    assert kept.run("backfill", "--full").refused(path.name)
    shutil.rmtree(kept.store)
    assert path.name in kept.backfill().err
    assert (night(kept, a=(10, 5)), kept.findings("damaged_archive")) == ({10: 20}, [])


@pytest.mark.parametrize("page", ["000001.json", "000002.json"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text(path.read_text().replace("a/", "b/"))])
def test_a_damaged_or_missing_page_of_the_ledger_stops_the_run(kept, page, harm):
    night(kept, a=(10, 5))
    night(kept, a=(11, 5))
    harm(kept.folder / "archive/ledger" / page)
    assert kept.run("backfill").refused(page)


def test_an_archive_that_is_not_mounted_stops_the_run(kept):
    night(kept, a=(10, 5))
    shutil.rmtree(kept.folder / "archive")
    assert kept.run("backfill").refused("Is the archive mounted?")
    assert kept.kwh_by_day() == {10: 20}


@settings(max_examples=settings().max_examples // 10)
@given(
    st.lists(
        st.dictionaries(
            st.sampled_from("xyz"), st.none() | st.tuples(st.integers(10, 12), st.integers(4, 6)), min_size=1
        ),
        min_size=3,
        max_size=5,
    )
)
def test_any_order_of_deliveries_and_runs_ends_as_a_rebuild_does(nights):
    with tempfile.TemporaryDirectory() as folder:
        project, inbox, expected = Project(Path(folder, "p")).program(ARCHIVE, RATED), {}, {}
        for files in nights:
            files = {name: content for name, content in sorted(files.items()) if content != inbox.get(name)}
            inbox |= files
            expected |= {day: 4 * minutes for day, minutes in filter(None, files.values())}
            assert night(project, **files) == expected
        shutil.rmtree(project.folder / "a", ignore_errors=True)
        assert project.contents() == undisturbed(project)
