"""The public transforms, in a pipeline of the user's own, against the backfill."""

import json
import shutil
from uuid import uuid4

import apache_beam as beam
import pandas as pd
import pyarrow.parquet as pq
import pytest

import quarterhour as qh
from quarterhour.pipelines.api import Gate, ReadRecords, ToIntervals
from quarterhour.pipelines.beam_options import pipeline_options
from tests.helpers import runtime_day
from tests.pipelines.fleet import write_fleet


def run_transforms(project, options=(), between=None):
    """What passed, what was held, and the findings."""
    program, out = qh.open_program(project.folder), project.folder / f"out-{uuid4()}"
    for name in ("passed", "held", "findings"):
        (out / name).mkdir(parents=True)
    with beam.Pipeline(options=pipeline_options(options, threads=2)) as pipeline:
        intervals = pipeline | ReadRecords(program) | ToIntervals(program)
        gated = (intervals | beam.Map(between) if between else intervals) | Gate(program)
        written = [
            getattr(gated, name)
            | name >> beam.Map(lambda rows, to: pq.write_table(rows, to / str(uuid4())), out / name)
            for name in ("passed", "held")
        ]
        saved = gated.findings | beam.Map(
            lambda one: (out / "findings" / str(uuid4())).write_text(one.model_dump_json())
        )
        _ = [*written, saved] | beam.Flatten()  # DaskRunner runs only what leads to the last transform
    if client := getattr(pipeline.result, "client", None):
        client.close()
    passed, held = (
        pd.read_parquet(out / name).sort_values(["device_id", "interval_start"], ignore_index=True)
        for name in ("passed", "held")
    )
    return passed, held, [json.loads(path.read_text()) for path in (out / "findings").iterdir()]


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
