"""The stream and a backfill share one store."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import quarterhour as qh
from quarterhour.pipelines.backfill import publish, steps
from quarterhour.pipelines.stream.publish import records as live_records
from quarterhour.store.state.manifest import Manifest
from tests.helpers import eventually, table
from tests.pipelines.stream.rig import at, kw_of, live_source, quarter_hours, ran, streaming

HEADER = "device_id,timestamp,cool_minutes"


@contextmanager
def backfill_paused(project, monkeypatch, before):
    """Run a real backfill, which waits before the step named `before` until the block ends."""
    step, is_paused, may_resume = getattr(steps, before), threading.Event(), threading.Event()

    def paused_step(*arguments):
        is_paused.set()
        assert may_resume.wait(120)
        return step(*arguments)

    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(steps, before, paused_step)
        backfill = pool.submit(qh.open_program(project.file).backfill)
        try:
            eventually(lambda: is_paused.is_set() or backfill.done())
            yield
        finally:
            may_resume.set()
            backfill.result()


@pytest.mark.parametrize("before", ["stage_inputs", "check_days", "check_season"])
def test_intervals_go_out_during_a_backfill_and_outlive_it(project, broker, client, monkeypatch, before):
    monkeypatch.setattr(live_records, "SEAL_MESSAGES", 2)
    first, *later = quarter_hours("18:00", 6)
    expected = {("t1", at(first)): 2, ("filed", at(first)): 3} | {("t1", at(time)): 1 for time in later}
    project.write("a/1.csv", table(HEADER, "filed,2021-08-12 14:00,5"))
    project.program(live_source(files="a/*"), broker.section()).backfill()
    with streaming(project):
        client.send("telemetry/a", ran("t1", first, 5))
        eventually(lambda: ("t1", at(first)) in client.kw)
        project.write("a/2.csv", table(HEADER, "filed,2021-08-12 14:00,15"))
        with backfill_paused(project, monkeypatch, before):
            for time in later:
                client.send("telemetry/a", ran("t1", time, 5))
            client.send("telemetry/a", ran("t1", first, 10))
            eventually(lambda: client.kw.get(("t1", at(later[-1]))) == 1 and client.kw["t1", at(first)] == 2)
        eventually(lambda: client.kw == expected == kw_of(project.intervals()))
    client.catch_up()
    assert not any(row["withdrawn"] for row in client.rows)
    project.backfill()
    assert kw_of(project.intervals()) == expected
    assert sum(source["read"] for source in project.report["sources"]) == 9


def test_a_stream_that_stops_during_a_backfill_makes_its_intervals_good_when_it_returns(
    project, broker, client, monkeypatch
):
    expected = {("t1", at("18:00")): 1, ("t1", at("18:15")): 2}
    project.write("a/1.csv", table(HEADER, "t1,2021-08-12 14:00,5"))
    project.program(live_source(files="a/*"), broker.section())
    with backfill_paused(project, monkeypatch, "check_days"), streaming(project):
        client.send("telemetry/a", ran("t1", "18:15", 10))
        eventually(lambda: client.kw == expected)
    with streaming(project):
        eventually(lambda: kw_of(project.intervals()) == expected)
    client.catch_up()
    assert client.kw == expected


def test_a_backfill_that_is_killed_as_it_publishes_doubles_none_of_the_streams_rows(
    project, broker, client, monkeypatch
):
    swap, sweep, killed = publish.publish_day, Manifest.sweep, []

    def swap_and_die(*arguments):
        swap(*arguments)
        killed.append(threading.current_thread())
        raise InterruptedError

    monkeypatch.setattr(publish, "publish_day", swap_and_die)
    monkeypatch.setattr(Manifest, "sweep", lambda *both: threading.current_thread() in killed or sweep(*both))
    project.write("a/1.csv", table(HEADER, "t1,2021-08-12 14:00,5"))
    project.program(live_source(files="a/*"), broker.section())
    with streaming(project):
        with pytest.raises(InterruptedError), backfill_paused(project, monkeypatch, "check_days"):
            client.send("telemetry/a", ran("t1", "18:15", 10))
            eventually(lambda: ("t1", at("18:15")) in client.kw)
        client.send("telemetry/a", ran("t1", "18:30", 15))
        eventually(lambda: ("t1", at("18:30")) in client.kw)
    assert list(project.intervals().kw) == [1, 2, 3]


def test_what_a_backfill_restates_or_holds_reaches_subscribers(project, broker, client):
    project.write(
        "a/1.csv", table(HEADER, "filed,2021-08-10 14:00,5", "filed,2021-08-10 14:15,5", "t1,2021-08-12 13:45,5")
    )
    project.program(live_source(files="a/*"), broker.section()).backfill()
    with streaming(project):
        client.send("telemetry/a", ran("t1", "18:00", 5))
        eventually(lambda: ("t1", at("18:00")) in client.kw)
        before = len(client.rows)
        project.write("a/2.csv", table(HEADER, "filed,2021-08-10 14:00,15", "filed,2021-08-10 14:15,99"))
        project.backfill()
        eventually(lambda: len(client.rows) >= before + 2)
    client.catch_up()
    assert [(row["device_id"], row["kw"], row["withdrawn"]) for row in client.rows[before:]] == [
        ("filed", 3, False),
        ("filed", None, True),
    ]


def test_explain_names_the_messages_before_and_after_a_backfill(project, broker, client):
    project.program(live_source(), broker.section())
    with streaming(project):
        client.send("telemetry/a", ran("t1", "18:00", 5), ran("t2", "18:00", 5), ran("t1", "18:00", 10))
        eventually(lambda: client.kw.get(("t1", at("18:00"))) == 2)
    for _ in ("journaled", "staged"):
        records = qh.open_program(project.file).explain("t1", at("18:00")).records
        assert [(record["line"], record["outcome"]) for record in records] == [(1, "replaced"), (3, "used")]
        project.backfill()
