"""The public transforms, in a pipeline of the user's own, against the backfill."""

import shutil

import pandas as pd
import pytest

import quarterhour as qh
from quarterhour.pipelines.in_memory.read import inputs_of_next_backfill
from tests.helpers import Project, runtime_day, section, source
from tests.pipelines.fleet import write_fleet
from tests.pipelines.own_pipeline import run_transforms


@pytest.fixture
def faulty(project, monkeypatch):
    """States and registers across midnight and files, a correction, an impossible value and two bad inputs."""
    project.write("a/z.csv", runtime_day("2021-08-11", minutes=lambda slot: 20 if slot == 9 else slot % 5) + "t1,x,1\n")
    project.write("a/page.csv", "<html>Sign in</html>")
    monkeypatch.setattr("quarterhour.pipelines.transforms.SHARD_ROWS", 300)
    return write_fleet(project)


def assert_as_the_backfill(project, passed, held, findings):
    assert not project.store.exists()
    program = qh.open_program(project.folder)
    program.backfill()
    pd.testing.assert_frame_equal(passed, program.intervals())
    pd.testing.assert_frame_equal(held, program.intervals(held=True))
    assert list(held.held_by) == ["out_of_range"]
    stored = [{key: value for key, value in finding.items() if key != "status"} for finding in project.findings()]
    assert sorted(findings, key=str) == sorted(stored, key=str)
    assert {"unreadable_file", "rejected_rows"} <= {finding["check"] for finding in findings}


def test_they_give_the_backfills_rows_and_findings_with_no_store(faulty):
    assert_as_the_backfill(faulty, *run_transforms(faulty))


def test_they_give_the_same_on_a_dask_cluster(faulty, cluster):
    assert_as_the_backfill(
        faulty, *run_transforms(faulty, ["--runner=DaskRunner", f"--dask_client_address={cluster[0]}"])
    )


def test_rows_dropped_before_the_gate_are_refused(faulty):
    with pytest.raises(Exception, match="Filter after the Gate"):
        run_transforms(faulty, between=lambda rows: rows.slice(1))


def test_they_read_the_archive_and_then_what_is_new_in_the_inbox(faulty):
    faulty.write(faulty.file, 'archive = "archive"\n' + faulty.file.read_text())
    faulty.backfill()
    shutil.rmtree(faulty.store)
    shutil.rmtree(faulty.folder / "w")
    faulty.write("a/0.csv", runtime_day("2021-08-10", minutes=lambda slot: slot % 3))
    assert_as_the_backfill(faulty, *run_transforms(faulty))


def test_a_copy_of_the_programs_folder_delivers_nothing_twice(faulty, tmp_path_factory):
    faulty.write(faulty.file, 'archive = "archive"\n' + faulty.file.read_text())
    faulty.backfill()
    shutil.rmtree(faulty.store)
    copy = Project(shutil.copytree(faulty.folder, tmp_path_factory.mktemp("copy") / "program"))
    assert_as_the_backfill(copy, *run_transforms(copy))


def test_a_damaged_delivery_that_an_exclusion_gives_up_is_not_read(project):
    project.write("a/1.csv", runtime_day("2021-08-10"))
    project.program('archive = "archive"\n', source()).backfill()
    (stored,) = project.folder.glob("archive/objects/*")
    stored.write_bytes(b"damaged")

    def labels():
        return [item.file.label for item in inputs_of_next_backfill(qh.open_program(project.folder).settings, print)]

    assert labels() == ["a/1.csv"]
    project.write(project.file, project.file.read_text() + section("[exclusions]", file="1.csv", reason="Lost"))
    assert labels() == []
