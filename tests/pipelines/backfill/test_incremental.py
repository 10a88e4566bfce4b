import random
import shutil
from pathlib import Path

import pandas as pd
import pytest

from quarterhour.pipelines.backfill.plan import partitions
from quarterhour.pipelines.staging import files
from tests.helpers import Project, runtime_day, source, table, times
from tests.pipelines.fleet import STATES, edit, undisturbed, write_fleet


@pytest.fixture(scope="module")
def backfilled_once(tmp_path_factory):
    original = write_fleet(Project(tmp_path_factory.mktemp("fleet")))
    original.backfill()
    return original


@pytest.fixture
def fleet(backfilled_once, project):
    """A copy of a backfilled program. Its inputs are links, because a copied file would count as changed."""

    def link_or_copy(original, copy):
        is_input = Path(original).parent.name in ("a", "w", "h")
        return Path(copy).symlink_to(original) if is_input else shutil.copy(original, copy)

    shutil.copytree(backfilled_once.folder, project.folder, copy_function=link_or_copy, dirs_exist_ok=True)
    return project


WAIVER = '[[waivers]]\ncheck = "out_of_range"\nfrom = 2021-08-11\nto = 2021-08-11\nreason = "Known"\n'
# Each change, and how many days it makes the next run compute.
CHANGES = {
    "a new day": (lambda p: p.write("a/2021-08-13.csv", runtime_day("2021-08-13")), 1),
    "a corrected file": (lambda p: p.write("a/2021-08-11.csv", runtime_day("2021-08-11", minutes=lambda _: 9)), 1),
    "a later file that restates": (lambda p: p.write("a/z.csv", runtime_day("2021-08-10", minutes=lambda n: n % 5)), 1),
    "a removed file": (lambda p: (p.folder / "a/2021-08-11.csv").unlink(), 1),
    "a file gone bad": (lambda p: p.write("a/2021-08-12.csv", "<html>Sign in</html>"), 1),
    "a state that carries on": (lambda p: p.write("w/0.csv", table(STATES, "w2,2021-08-10 12:00,on,,")), 3),
    "a later state, which moves the end": (lambda p: p.write("w/3.csv", table(STATES, "w2,2021-08-14 01:00,off,,")), 3),
    "a removed register reading": (lambda p: (p.folder / "h/2.csv").unlink(), 3),
    "a rating in the enrollment": (lambda p: edit(p.folder / "enrollment.csv", "G,3,", "G,4,"), 3),
    "a silent device in the enrollment": (lambda p: edit(p.folder / "enrollment.csv", "t1,", "t9,OEM A,,,,\nt1,"), 0),
    "the catalogue": (lambda p: edit(p.folder / "models.csv", "12000", "6000"), 3),
    "the events": (lambda p: edit(p.folder / "events.csv", "08-11", "08-12"), 0),
    "a waiver": (lambda p: p.write(p.file, p.file.read_text() + WAIVER), 1),
    "a threshold": (lambda p: p.write(p.file, p.file.read_text() + "[thresholds]\nmax_kw = { thermostat = 1 }"), 3),
    "the time zone": (lambda p: edit(p.file, "New_York", "Chicago"), 3),
    "a removed source": (lambda p: edit(p.file, source("h", "energy"), ""), 3),
    "a day deleted from the store": (lambda p: shutil.rmtree(p.store / "intervals/date=2021-08-11"), 1),
    "the store's state deleted": (lambda p: shutil.rmtree(p.store / "_state"), 3),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_second_run_computes_what_a_change_touches_and_equals_a_full_run(change, fleet):
    apply, days = CHANGES[change]
    apply(fleet)
    assert f"Computed {days} day" in fleet.backfill().err
    assert fleet.contents() == undisturbed(fleet)


def test_a_run_with_nothing_new_writes_nothing(backfilled_once):
    fleet = backfilled_once

    def times_of_change():
        return {path: path.stat().st_mtime_ns for path in fleet.store.rglob("[!.]*.*")}

    before = times_of_change()
    assert "Nothing has changed" in fleet.backfill().err
    assert times_of_change() == before


def test_a_removed_file_is_named_only_if_it_takes_published_data(project):
    copies = [project.write(f"a/{name}.csv", runtime_day("2021-08-11")) for name in ("copy", "last")]
    project.write("a/other.csv", runtime_day("2021-08-12"))
    project.program(source()).backfill()
    copies[0].unlink()
    assert "left the store" not in project.backfill().err
    copies[1].unlink()
    assert "warning history_removed: 96 intervals from OEM A on Aug 11, 2021" in project.backfill().err
    assert project.findings("history_removed")[0]["detail"] == "a/last.csv"


def test_a_source_whose_files_have_all_vanished_needs_full(fleet):
    before = fleet.contents()
    shutil.rmtree(fleet.folder / "a")
    assert fleet.run("backfill").refused("source 'a' had 3 files", "--full")
    assert fleet.contents() == before
    fleet.backfill("--full")
    assert set(fleet.intervals().source) == {"w", "h"}


def test_from_and_to_leave_the_other_days_for_a_later_run(project):
    write_fleet(project).backfill("--from", "2021-08-11", "--to", "2021-08-11")
    assert [path.name for path in (project.store / "intervals").iterdir()] == ["date=2021-08-11"]
    assert project.report["sources"][0]["pending"] == 2 * 192
    project.backfill()
    assert project.contents() == undisturbed(project)


def test_the_exit_status_speaks_only_of_the_days_that_the_run_computed(project):
    project.write("a/1.csv", runtime_day("2021-08-10", minutes=lambda slot: 20 if slot == 5 else slot % 9))
    assert project.program(source()).backfill().status == 3
    project.write("a/2.csv", runtime_day("2021-08-11"))
    assert project.backfill().status == 0
    assert project.findings("out_of_range", "error")


def test_a_bad_row_and_a_bad_file_stop_nothing_else(project):
    project.write("a/1.csv", runtime_day("2021-08-10") + "t1,yesterday,3\n")
    project.write("a/2.csv", "nonsense\n")
    assert project.program(source()).backfill().status == 3
    (rejected,) = project.intervals("--rejected").to_dict("records")
    assert rejected["file"] == "a/1.csv"
    assert rejected["line"] == 98
    assert rejected["raw"] == "t1,yesterday,3"
    assert [finding["file"] for finding in project.findings("unreadable_file")] == ["a/2.csv"]
    assert len(project.intervals()) == 96


@pytest.mark.parametrize("layout", ["a file a day", "a file a device", "one shuffled file"])
def test_the_layout_of_the_files_and_the_size_of_the_tasks_change_nothing(layout, project, monkeypatch):
    monkeypatch.setattr(files, "BUNDLE_BYTES", 20_000)
    monkeypatch.setattr(partitions, "PARTITION_WEIGHT", 500)
    monkeypatch.setattr("quarterhour.store.state.segments.BATCH_ROWS", 100)
    chance = random.Random(1)
    rows = [(f"t{n:02}", time, chance.randrange(16)) for n in range(20) for time in times("2021-08-10", 2 * 96)]
    name_of = {"a file a day": lambda row: row[1][:10], "a file a device": lambda row: row[0]}.get(layout, len)
    for name in set(map(name_of, rows)):
        own = [row for row in chance.sample(rows, len(rows)) if name_of(row) == name]
        project.write(f"a/{name}.csv", table("device_id,timestamp,cool_minutes", *own))
    project.program(source(connected_load_kw=1.5)).backfill()

    stored = project.intervals()
    local = pd.to_datetime(stored.interval_start).dt.tz_convert("America/New_York").dt.strftime("%Y-%m-%d %H:%M")
    assert list(zip(stored.device_id, local, (stored.kw * 10).round(), strict=True)) == rows
    assert len(list(project.store.glob("intervals/date=2021-08-10/*"))) > 1


def test_a_bad_row_in_a_split_file_keeps_its_line_number(project, monkeypatch):
    monkeypatch.setattr(files, "BUNDLE_BYTES", 2_000)
    lines = runtime_day("2021-08-10", ("t1", "t2", "t3")).splitlines()
    lines[249] = "t3,never,1"
    project.write("a/1.csv", "\n".join(lines) + "\n")
    project.program(source()).backfill()
    assert list(project.intervals("--rejected").line) == [250]
