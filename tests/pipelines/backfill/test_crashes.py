import errno
import itertools
import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from quarterhour.pipelines.staging import bundle
from quarterhour.store import disk
from quarterhour.store.archive.ledger import Ledger
from quarterhour.store.layout import Store
from quarterhour.store.state.manifest import Manifest
from tests.helpers import COMMAND, eventually, runtime_day, source
from tests.pipelines.fleet import undisturbed, write_fleet
from tests.pipelines.nights import survive_kills


def assert_sound(project):
    """Every file is whole, no interval stands twice, and nothing that should be held has passed."""
    files = [path for name in ("intervals", "held") for path in (project.store / name).rglob("*") if path.is_file()]
    if tables := [pq.read_table(path, partitioning=None).to_pandas() for path in files]:
        rows = pd.concat(tables)
        assert not rows.duplicated(["device_id", "interval_start"]).any()
        assert "held_by" in rows or rows.runtime_minutes.max() <= 15
        assert "held_by" not in rows or not (rows.runtime_minutes[rows.held_by.isna()] > 15).any()
    if (project.store / "reports/latest.json").exists():
        assert project.report["findings"] and project.page.rstrip().endswith("</html>")


def with_fault(day, slot):
    return runtime_day(day, ("t1", "t2"), lambda n: 20 if n == slot else 1 + n % 7)


@pytest.fixture
def changed(project):
    """A store whose next run has a day to replace, with another interval held; one to remove; and one to add."""
    project.write("a/1.csv", with_fault("2021-08-10", 3))
    project.write("a/2.csv", runtime_day("2021-08-11"))
    project.program(source()).backfill()
    project.write("a/1.csv", with_fault("2021-08-10", 4) + "t1,never,1\n")
    project.write("a/2.csv", runtime_day("2021-08-12"))
    return project


@contextmanager
def before_each_move(action):
    """Whatever a run does to a store takes effect in a rename, so these are all of its steps."""
    with pytest.MonkeyPatch.context() as patch:
        for owner, name in ((Path, "rename"), (Path, "replace"), (disk, "_exchange")):
            real = getattr(owner, name)
            patch.setattr(owner, name, lambda path, to, real=real: (action(Path(to)), real(path, to))[1])
        yield


def is_published(path, project):
    return "work" not in path.relative_to(project.store).parts[:2] or path.parent == project.store / "_state/work"


def put_back(copy, project):
    """The inputs stay as they are, so that the next run has only the store to tell it what is left to do."""
    shutil.rmtree(project.store)
    shutil.copytree(copy, project.store)


def test_a_run_that_stops_before_any_step_is_made_good(changed, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(disk, "_exchange", lambda *_: False)  # as on NFS, where a swap takes two steps
    copies = []

    def copy_the_store(target):
        if is_published(target, changed):
            copies.append(shutil.copytree(changed.store, tmp_path_factory.mktemp("stopped") / "store"))

    with before_each_move(copy_the_store):
        changed.backfill()
    expected = changed.contents()
    assert len(copies) > 10
    for copy in copies:
        put_back(copy, changed)
        assert_sound(changed)
        changed.backfill()
        assert changed.contents() == expected


def test_a_full_disk_gets_a_message_and_is_made_good(changed, tmp_path_factory):
    expected, before = undisturbed(changed), shutil.copytree(changed.store, tmp_path_factory.mktemp("full") / "store")
    for failing in itertools.count(0, 9):
        moves = []

        def fill_up(target, failing=failing, moves=moves):
            moves.append(target)
            if len(moves) > failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        put_back(before, changed)
        with before_each_move(fill_up):
            outcome = changed.run("backfill")
        if len(moves) <= failing:
            break
        assert outcome.refused("No space left on device")
        assert_sound(changed)
        changed.backfill()
        assert changed.contents() == expected
    assert failing > 20


def test_a_write_that_the_system_refuses_gets_a_message(changed):
    limited = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4; exec "$@"', "-", *COMMAND, "backfill", changed.file]
    process = subprocess.run(limited, capture_output=True, text=True, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})
    assert process.returncode == 1
    assert "File too large" in process.stderr
    assert "Traceback" not in process.stderr
    assert_sound(changed)
    changed.backfill()
    assert changed.contents() == undisturbed(changed)


def test_runs_that_are_killed_leave_a_sound_store_and_no_lock(project):
    for day in pd.date_range("2021-07-01", periods=30).strftime("%Y-%m-%d"):
        project.write(f"a/{day}.csv", with_fault(day, 3))
    project.program(source())
    for sign in ("_state/staged/*.arrow", "_state/work/*/unchecked/*.parquet", "intervals/*/*.parquet"):
        with subprocess.Popen([*COMMAND, "backfill", project.file], stderr=subprocess.DEVNULL) as process:
            try:
                eventually(lambda sign=sign: any(project.store.glob(sign)), pause=0.002)
            finally:
                process.kill()
        assert process.returncode == -9 or sign.startswith("intervals")  # the end is near by then
        assert_sound(project)
    project.backfill()
    assert project.contents() == undisturbed(project)


def test_a_second_backfill_is_refused(changed):
    with Store(changed.store).lock("backfill"):
        assert changed.run("backfill").refused(
            f"another backfill is already running on this store (process {os.getpid()})"
        )
    changed.backfill()


@pytest.mark.parametrize("changes", [1, 100])
def test_a_file_that_changes_while_it_is_read_is_read_again_or_reported(changes, project, monkeypatch):
    path, versions, real = (
        project.write("a/1.csv", runtime_day("2021-08-10")),
        iter(range(changes)),
        bundle.read_records,
    )

    def read_while_it_grows(*arguments):
        yield from real(*arguments)
        if (version := next(versions, None)) is not None:
            path.write_text(f"{path.read_text()}new{version},2021-08-10 12:00,5\n")

    with monkeypatch.context() as patch:
        patch.setattr(bundle, "read_records", read_while_it_grows)
        project.program(source()).backfill()
    assert "new0" in set(project.intervals().device_id)
    assert any("kept changing" in finding["message"] for finding in project.findings()) == (changes > 1)
    project.backfill()
    assert project.contents() == undisturbed(project)


@pytest.mark.parametrize("command", ["backfill", "export", "report", "impacts"])
def test_a_store_of_a_newer_format_is_refused_untouched(command, project):
    write_fleet(project).write("store/store.json", json.dumps({"format": 99}))
    assert project.run(command).refused("format 99", "Upgrade Quarterhour")
    assert [path.name for path in project.store.iterdir()] == ["store.json"]


def test_kills_lose_no_delivery_and_count_none_twice(tmp_path):
    assert survive_kills(tmp_path / "program", seed=1, kills=4) >= 2


@pytest.mark.parametrize("failing", ["objects", "ledger", "inbox.json"])
def test_a_disk_that_fills_while_a_delivery_is_archived_loses_nothing(project, failing):
    def fill_up(target):
        if failing in target.parts:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    project.write("a/1.csv", runtime_day("2021-08-10"))
    with before_each_move(fill_up):
        assert project.program('archive = "archive"\n', source()).run("backfill").refused("No space left")
    project.backfill()
    assert len(Ledger(project.folder / "archive").deliveries) == 1
    assert len(project.intervals()) == 96


def test_a_full_disk_does_not_keep_scratch_files_from_being_swept(changed, monkeypatch):
    store = Store(changed.store)
    (store.work / "left-over").write_text("x")
    monkeypatch.setattr("quarterhour.store.state.manifest.write_text", lambda *_: pytest.fail("it needs space"))
    Manifest.load(store).sweep(store)
    assert list(store.work.iterdir()) == []
