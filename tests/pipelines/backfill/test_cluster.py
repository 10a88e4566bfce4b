import re

import pandas as pd

from quarterhour.demo.broker import free_port
from quarterhour.pipelines.backfill.plan import partitions
from tests.helpers import runtime_day
from tests.pipelines.fleet import undisturbed, write_fleet


def test_a_cluster_gives_what_a_local_run_gives_even_if_a_worker_is_killed(cluster, project, monkeypatch):
    address, workers = cluster
    for day in pd.date_range("2021-07-01", periods=15).strftime("%Y-%m-%d"):
        project.write(f"a/{day}.csv", runtime_day(day, ("t1", "t2"), lambda slot: slot % 17))
    expected = undisturbed(write_fleet(project))
    options = ["--full", "--", "--runner=DaskRunner", f"--dask_client_address={address}"]
    monkeypatch.setattr(partitions, "PARTITION_WEIGHT", 100)  # so that a day's partitions meet from both workers

    converted_in = re.search("Converting ran in (.*)", project.backfill(*options).err)[1]
    assert set(re.findall(r":(\d+)", converted_in)) == {str(worker.pid) for worker in workers}
    assert len(list(project.store.glob("intervals/date=2021-08-11/*"))) > 1
    assert project.contents() == expected

    project.write("die", "")
    project.backfill(*options)
    assert {worker.poll() for worker in workers} == {None, -9}
    assert project.contents() == expected


def test_other_beam_options_pass_through(project):
    outcome = write_fleet(project).backfill("--", "--direct_running_mode=multi_threading", "--direct_num_workers=3")
    assert "Converting ran in" in outcome.err
    assert project.contents() == undisturbed(project)


def test_a_runner_that_does_not_exist_gets_a_message(project):
    assert write_fleet(project).run("backfill", "--", "--runner=Nonesuch").refused("Nonesuch")


def test_a_cluster_that_is_down_gets_a_message(project):
    options = ["--runner=DaskRunner", f"--dask_client_address=127.0.0.1:{free_port()}", "--dask_connection_timeout=1"]
    assert write_fleet(project).run("backfill", "--", *options).refused("that the cluster is up")
