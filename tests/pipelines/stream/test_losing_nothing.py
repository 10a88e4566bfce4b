"""Whatever happens to the messages, the broker or the stream, the result is that of a backfill."""

import json
import random
import time
from contextlib import closing

import pandas as pd
import psutil
import pytest

from quarterhour.pipelines.stream.publish import records as live_records
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.store.journal import Journal
from quarterhour.store.layout import Store
from tests.helpers import Project, eventually, source
from tests.pipelines.stream.rig import kw_of, live_source, needs_mosquitto, streaming
from tests.servers.broker import stream_process

CONNECTORS = {"a": "runtime", "w": "state_change", "h": "energy", "z": "energy"}
OPTIONS = {"z": {"absent": "zero"}}
FIRST, QUARTERS = pd.Timestamp("2021-11-06 23:00", tz="America/New_York"), 20  # over midnight and the autumn change


def deliveries(seed):
    """Each source's records in a plausible order of arrival: some are late, and some come twice."""
    chance, sent, register = random.Random(seed), [], {}

    def add(name, seconds, device, **values):
        record = {"device_id": device, "timestamp": (FIRST + pd.Timedelta(seconds=seconds)).isoformat()} | values
        for _ in range(chance.choice([1, 1, 1, 2])):
            sent.append((seconds + chance.choice([0, 0, 0, 300, 7200]) * chance.random(), name, record))

    for start in range(0, 900 * QUARTERS + 1, 900):
        is_last = start == 900 * QUARTERS
        for n in range(4):
            add("a", start, f"t{n}", cool_minutes=chance.randrange(1, 16))
            register[n] = register.get(n, 0) + chance.randrange(1, 9) / 8
            add("h", start + (0 if is_last else 60 * n), f"h{n}", cumulative_kwh=register[n])
            if is_last or chance.random() < 0.5:
                field = chance.choice([{"power": "on"}, {"power": "off"}, {"ambient_temp_f": chance.randrange(68, 78)}])
                add("w", start + (0 if is_last else chance.randrange(900)), f"w{n}", target_temp_f=72, **field)
                add("z", start, f"z{n}", kwh=chance.randrange(1, 9) / 16)
    return [(name, record) for _, name, record in sorted(sent, key=lambda item: item[0])]


def intervals_from_files(sent, folder):
    """The intervals that the same records give from files, up to where the stream has closed them."""
    project = Project(folder)
    for name in CONNECTORS:
        project.write(f"{name}/1.jsonl", "".join(f"{json.dumps(record)}\n" for to, record in sent if to == name))
    sources = (
        source(n, kind, connected_load_kw=3, interval_minutes=15 if n in "az" else None, **OPTIONS.get(n, {}))
        for n, kind in CONNECTORS.items()
    )
    project.program(*sources).backfill()
    rows = project.intervals()
    return rows[pd.to_datetime(rows.interval_start) <= FIRST + pd.Timedelta(minutes=15 * QUARTERS)].reset_index(
        drop=True
    )


def write_program(project, broker):
    project.program(*(live_source(n, kind, **OPTIONS.get(n, {})) for n, kind in CONNECTORS.items()), broker.section())


def send(client, sent):
    for name, record in sent:
        client.send(f"telemetry/{name}", record)


def test_duplicates_disorder_and_late_records_end_as_a_backfill_does(
    project, broker, client, tmp_path_factory, monkeypatch
):
    monkeypatch.setattr(live_records, "SEAL_MESSAGES", 60)
    sent = deliveries(1)
    expected = intervals_from_files(sent, tmp_path_factory.mktemp("files"))
    write_program(project, broker)
    with streaming(project):
        for first in range(0, len(sent), 25):
            send(client, sent[first : first + 25])
            time.sleep(0.3)  # so that late records come after their intervals have been published
        eventually(lambda: client.kw == kw_of(expected))
    pd.testing.assert_frame_equal(project.intervals(), expected)

    with closing(Journal(Store(project.store))) as journal:
        assert journal.last_sequence == len(sent)
        assert journal.last_sequence - journal.last_sealed_sequence < 60
    project.backfill()
    pd.testing.assert_frame_equal(project.intervals(), expected)


@needs_mosquitto
def test_kills_and_a_broker_restart_lose_nothing(project, broker, client, tmp_path_factory):
    sent, chance = deliveries(7), random.Random(7)
    expected = intervals_from_files(sent, tmp_path_factory.mktemp("files"))
    write_program(project, broker)
    parts = iter([sent[first : first + 50] for first in range(0, len(sent), 50)])

    for until in ("Connected", "Ready", "Ready"):
        with stream_process(project, until):
            send(client, next(parts))
            time.sleep(chance.random() * 0.8)
    send(client, next(parts))  # while nobody listens
    broker.restart()
    with stream_process(project) as process:
        send(client, next(parts))
        broker.restart()
        for part in parts:
            send(client, part)
        eventually(lambda: client.kw == kw_of(expected))
        process.terminate()
        assert process.wait(60) == 0
    pd.testing.assert_frame_equal(project.intervals(), expected)
    project.backfill()
    pd.testing.assert_frame_equal(project.intervals(), expected)
    assert sum(account["read"] for account in project.report["sources"]) >= len(sent)


def test_the_stream_ends_with_a_message_if_its_broker_process_is_killed(project, broker):
    write_program(project, broker)
    with pytest.raises(QuarterhourError, match="talks to the broker ended with status -9"), streaming(project):
        (broker_process,) = (
            child for child in psutil.Process().children() if "run_child_process" in str(child.cmdline())
        )
        broker_process.kill()
